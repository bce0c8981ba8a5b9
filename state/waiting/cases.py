"""A route's arrivals since the last tick, laid out as one case for each minute that a rider waited."""

from array import array

import numpy as np

from state.arrays import Array
from state.scoring.task import HIGH, LOW, SERVED, Floats
from state.stored import stored
from state.waiting.history import History
from state.waiting.task import STANDING

# What a `History` holds for each stop: ours, and the agency's.
OUR_COLUMNS = (SERVED, LOW, HIGH, "hourly_mean")
AGENCY_COLUMNS = ("agency",)
_ARRIVAL = ("first", "end", "arrived_at", "left_at", "scheduled_at")
_SPAN = ("first", "end", "origin", "case_of_minute_0")


def _named(values: "array[float]", names: tuple[str, ...]) -> dict[str, Array]:
    return dict(zip(names, np.frombuffer(values).reshape(-1, len(names)).T, strict=True))


def _each_minute(spans: dict[str, Array]) -> tuple[Array, Array]:
    """For every minute of every span: the span's number, and the minute."""
    sizes = (spans["end"] - spans["first"]).astype(np.intp)
    owners = np.repeat(np.arange(len(sizes)), sizes)
    return owners, (spans["first"] - (sizes.cumsum() - sizes))[owners] + np.arange(len(owners))


@stored("waiting.cases")
class WaitingCases:
    def __init__(self) -> None:
        self.size = 0
        self._arrivals, self._ours, self._agency = array("d"), array("d"), array("d")

    def add(
        self,
        stop_id: str,
        minutes: range,
        times: tuple[float, float, float],
        ours: list[History],
        agency: History | None,
    ) -> None:
        """`times` are when the bus came, left its terminal and was timetabled. Later histories win."""
        first, end = minutes.start, minutes.stop
        self._arrivals.extend((first, end, *times))
        for spans, histories in (self._ours, ours), (self._agency, [agency] if agency else []):
            for history in histories:
                for since, until, origin, row in history.at(stop_id, first, end):
                    spans.fromlist([since, until, origin, self.size - first, *row])
        self.size += end - first

    def rows(self, has_agency: bool) -> tuple[Floats, Floats, int]:
        """The table to score, each case's wait, and how many of them were shown a prediction."""
        arrivals = _named(self._arrivals, _ARRIVAL)
        owners, minutes = _each_minute(arrivals)
        at = 60 * minutes
        said = self._said(self._ours, OUR_COLUMNS) | self._said(self._agency, AGENCY_COLUMNS)
        said["schedule"] = arrivals["scheduled_at"][owners] - at
        # Even the simplest sign shows no time in the past.
        for baseline in "schedule", "hourly_mean":
            said[baseline] = np.maximum(said[baseline], 0)
        waits_s, has_left = arrivals["arrived_at"][owners] - at, at >= arrivals["left_at"][owners]
        rows = STANDING.rows(waits_s, said, has_left=has_left, has_agency=np.full(self.size, has_agency))
        return rows, waits_s, int(np.isfinite(said[SERVED]).sum())

    def _said(self, values: "array[float]", columns: tuple[str, ...]) -> dict[str, Array]:
        said = {name: np.full(self.size, np.nan) for name in columns}
        if values:
            spans = _named(values, _SPAN + columns)
            owners, minutes = _each_minute(spans)
            cases = (spans["case_of_minute_0"][owners] + minutes).astype(np.intp)
            elapsed_s = 60 * (minutes - spans["origin"][owners])
            for name in columns:
                said[name][cases] = spans[name][owners] - elapsed_s
        return said
