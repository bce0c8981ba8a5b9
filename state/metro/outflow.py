"""Station outflow: PIPE's figure, corrected by how it has erred."""

import numpy as np

from state.arrays import widened
from state.context import Context
from state.metro.count_forecaster import CountForecast, CountForecaster
from state.metro.count_history import CountHistory
from state.metro.demand import MetroDemand
from state.metro.features import extra_riders
from state.metro.tasks import EXITS
from state.metro.windows import PUBLISHED_STEPS, WINDOWS_AHEAD, Windows
from state.scoring.task import Floats
from state.stored import stored

_STEPS = list(PUBLISHED_STEPS)


@stored("metro.outflow")
class Outflow:
    """The travel model knows no timetable, so it errs the same way at the same time each day, as
    when a train always arrives just before a window ends. A ridge regression weighs its figure
    against the calendar, and against the calendar plus its departure from its own usual figure.
    """

    def __init__(self, context: Context, windows: Windows) -> None:
        self.forecaster = CountForecaster(EXITS, context)
        # By step: PIPE's past figures, and those for the windows that have not ended.
        self._carried = {step: CountHistory(windows) for step in _STEPS}
        self._waiting: dict[int, dict[int, Floats]] = {step: {} for step in _STEPS}

    def forecast(self, first: int, carried: Floats, demand: MetroDemand) -> CountForecast:
        """From PIPE's figures by (published step, station)."""
        numbers, exits = [first + step for step in _STEPS], demand.exits
        usual, known, stations = exits.usual(numbers), exits.knows(numbers), np.arange(carried.shape[1])
        usual_carried = []
        for step, figures, calendar in zip(_STEPS, carried, usual, strict=True):
            self._carried[step].widen(len(figures))
            self._waiting[step][first + step] = figures
            usual_carried.append(self._carried[step].usual([first + step], otherwise=calendar)[0])
        echoes = {
            name: echo[_STEPS] for name, echo in exits.echoes(range(first, first + WINDOWS_AHEAD)).items()
        }
        columns = extra_riders(usual, **demand.gate_surprises(), all_exits=exits.total_surprises())
        columns |= extra_riders(usual, exits=echoes) | exits.lags()
        columns |= {
            "usual": usual,
            "station": stations,
            "carried": carried,
            "usual_or_carried": np.where(known, usual, carried),
            "usual_by_carried": np.where(
                known, carried * (usual + 5) / (np.array(usual_carried) + 5), carried
            ),
        }
        return self.forecaster.forecast(first, _STEPS, stations, columns, known & (usual + carried > 0))

    def learn(self, number: int, exits: Floats | None, weight: float = 1.0) -> None:
        """Take a window's exits, or None for unknown ones."""
        self.forecaster.learn(number, exits)
        for step, waiting in self._waiting.items():
            if number in waiting and exits is not None:
                self._carried[step].widen(len(exits))
                self._carried[step].add(number, widened(waiting[number], len(exits)), weight)
            self._waiting[step] = {later: figures for later, figures in waiting.items() if later > number}
