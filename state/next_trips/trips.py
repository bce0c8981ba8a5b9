"""A bus, the trip that it is on, and the trips that it has yet to start."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from state.arrays import Array
from state.matching.messages import Progress
from state.stored import stored
from state.timetable import ScheduledRun
from state.transit.runs import LineKey, RunKey

_SAME_PLACE_M = 35.0


@stored("next_trips.origin")
class Origin(NamedTuple):
    """Where a trip starts, and on which GTFS pattern if it is known to follow one but no timetable."""

    line: LineKey
    stop_id: str
    pattern_trip_id: str = ""


@stored("next_trips.itinerary")
class Itinerary(NamedTuple):
    origin: Origin
    stop_ids: tuple[str, ...]
    sequences: tuple[int, ...] | None
    # Seconds from the departure to each stop.
    usual_s: Array
    loads: Array | None = None


@stored("next_trips.held_prediction")
class HeldPrediction(NamedTuple):
    """What was said of some stops, until the bus has been there."""

    issued_at: float
    line: LineKey
    stop_ids: tuple[str, ...]
    # The features and each model's answer, a row for each name and a column for each stop held.
    names: tuple[str, ...]
    table: Array
    # Its key in the ledger, if it is scored and not only learned from.
    ledger_key: RunKey | None


@stored("next_trips.awaited_trip")
@dataclass(slots=True)
class AwaitedTrip:
    key: RunKey
    itinerary: Itinerary
    # None unless it keeps to a timetable.
    schedule: ScheduledRun | None = None
    # Its key is made up, as neither the timetable nor the feed has named it yet.
    is_provisional: bool = False
    usual_headway_s: float = math.nan
    held: list[HeldPrediction] = field(default_factory=list)
    # The rest is as last published.
    vehicle_id: str = ""
    is_live: bool = False
    leaves_at: float = -math.inf
    expires_at: float = -math.inf


@stored("next_trips.trip_end")
class TripEnd(NamedTuple):
    """When and where a bus is, or will be, free for another trip."""

    origin: Origin
    last_stop_id: str
    left_at: float
    free_at: float
    schedule: ScheduledRun | None


@stored("next_trips.started_trip")
@dataclass(slots=True)
class StartedTrip:
    key: RunKey
    origin: Origin
    schedule: ScheduledRun | None
    bus: str
    # The trip that its bus worked before, and what was said of this one before it started.
    before: TripEnd | None
    held: list[HeldPrediction]
    known_at: float
    # The stops at which it has been seen, and when. At the first, that is when it left.
    calls: list[tuple[str, float]] = field(default_factory=list)
    left_at: float = math.nan
    first_delay_s: float = math.nan
    last_stop_id: str = ""
    ends_at: float = math.nan
    has_ended: bool = False
    seen_at: float = -math.inf
    expires_at: float = math.inf

    @property
    def end(self) -> TripEnd:
        return self.end_at(self.ends_at)

    def end_at(self, free_at: float) -> TripEnd:
        return TripEnd(self.origin, self.last_stop_id, self.left_at, free_at, self.schedule)

    def times_at(self, stop_ids: tuple[str, ...]) -> Array:
        """NaN where it was not seen. The order of its calls tells a loop's two visits to a stop apart."""
        times, reached = np.full(len(stop_ids), np.nan), 0
        for stop_id, time in self.calls:
            if stop_id in stop_ids[reached:]:
                reached = stop_ids.index(stop_id, reached) + 1
                times[reached - 1] = time
        return times


@stored("next_trips.bus")
@dataclass(slots=True)
class Bus:
    vehicle_id: str
    trip: StartedTrip | None = None
    # Its latest report, if that is for a trip which has not left, and when it was first seen on that trip.
    waiting: Progress | None = None
    waiting_since: float = math.nan
    # The least distance to its first stop while waiting, and when it was last about that near.
    nearest_m: float = math.inf
    near_at: float = math.nan
    provisional: list[AwaitedTrip] = field(default_factory=list)
    # Stop id -> when it last started a trip there.
    departures: dict[str, float] = field(default_factory=dict)
    seen_at: float = -math.inf
    # The departure last published for its next trip.
    due_out_at: float = math.inf

    def wait(self, progress: Progress) -> None:
        if self.waiting is None or self.waiting.next_stop_id != progress.next_stop_id:
            self.waiting_since, self.nearest_m = progress.measured_at, math.inf
        self.waiting, away_m = progress, progress.remaining_m or 0.0
        self.nearest_m = min(self.nearest_m, away_m)
        if away_m <= self.nearest_m + _SAME_PLACE_M:
            self.near_at = progress.measured_at

    @property
    def last_seen_at(self) -> float:
        return max(self.seen_at, self.trip.seen_at) if self.trip else self.seen_at
