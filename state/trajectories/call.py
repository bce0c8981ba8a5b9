"""The taps of one bus at one stop, and the arrival and departure that they imply."""

from statistics import median

from state.events import Tap
from state.stored import stored

# From the doors opening to the first tap-on, and from the last tap-on to their closing.
_DOOR_S = 2.0
# A tap-on this long after the one before it was made on the move.
_QUEUE_GAP_S = 10.0
_SHORTEST_DWELL_S = 5.0
_MAX_TIMES = 200
_MAX_CATEGORIES = 16
# How far one visit moves the estimate of how early riders tap off.
_LEAD_STEP_S = 0.5


@stored("trajectories.call")
class TappedCall:
    def __init__(self, stop_id: str, index: int, is_late: bool) -> None:
        self.stop_id = stop_id
        self.index = index  # among the calls of its run
        self.is_late = is_late
        self.entry_times: list[float] = []
        self.exit_times: list[float] = []
        self.last_tap_at = 0.0
        self.due_at = 0.0
        # Category -> [boardings, alightings]
        self.riders: dict[str, list[int]] = {}
        # Alightings of riders whom this run never counted aboard.
        self.strangers = 0
        # Set when the call is complete.
        self.arrival = self.departure = 0.0

    def add(self, tap: Tap) -> None:
        times = self.exit_times if tap.is_exit else self.entry_times
        if len(times) < _MAX_TIMES:
            times.append(tap.time)
        self.last_tap_at = max(self.last_tap_at, tap.time)
        has_room = tap.rider_category in self.riders or len(self.riders) < _MAX_CATEGORIES
        self.riders.setdefault(tap.rider_category if has_room else "", [0, 0])[tap.is_exit] += tap.riders

    @property
    def boardings(self) -> int:
        return sum(counts[0] for counts in self.riders.values())

    @property
    def alightings(self) -> int:
        return sum(counts[1] for counts in self.riders.values())


@stored("trajectories.door_timing")
class DoorTiming:
    """Learns how long before the doors open riders tap off.

    Nobody taps on before the doors open, so the first tap-on dates an arrival. Calls that have both
    kinds of tap then show how early the middle tap-off comes, and a running median of that lead dates
    the calls that have tap-offs alone.

    >>> timing, call = DoorTiming(), TappedCall("A", 0, is_late=False)
    >>> for tap in (Tap(80, True, "A"), Tap(102, False, "A"), Tap(105, False, "A"), Tap(150, False, "A")):
    ...     call.add(tap)
    >>> timing.predict(call)
    (100.0, 107.0)
    """

    def __init__(self) -> None:
        self.exit_lead_s = 0.0

    def predict(self, call: TappedCall) -> tuple[float, float]:
        """The arrival and the departure."""
        if not call.entry_times:
            arrival = median(call.exit_times) + self.exit_lead_s
            return arrival, max(arrival + _SHORTEST_DWELL_S, call.last_tap_at)
        times = sorted(call.entry_times)
        arrival, last_in_queue = times[0] - _DOOR_S, times[0]
        for time in times:
            if time - last_in_queue > _QUEUE_GAP_S:
                break
            last_in_queue = time
        return arrival, max(arrival + _SHORTEST_DWELL_S, last_in_queue + _DOOR_S)

    def learn(self, call: TappedCall) -> None:
        if call.entry_times and call.exit_times:
            lead_s = min(call.entry_times) - _DOOR_S - median(call.exit_times)
            self.exit_lead_s += max(-_LEAD_STEP_S, min(_LEAD_STEP_S, lead_s - self.exit_lead_s))
