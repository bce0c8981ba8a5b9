"""Station outflow: PIPE's figure, corrected by how it has erred, and the paper's two baselines."""

import numpy as np

from state.arrays import widened
from state.metro.cases import cases_of
from state.metro.demand import MetroDemand
from state.metro.forest import Forest
from state.metro.history import CountHistory
from state.metro.linear import StationRidge, Usual
from state.metro.pool import Pool
from state.metro.windows import PUBLISHED_STEPS, WINDOWS_AHEAD, Windows
from state.scoring.task import Floats
from state.stored import stored

MODELS = ("pipe_corrected", "calendar", "forest", "pipe")
_STEPS = list(PUBLISHED_STEPS)


@stored("metro.outflow")
class Outflow:
    """The travel model knows no timetable, so it errs the same way at the same time each day, as
    when a train always arrives just before a window ends. A ridge regression weighs its figure
    against the calendar, and against the calendar plus its departure from its own usual figure.
    """

    def __init__(self, windows: Windows) -> None:
        self._corrected = Pool({"pipe": Usual(), "ridge": StationRidge()})
        self._forest = Pool({"forest": Forest()})
        self._pipe = [CountHistory(windows) for _ in _STEPS]
        # For each horizon, PIPE's figures for the windows that have not ended.
        self._waiting: list[dict[int, Floats]] = [{} for _ in _STEPS]

    def forecast(self, first: int, pipe: Floats, demand: MetroDemand) -> Floats:
        """By (model, horizon, station), from PIPE's figures by (horizon, station)."""
        numbers = range(first, first + WINDOWS_AHEAD)
        calendar, known = demand.exits.usual(numbers), demand.exits.knows(numbers)
        anchor, shifted = calendar.copy(), calendar.copy()
        for step, figures, history, waiting in zip(_STEPS, pipe, self._pipe, self._waiting, strict=True):
            history.widen(len(figures))
            waiting[first + step] = anchor[step] = figures
            usual_pipe = history.usual([first + step], otherwise=calendar[step])[0]
            shifted[step] = np.where(known[step], figures * (calendar[step] + 5) / (usual_pipe + 5), figures)
        published = np.isin(np.arange(WINDOWS_AHEAD), _STEPS)[:, None]
        surprises = [*demand.gate_surprises(), demand.exits.total_surprises(), demand.exits.echoes(numbers)]
        cases = cases_of(calendar, demand.exits.lags, surprises)
        forest = self._forest.forecast(first, cases, known & published)[0]
        cases = cases_of(
            anchor, demand.exits.lags, surprises, rivals=[np.where(known, calendar, anchor), shifted]
        )
        corrected = self._corrected.forecast(first, cases, known & published)[0]
        return np.array([corrected, calendar, forest, anchor])[:, _STEPS]

    def learn(self, number: int, exits: Floats | None, weight: float = 1.0) -> None:
        """Take a window's exits, or None for unknown ones."""
        self._corrected.learn(number, exits)
        self._forest.learn(number, exits)
        for history, waiting in zip(self._pipe, self._waiting, strict=True):
            for ended in [held for held in waiting if held <= number]:
                figures = waiting.pop(ended)
                if ended == number and exits is not None:
                    history.widen(len(exits))
                    history.add(number, widened(figures, len(exits)), weight)
