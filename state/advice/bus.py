"""What is known of one run: its standing prediction, the stops that it has passed, and its open alerts."""

import math
from typing import Any

import numpy as np

from state.advice.chart import EXPECTED, NO_STOP, PASSED, STOP, STOPS_PASSED, RunChart, chart_run, time_at
from state.arrays import Array
from state.matching.messages import Progress
from state.records import AlertKind
from state.stored import stored
from state.transit.runs import RunKey

_NO_COURSE = np.empty((1, 0))
# All of a record that is read after it has come, and so all that is stored.
_KEPT = (
    *("scheduled_trip_id", "vehicle_id", "status", "stop_id", "arrived_at", "load", "expires_at", "stop_ids"),
    *("live", "provisional", "seen_at", "delay", "occupancy", "bunching_model"),
)
_KEPT_BY_STOP = ("arrival_times", "arrival_lows", "departure_times", "bunching_probabilities")
_UNSTORED = ("chart", "row", "course", "due_at")


def plain_list(values: Any) -> list[Any]:
    return values.tolist() if isinstance(values, np.ndarray) else values  # type: ignore[no-any-return]


@stored("advice.bus")
class WatchedBus:
    # Set by `enter`.
    chart: RunChart
    row: int
    course: Array
    # With no open alert, no tick before this concerns it.
    due_at = -math.inf

    def __init__(self, key: RunKey, fields: dict[str, Any], scheduled_start: float) -> None:
        self.key, self.fields = key, fields
        self.loads: Array | None = None
        # NaN unless the timetable gives it an exact start.
        self.scheduled_start = scheduled_start
        # Whether a bus has been seen on the run itself, and whether its prediction has ended or lapsed.
        self.has_started = self.is_over = False
        # The vehicle last seen on it, and whether that has since been seen on another trip.
        self.listed_as, self.has_left = "", False
        self.reviewed_at = -math.inf
        # The last record of each open alert, and the bus in front in the bunching alert.
        self.alerts: dict[AlertKind, dict[str, Any]] = {}
        self.bunched_with: RunKey | None = None
        # The latest report that found it standing for long.
        self.standstill: Progress | None = None

    def __getstate__(self) -> dict[str, Any]:
        state, fields = vars(self).copy(), self.fields
        for name in _UNSTORED:
            state.pop(name, None)
        kept = state["fields"] = {name: fields[name] for name in _KEPT if name in fields}
        kept |= {name: plain_list(fields[name]) for name in _KEPT_BY_STOP if name in fields}
        kept["headways"] = plain_list(fields["headways"][:1])
        state["loads"], state["_passed"] = plain_list(self.loads), self.passed()
        return state

    @property
    def name(self) -> str:
        return self.fields["vehicle_id"] or self.key[1]

    @property
    def stop_ids(self) -> list[str]:
        return self.fields["stop_ids"]  # type: ignore[no-any-return]

    @property
    def stops_passed(self) -> int:
        return int(self.chart.runs[self.row, STOPS_PASSED])

    @property
    def seen_at(self) -> float:
        return self.fields.get("seen_at") or self.fields["arrived_at"] or -math.inf

    @property
    def may_be_missing(self) -> bool:
        """For a run with no prediction from a bus on its way: whether no bus is known for it at all."""
        return not self.has_left and (self.has_started or not self.fields.get("live"))

    def enter(self, chart: RunChart, row: int) -> None:
        self.chart, self.row, self.course = chart, row, _NO_COURSE
        chart.add_run(row, self.scheduled_start)

    def restore(self, passed: dict[str, float]) -> None:
        """Fill its row of a new chart."""
        chart, stops = self.chart, self.chart.numbered([*passed])
        self._chart(chart.numbered(self.stop_ids), math.nan)
        chart.times[self.row, :, PASSED] = np.nan
        chart.times[self.row, stops, PASSED] = [*passed.values()]
        chart.runs[self.row, STOPS_PASSED] = len(passed)

    def passed(self) -> dict[str, float]:
        return self.chart.by_stop_id(self.chart.times[self.row, :, PASSED]) if self.stops_passed else {}

    def update(self, fields: dict[str, Any], loads: Array | None, now: float) -> bool:
        """Take its next record. Tells whether it has moved on by a stop."""
        before, ahead = self.fields, fields["stop_ids"]
        arrived_at, status = fields["arrived_at"], fields["status"]
        if arrived_at is not None or (status == "running" and fields.get("seen_at") is not None):
            self.has_started = True
        self.has_left = self.has_left and arrived_at == before["arrived_at"]
        self.is_over = self.has_left or status in ("finished", "cancelled")
        self.fields, self.loads = fields, loads if loads is not None and len(loads) == len(ahead) else None
        # Nearly always its stops are the last of those that it had.
        gone = self.course.shape[1] - len(ahead)
        is_as_before = gone >= 0 and before["stop_ids"][gone:] == ahead
        return self._chart(self.course[STOP, gone:] if is_as_before else self.chart.numbered(ahead), now)

    def lapse(self) -> None:
        self.is_over = True
        self.chart.times[self.row, :, EXPECTED] = np.nan

    def leave(self) -> None:
        self.has_left = True
        self.lapse()

    def calls_at(self, stop_id: str) -> bool:
        """Whether it has passed the stop, or is expected there."""
        return not math.isnan(time_at(self.chart.times, self.row, self.chart.numbers[stop_id]))

    def _chart(self, stops: Array | list[int], now: float) -> bool:
        fields, chart, loads, before = self.fields, self.chart, self.loads, self.course
        rows = stops, fields["arrival_times"], fields["bunching_probabilities"]
        course = self.course = np.array(rows if loads is None else (*rows, loads), float)
        stop_id, arrived_at = fields["stop_id"], fields["arrived_at"]
        if (stop := chart.numbers.get(stop_id)) is None:
            stop = NO_STOP if stop_id is None else chart.numbered([stop_id])[0]
        at = math.nan if arrived_at is None else float(arrived_at)
        return chart_run(
            chart.times, chart.runs, self.row, before, course, self.has_started, self.is_over, stop, at, now
        )
