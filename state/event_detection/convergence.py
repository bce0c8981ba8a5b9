"""Where a crowd is going, when nobody taps off."""

import numpy as np

from state.arrays import NEW_ROW, Rows, take_rows
from state.calendar import Calendar
from state.event_detection.messages import PERIOD_S, STEP_S
from state.event_detection.norms import Reading, StopBaseline
from state.event_detection.stops import WatchedStops
from state.scoring.task import Floats
from state.stored import stored

_STEPS = PERIOD_S // STEP_S
# The place is judged on about the last hour's riders.
_KEEPS = 0.92


@stored("events.convergence")
class Convergence:
    """Counts at each stop the irregular riders who set out with it ahead of them.

    A crowd raises every stop from its homes to the ends of its lines. But it comes from both directions and
    on every line, so only the place that it is going to lies ahead of all of it.
    """

    def __init__(self, calendar: Calendar, stops: int) -> None:
        self.baseline = StopBaseline(calendar, _STEPS)
        self._extra = np.zeros(0)
        # The scores of the last period's steps, oldest first.
        self._scores = np.zeros((0, _STEPS))
        self.take(np.full(stops, NEW_ROW))

    def take(self, rows: Rows) -> None:
        self.baseline.take(rows)
        self._extra, self._scores = take_rows(self._extra, rows), take_rows(self._scores, rows)

    def interrupt(self) -> None:
        self.baseline.interrupt()
        self._extra[:], self._scores[:] = 0, 0

    def read(
        self, counts: Floats, stops: WatchedStops, at: float, is_settled: bool
    ) -> tuple[Reading, Floats, Floats]:
        """The reading, the scores at the likeliest place and 0 elsewhere, and those of a period earlier."""
        reading = self.baseline.read(counts, at, is_settled, is_widespread=True)
        pooled = stops.pooled(reading)
        scores, before = pooled.scores(), self._scores[:, 0]
        self._scores = np.column_stack([self._scores[:, 1:], scores])
        self._extra = self._extra * _KEEPS + pooled.counted - pooled.usual
        return reading, scores * stops.beside(int(self._extra.argmax())), before
