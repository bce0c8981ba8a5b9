"""The buses now running."""

from heapq import nsmallest

from state.calendar import DAY_S
from state.events import Tap
from state.riders.bus import SILENCE_S, BusRun
from state.riders.lines import LineIndex
from state.stored import stored

# A bus is viewed at most this often, and so many a minute. In a large city each then waits longer.
_VIEW_EVERY_S = 300
VIEWS_A_MINUTE = 200


@stored("riders.fleet")
class RunningBuses:
    def __init__(self) -> None:
        # By vehicle, or else by trip, or else by the number of its one ride.
        self.buses: dict[str | int, BusRun] = {}
        self._runs = 0

    def bus_of(self, tap: Tap, lines: LineIndex) -> BusRun:
        """A vehicle starts a new run when its line or trip changes, or after a silence with nobody aboard."""
        key, line = tap.vehicle_id or tap.trip_id, lines.line_of(tap)
        last = self.buses.get(key)
        if (
            last
            and last.line is line
            and (tap.trip_id == last.trip_id or not tap.trip_id)
            and (last.rides or tap.time - last.seen_at <= SILENCE_S)
        ):
            return last
        self._runs += 1
        bus = BusRun(line, tap, self._runs)
        if last is None:
            self.buses[key or self._runs] = bus
        elif tap.time >= last.seen_at:  # a late tap from an earlier run must not end the present one
            last.end()
            self.buses[key] = bus
        return bus

    def due_for_view(self, now: float) -> list[BusRun]:
        """Those that have waited longest. A bus that has emptied gets one last view."""
        viewed_by, seen_since = now - _VIEW_EVERY_S, now - SILENCE_S
        due = [
            bus
            for bus in self.buses.values()
            if bus.viewed_at <= viewed_by
            and bus.seen_at >= seen_since
            and (bus.rides or bus.was_carrying)
            and (bus.vehicle_id or bus.trip_id)
        ]
        return nsmallest(VIEWS_A_MINUTE, due, key=lambda bus: bus.viewed_at)

    def retire_idle(self, now: float) -> None:
        for key, bus in list(self.buses.items()):
            longest_s = DAY_S if bus.rides else SILENCE_S if bus.is_identified else 0
            if now - bus.seen_at > longest_s:
                self.buses.pop(key).end()
