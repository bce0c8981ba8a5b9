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
_SPAN = ("first", "end")
_FIND = ("first", "end", "case_of_minute_0", "spans")


def _named(values: "array[float]", names: tuple[str, ...]) -> dict[str, Array]:
    return dict(zip(names, np.frombuffer(values).reshape(-1, len(names)).T, strict=True))


def _each_minute(firsts: Array, ends: Array) -> tuple[Array, Array]:
    """For every minute of every span: the span's number, and the minute."""
    sizes = (ends - firsts).astype(np.intp)
    owners = np.repeat(np.arange(len(sizes)), sizes)
    return owners, (firsts - (sizes.cumsum() - sizes))[owners] + np.arange(len(owners))


@stored("waiting.found")
class _Found:
    """What `History.at` has given for some arrivals."""

    def __init__(self, columns: tuple[str, ...]) -> None:
        self._columns = columns
        self._finds, self._spans, self._rows = array("d"), array("d"), array("f")

    def add(self, history: History, stop_id: str, first: int, end: int, first_case: int) -> None:
        spans, rows = history.at(stop_id, first, end)
        self._finds.fromlist([first, end, first_case - first, len(spans) // len(_SPAN)])
        self._spans.fromlist(spans)  # type: ignore[arg-type]
        self._rows.frombytes(rows)

    def said(self, size: int) -> dict[str, Array]:
        """Each column for so many cases, in seconds from the case's minute."""
        said = np.full((len(self._columns), size), np.nan)
        if self._spans:
            finds, spans = _named(self._finds, _FIND), _named(self._spans, _SPAN)
            counts = finds.pop("spans").astype(np.intp)
            finds = {name: column.repeat(counts) for name, column in finds.items()}
            owners, minutes = _each_minute(
                np.maximum(spans["first"], finds["first"]), np.minimum(spans["end"], finds["end"])
            )
            cases = (finds["case_of_minute_0"][owners] + minutes).astype(np.intp)
            rows = np.frombuffer(self._rows, np.float32).reshape(-1, len(self._columns))
            said[:, cases] = rows.take(owners, 0).T - 60 * (minutes - spans["first"][owners])
        return dict(zip(self._columns, said, strict=True))


@stored("waiting.cases")
class WaitingCases:
    def __init__(self) -> None:
        self.size = 0
        self._arrivals, self._ours, self._agency = array("d"), _Found(OUR_COLUMNS), _Found(AGENCY_COLUMNS)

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
        self._arrivals.fromlist([first, end, *times])
        for history in ours:
            self._ours.add(history, stop_id, first, end, self.size)
        if agency:
            self._agency.add(agency, stop_id, first, end, self.size)
        self.size += end - first

    def rows(self, has_agency: bool) -> tuple[Floats, Floats, int]:
        """The table to score, each case's wait, and how many of them were shown a prediction."""
        arrivals = _named(self._arrivals, _ARRIVAL)
        owners, minutes = _each_minute(arrivals["first"], arrivals["end"])
        at = 60 * minutes
        said = self._ours.said(self.size) | self._agency.said(self.size)
        said["schedule"] = arrivals["scheduled_at"][owners] - at
        # Even the simplest sign shows no time in the past.
        for baseline in "schedule", "hourly_mean":
            said[baseline] = np.maximum(said[baseline], 0)
        waits_s, has_left = arrivals["arrived_at"][owners] - at, at >= arrivals["left_at"][owners]
        rows = STANDING.rows(waits_s, said, has_left=has_left, has_agency=np.full(self.size, has_agency))
        return rows, waits_s, int(np.isfinite(said[SERVED]).sum())
