"""One task's models, applied to many series in the windows ahead."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from state.arrays import Array, Ints
from state.context import Context
from state.learning.model import Features, joined, rows_of
from state.metro.features import Columns
from state.scoring.lineup import Lineup
from state.scoring.task import SERVED, Floats, Task
from state.stored import stored


class WindowForecast(NamedTuple):
    series: Ints  # the numbers of stations or pairs
    # For each of those: what every model said, and what is served.
    counts: Features
    model: str


# By step: 0 is the window that starts as the forecast is issued.
CountForecast = dict[int, WindowForecast]


def served(forecast: CountForecast) -> Floats:
    """By (step, series)."""
    return np.array([window.counts[SERVED] for window in forecast.values()])


@stored("metro.count_forecaster")
class CountForecaster:
    """Holds each case until its window's counts are known."""

    def __init__(self, task: Task, context: Context) -> None:
        self.lineup = Lineup(task, context)
        # Window -> its cases, for each time that it was forecast.
        self._waiting: dict[int, list[Features]] = {}

    def forecast(
        self, first: int, steps: Sequence[int], series: Ints, columns: Columns, teaches: Array
    ) -> CountForecast:
        """Only the cases marked in `teaches`, which is by (step, series), are kept to learn from."""
        table = np.empty((len(columns), *teaches.shape))
        for column, values in zip(table, columns.values(), strict=True):
            column[:] = values
        cases: dict[str, Array] = dict(zip(columns, table.reshape(len(columns), teaches.size), strict=True))
        horizon = np.repeat(steps, len(series))
        cases |= {"horizon": horizon, "windows_ahead": horizon + 1, "series": np.tile(series, len(steps))}
        said = self.lineup.predict_many(cases)
        forecast = {}
        for place, step in enumerate(steps):
            rows = slice(place * len(series), (place + 1) * len(series))
            if teaches[place].any():
                kept = rows if teaches[place].all() else rows.start + np.flatnonzero(teaches[place])
                self._waiting.setdefault(first + step, []).append(rows_of(cases | said, kept))
            counts = rows_of(said, rows)
            forecast[step] = WindowForecast(series, counts, self.lineup.mostly_served_by(counts))
        return forecast

    def learn(self, number: int, counts: Floats | None) -> None:
        """Take a window's counts by series, or None for unknown ones. Earlier windows are given up."""
        waiting = self._waiting.get(number)
        self._waiting = {later: cases for later, cases in self._waiting.items() if later > number}
        if counts is not None and waiting:
            cases = joined(waiting)
            self.lineup.learn_many(cases, counts[cases["series"]])
