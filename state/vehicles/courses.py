"""What is usual at each stop of every open run's plan, in one table."""

from collections.abc import Sequence

import numpy as np

from state.arrays import Array
from state.columns.arena import Arena
from state.columns.lists import spans
from state.stored import stored
from state.transit.patterns import MAX_STOPS
from state.vehicles.plan import PLANNED_STOP
from state.vehicles.run import Run

_LEAST_OVERGROWN = 50_000
# NumPy copies rows with fields one field at a time.
_BYTES = np.dtype((np.void, PLANNED_STOP.itemsize))


@stored("vehicles.courses")
class Courses:
    """A run's course is its own copy of its plan's rows. New ones go at the end, until `keep_only`."""

    def __init__(self) -> None:
        self._rows, self._kept = Arena(PLANNED_STOP, headroom=MAX_STOPS), 0

    @property
    def table(self) -> Array:
        return self._rows.cells

    @property
    def is_overgrown(self) -> bool:
        return self._rows.used > 2 * self._kept + _LEAST_OVERGROWN

    def add(self, run: Run, rows: Array) -> Array:
        """Give the run a copy of these rows as its course, and give that."""
        arena, first = self._rows, self._rows.used
        arena.make_room(len(rows))
        arena.used = end = first + len(rows)
        arena.cells.view(_BYTES)[first:end] = rows.view(_BYTES)
        run.course_first, run.course_end = first, end
        return arena.cells[first:end]

    def keep_only(self, runs: Sequence[Run], figures: Array) -> None:
        """`figures` is the table of `RUN` rows. Call when no visit waits to be predicted."""
        rows, firsts, ends = (
            np.array([(run.row, run.course_first, run.course_end) for run in runs], np.intp).reshape(-1, 3).T
        )
        edges, kept = spans(firsts, ends - firsts)
        self._rows.used = self._kept = len(kept)
        self.table.view(_BYTES)[: len(kept)] = self.table.view(_BYTES).take(kept)
        for run, first, end in zip(runs, edges.tolist(), edges[1:].tolist(), strict=False):
            run.course_first, run.course_end = first, end
        for name in "posted_first", "posted_end":
            figures[name][rows] += edges[:-1] - firsts
