"""The buses now running."""

from heapq import nsmallest

from state.events import Tap
from state.riders.bus import SILENCE_S, Bus
from state.riders.line import Line

# A bus is viewed at most this often, and so many a minute. In a large city each then waits longer.
_VIEW_EVERY_S = 120
VIEWS_A_MINUTE = 200


class Fleet:
    def __init__(self) -> None:
        # By vehicle, or else by trip, or else by the number of its one ride.
        self._buses: dict[str | int, Bus] = {}
        self._runs = 0
        # Those with a tap since they were last checked for overdue rides, in order. It serves as a set.
        self.moved: dict[Bus, None] = {}

    def __len__(self) -> int:
        return len(self._buses)

    def find(self, tap: Tap) -> Bus | None:
        return self._buses.get(tap.vehicle_id or tap.trip_id)

    def bus_of(self, tap: Tap, line: Line) -> Bus:
        """A vehicle starts a new run when its line or trip changes, or after a silence with nobody aboard."""
        key = tap.vehicle_id or tap.trip_id
        last = self._buses.get(key)
        if (
            last
            and last.line is line
            and tap.trip_id in (last.trip_id, "")
            and (last.rides or tap.time - last.seen_at <= SILENCE_S)
        ):
            return last
        self._runs += 1
        bus = Bus(line, tap, self._runs)
        if last and tap.time < last.seen_at:
            # A late tap from an earlier run must not end the present one.
            bus.end()
        else:
            if last:
                last.end()
            self._buses[key or self._runs] = bus
        return bus

    def carrying(self) -> list[Bus]:
        return [bus for bus in self._buses.values() if bus.rides]

    def due_for_view(self, now: float) -> list[Bus]:
        """Those that have waited longest. A bus that has emptied gets one last view."""
        due = [
            bus
            for bus in self._buses.values()
            if now - bus.viewed_at >= _VIEW_EVERY_S
            and bus.is_identified
            and (bus.rides or bus.was_carrying)
            and now - bus.seen_at <= SILENCE_S
        ]
        due = nsmallest(VIEWS_A_MINUTE, due, key=lambda bus: bus.viewed_at)
        for bus in due:
            bus.viewed_at, bus.was_carrying = now, bool(bus.rides)
        return due

    def retire_idle(self, now: float) -> None:
        for key, bus in list(self._buses.items()):
            if not bus.rides and (now - bus.seen_at > SILENCE_S or not bus.is_identified):
                self._buses.pop(key).end()
