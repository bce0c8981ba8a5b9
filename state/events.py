"""What enters a flow.

Times are POSIX seconds. Ids are text, and empty when the feed does not give them. An event's `time`
is when it became known; it is late when a stage sees it with `event.time < out.now`.
"""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, cast

from state.stored import stored

UNNUMBERED = -1


@stored("tap")
class Tap(NamedTuple):
    """A fare card, or a cash fare, entering or leaving a bus or a metro station."""

    time: float
    is_exit: bool
    stop_id: str  # empty where the fare box knows no stop
    # The keyed 8-byte hash of the card id, or empty for cash. No result may depend on its value.
    token: bytes = b""
    transaction_id: str = ""
    route_id: str = ""
    direction_id: str = ""
    vehicle_id: str = ""
    trip_id: str = ""
    service_date: str = ""
    rider_category: str = ""
    riders: int = 1
    mode: str = "bus"
    # Where the fare box was, if it says.
    latitude: float | None = None
    longitude: float | None = None

    def is_late(self, now: float) -> bool:
        return self.time < now

    def sort_key(self) -> tuple[object, ...]:
        return (self.time, 0, self.is_exit, self.vehicle_id, self.stop_id, self.transaction_id, self.trip_id)

    def device(self) -> str:
        return self.vehicle_id or self.stop_id

    def is_identifiable(self) -> bool:
        """Whether an equal event is a repeat. Two cash fares in one second are two riders."""
        return bool(self.token or self.transaction_id)


@stored("located_tap")
class LocatedTap(Tap):
    """A tap that came in time, and then waited to be given its stop. A stage takes it as it takes a `Tap`."""

    __slots__ = ()

    def is_late(self, now: float) -> bool:
        return False


@stored("stop_visit")
class StopVisit(NamedTuple):
    """One call of a bus at a stop.

    `time` equals `arrival` for a row of a table. It is later for a visit worked out afterwards, from
    positions or taps. A `departure` later than `time` has not happened yet: a model must not use it
    for the prediction that it issues on this visit.
    """

    time: float
    # A feed may leave the date empty and the sequence `UNNUMBERED`. Ordering works them out for the stages.
    service_date: str  # YYYY-MM-DD
    trip_id: str
    sequence: int  # a label that grows along the trip, never an index
    stop_id: str
    arrival: float  # the departure, where the feed gives only that
    departure: float | None = None
    route_id: str = ""
    direction_id: str = ""
    vehicle_id: str = ""
    scheduled_arrival: float | None = None
    # Counts may be fractional: agencies scale and balance them.
    boardings: float | None = None
    alightings: float | None = None
    load: float | None = None
    # With service date and trip id, names a run of a frequency-based trip. HH:MM:SS, or empty.
    start_time: str = ""
    # The GTFS trip that this run performs, where that differs from `trip_id`.
    scheduled_trip_id: str = ""
    origin: str = "feed"  # feed, positions, taps, or inferred (filled in from history)
    # (rider category, boardings, alightings), where the visit comes from taps.
    by_category: tuple[tuple[str, int, int], ...] = ()
    # A GTFS trip with this run's stops, for a run that performs no timetabled trip.
    pattern_trip_id: str = ""
    # Riders as a share of capacity, from the position report that revealed the visit.
    occupancy: float | None = None

    def sort_key(self) -> tuple[object, ...]:
        return (self.time, 2, self.arrival, self.service_date, self.trip_id, self.start_time, self.sequence)

    def device(self) -> str:
        return self.vehicle_id or self.trip_id

    def is_identifiable(self) -> bool:
        return True


@stored("trip_update")
class TripUpdate(NamedTuple):
    """What the agency says of a trip's future. It is scored beside ours, never learned as fact."""

    time: float
    service_date: str
    trip_id: str
    start_time: str = ""
    route_id: str = ""
    direction_id: str = ""
    vehicle_id: str = ""
    stop_ids: tuple[str, ...] = ()
    arrival_times: tuple[float, ...] = ()
    skipped_stop_ids: tuple[str, ...] = ()
    cancelled: bool = False
    # Beside `stop_ids`, or empty if the agency gives no departure apart from an arrival.
    departure_times: tuple[float, ...] = ()
    # Empty, or added, duplicated, replacement, or deleted: cancelled, and not to be shown to riders.
    relationship: str = ""
    # The GTFS trip that a duplicated trip repeats from `start_time`, or that an unknown id is taken for.
    scheduled_trip_id: str = ""
    # The timetabled stops that have moved, as to another platform, and beside them where to.
    moved_stop_ids: tuple[str, ...] = ()
    assigned_stop_ids: tuple[str, ...] = ()

    def sort_key(self) -> tuple[object, ...]:
        # Before visits, so that the agency is scored on what it says at the same moment as we do.
        return (self.time, 1, self.service_date, self.trip_id, self.start_time)

    def device(self) -> str:
        return self.vehicle_id or self.trip_id

    def is_identifiable(self) -> bool:
        return True


@stored("position")
class Position(NamedTuple):
    """One report of a vehicle. It gives coordinates, or the stop that it is at or bound for, or both."""

    time: float
    vehicle_id: str
    latitude: float | None = None
    longitude: float | None = None
    trip_id: str = ""
    scheduled_trip_id: str = ""
    route_id: str = ""
    direction_id: str = ""
    service_date: str = ""
    start_time: str = ""
    stop_id: str = ""
    sequence: int | None = None
    is_stopped: bool = False  # at that stop, rather than on the way to it
    heading: float | None = None  # degrees clockwise from north
    speed: float | None = None  # metres a second
    # When the vehicle was there, if that was before `time`.
    measured_at: float | None = None
    # Riders as a share of capacity.
    occupancy: float | None = None
    relationship: str = ""  # as in `TripUpdate`

    def sort_key(self) -> tuple[object, ...]:
        # After trip updates, which say what the visits that come of this report must skip.
        return (self.time, 4, self.vehicle_id, self.measured_at or self.time, self.trip_id, self.route_id)

    def device(self) -> str:
        return self.vehicle_id or self.trip_id

    def is_identifiable(self) -> bool:
        return True


@stored("pickup")
class Pickup(NamedTuple):
    """One taxi pick-up in a zone, or a count of them."""

    time: float
    zone_id: str
    pickups: float = 1
    transaction_id: str = ""
    # The period that the count covers, if that is longer than an hour. `time` is anywhere in it.
    period_s: int = 0

    def sort_key(self) -> tuple[object, ...]:
        return (self.time, 3, self.zone_id, self.pickups, self.transaction_id)

    def device(self) -> str:
        return self.zone_id

    def is_identifiable(self) -> bool:
        return bool(self.transaction_id)


# The share of capacity that each GTFS-Realtime occupancy status stands for.
OCCUPANCY_SHARES = {
    "EMPTY": 0.03,
    "MANY_SEATS_AVAILABLE": 0.2,
    "FEW_SEATS_AVAILABLE": 0.45,
    "STANDING_ROOM_ONLY": 0.7,
    "CRUSHED_STANDING_ROOM_ONLY": 0.9,
    "FULL": 1.0,
    "NOT_ACCEPTING_PASSENGERS": 1.0,
}


@stored("heartbeat")
class Heartbeat(NamedTuple):
    """A source's word that it is now `time`. It moves the clock while nothing else happens."""

    time: float
    # A source that is the only one brackets each poll, so its events need not wait for stragglers.
    # `opens`: it is this late, however far that is from the clock. `closes`: nothing more has this time.
    bracket: Literal["", "opens", "closes"] = ""

    def sort_key(self) -> tuple[object, ...]:
        return (self.time, 9)

    def device(self) -> str:
        return "clock"

    def is_identifiable(self) -> bool:
        return True


@stored("timetable_change")
class TimetableChange(NamedTuple):
    """From `time` on, every stage sees another network. It never moves the clock."""

    time: float
    # The stored timetable now in force, then those before it whose trips may still be running.
    editions: tuple[str, ...]

    def sort_key(self) -> tuple[object, ...]:
        return (self.time, -1)

    def device(self) -> str:
        return "timetable"

    def is_identifiable(self) -> bool:
        return True


Event = Tap | StopVisit | TripUpdate | Position | Pickup | Heartbeat | TimetableChange

# The input kind of each event type, as in topic names and messages.
KINDS: dict[type, str] = {
    Tap: "taps",
    StopVisit: "stop_visits",
    TripUpdate: "trip_updates",
    Position: "positions",
    Pickup: "pickups",
    Heartbeat: "clock",
}


@stored("rejection")
class Rejection(NamedTuple):
    """An input row that cannot be used. Neither field may hold a card id."""

    reason: str
    row: dict[str, object] | str
    # Earlier than any event, so that a merge by time passes it on at once.
    time: float = 0.0


@stored("remark")
class Remark(Rejection):
    """No row is lost: `row` counts, by name, what was unknown, unread or mended in rows that were kept."""

    __slots__ = ()

    @classmethod
    def of(cls, counts: Mapping[str, int]) -> "Remark":
        return cls("", dict(counts))

    @property
    def counts(self) -> dict[str, int]:
        return cast(dict[str, int], self.row)


# What was read, the file or topic partition it came from, and its line, row or offset there.
Row = tuple[Event | Rejection, str, int]


# A step in taking a snapshot; see `operators/checkpoints.py`.
Checkpoint = Literal["take", "keep", "final"]


class Batch(NamedTuple):
    """Rows from a source, in the order that they arrived. Batches are numbered from 0 at each start."""

    number: int
    # Perhaps by column: see `state/ordering/incoming.py`.
    rows: Sequence[Row]
    # The input has ended: release what is held and publish the open scores.
    is_last: bool = False
    # The time now, from a live source. It only vouches for a jump of the clock.
    wall_time: float | None = None
    checkpoint: Checkpoint | None = None
