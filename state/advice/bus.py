"""What is known of one run: its standing prediction, the stops that it has passed, and its open alerts."""

import math
from bisect import bisect_right
from typing import Any

import numpy as np

from state.arrays import Array
from state.matching.messages import Progress
from state.records import AlertKind
from state.stored import stored
from state.transit.patterns import MAX_STOPS
from state.transit.runs import RunKey


def plain_list(values: Any) -> list[Any]:
    return values.tolist() if isinstance(values, np.ndarray) else values  # type: ignore[no-any-return]


@stored("advice.bus")
class WatchedBus:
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
        self._passed: dict[str, float] = {}
        self._times: dict[str, float] | None = None

    @property
    def name(self) -> str:
        return self.fields["vehicle_id"] or self.key[1]

    @property
    def stop_ids(self) -> list[str]:
        return self.fields["stop_ids"]  # type: ignore[no-any-return]

    @property
    def stops_passed(self) -> int:
        return len(self._passed)

    @property
    def seen_at(self) -> float:
        return self.fields.get("seen_at") or self.fields["arrived_at"] or -math.inf

    @property
    def may_be_missing(self) -> bool:
        """For a run with no prediction from a bus on its way: whether no bus is known for it at all."""
        return not self.has_left and (self.has_started or not self.fields.get("live"))

    def update(self, fields: dict[str, Any], loads: Array | None, now: float) -> bool:
        """Take its next record. Tells whether it has moved on by a stop."""
        before, ahead = self.fields, fields["stop_ids"]
        has_moved = not self.has_started or ahead[:1] != before["stop_ids"][:1]
        if has_moved and self.has_started and ahead and ahead[0] in before["stop_ids"]:
            # It may have passed stops unseen.
            for place in range(before["stop_ids"].index(ahead[0])):
                self._pass(before["stop_ids"][place], min(float(before["arrival_times"][place]), now))
        if fields["arrived_at"] is not None:
            self._pass(fields["stop_id"], fields["arrived_at"])
        self.has_started |= fields["arrived_at"] is not None or (
            fields["status"] == "running" and fields.get("seen_at") is not None
        )
        self.has_left &= fields["arrived_at"] == before["arrived_at"]
        is_known = loads is not None and len(loads) == len(ahead) and not math.isnan(loads.dot(loads))
        self.fields, self.loads, self._times = fields, loads if is_known else None, None
        self.is_over = self.has_left or fields["status"] in ("finished", "cancelled")
        return has_moved

    def lapse(self) -> None:
        self.is_over, self._times = True, None

    def leave(self) -> None:
        self.has_left = True
        self.lapse()

    def times(self) -> dict[str, float]:
        """When it passed, or is next expected at, each stop."""
        if self._times is None:
            self._times = self._passed.copy()
            if not self.is_over:
                arrivals = plain_list(self.fields["arrival_times"])
                self._times.update(zip(reversed(self.stop_ids), reversed(arrivals), strict=True))
        return self._times

    def time_at(self, stop_id: str) -> float | None:
        """One of `times`, which need not be made for it."""
        fields = self.fields
        if self.is_over or stop_id not in fields["stop_ids"]:
            return self._passed.get(stop_id)
        arrivals, place = fields["arrival_times"], fields["stop_ids"].index(stop_id)
        at: float = arrivals.item(place) if type(arrivals) is np.ndarray else arrivals[place]
        return at

    def stops_within(self, until: float) -> int:
        """How many stops it should reach by then, and at least one."""
        return max(bisect_right(plain_list(self.fields["arrival_times"]), until), 1)

    def _pass(self, stop_id: str, at: float) -> None:
        if len(self._passed) < 2 * MAX_STOPS:
            self._passed[stop_id] = at
