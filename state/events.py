"""What enters a flow.

Times are POSIX seconds. Ids are text, and empty when the feed does not give them. An event's `time`
is when it became known; it is late when a stage sees it with `event.time < out.now`.
"""

from typing import NamedTuple

from state.stored import stored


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

    def sort_key(self) -> tuple[object, ...]:
        return (self.time, 0, self.is_exit, self.vehicle_id, self.stop_id, self.transaction_id, self.trip_id)

    def device(self) -> str:
        return self.vehicle_id or self.stop_id

    def is_identifiable(self) -> bool:
        """Whether an equal event is a repeat. Two cash fares in one second are two riders."""
        return bool(self.token or self.transaction_id)


@stored("stop_visit")
class StopVisit(NamedTuple):
    """One call of a bus at a stop.

    `time` equals `arrival` for a row of a table. It is later for a visit worked out afterwards, from
    positions or taps. A `departure` later than `time` has not happened yet: a model must not use it
    for the prediction that it issues on this visit.
    """

    time: float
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

    def sort_key(self) -> tuple[object, ...]:
        # Before visits, so that the agency is scored on what it says at the same moment as we do.
        return (self.time, 1, self.service_date, self.trip_id, self.start_time)

    def device(self) -> str:
        return self.vehicle_id or self.trip_id

    def is_identifiable(self) -> bool:
        return True


@stored("pickup")
class Pickup(NamedTuple):
    """One taxi pick-up in a zone, or a count of them."""

    time: float
    zone_id: str
    pickups: int = 1
    transaction_id: str = ""

    def sort_key(self) -> tuple[object, ...]:
        return (self.time, 3, self.zone_id, self.pickups, self.transaction_id)

    def device(self) -> str:
        return self.zone_id

    def is_identifiable(self) -> bool:
        return bool(self.transaction_id)


Event = Tap | StopVisit | TripUpdate | Pickup

# The input kind of each event type, as in topic names and messages.
KINDS: dict[type, str] = {
    Tap: "taps",
    StopVisit: "stop_visits",
    TripUpdate: "trip_updates",
    Pickup: "pickups",
}


@stored("rejection")
class Rejection(NamedTuple):
    """An input row that cannot be used. Neither field may hold a card id."""

    reason: str
    row: dict[str, object] | str
    # Earlier than any event, so that a merge by time passes it on at once.
    time: float = 0.0


# What was read, the file or topic partition it came from, and its line, row or offset there.
Row = tuple[Event | Rejection, str, int]


class Batch(NamedTuple):
    """Rows from a source, in the order that they arrived. Batches are numbered from 0 at each start."""

    number: int
    rows: list[Row]
    # The input has ended: release what is held and publish the open scores.
    is_last: bool = False
    # The time now, from a live source. It only vouches for a jump of the clock.
    wall_time: float | None = None
