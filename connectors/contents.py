"""What some events hold, as far as it decides what a run can predict from them."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from state.events import Position, StopVisit, Tap

# Enough to tell one city from another.
_MOST_STOPS = 20_000


@dataclass
class Contents:
    # Of taps: bus, metro, entries, exits, cards, and `runs` if a bus is named. Of stop visits: counts,
    # for which a position's occupancy stands in.
    # A tap or a position that names no stop gives `stopless taps` or `stopless positions`.
    traits: set[str] = field(default_factory=set)
    stop_ids: set[str] = field(default_factory=set)
    # Of positions: the trips that should be in the timetable.
    trip_ids: set[str] = field(default_factory=set)

    def add(self, event: object) -> None:
        traits = self.traits
        if isinstance(event, Tap):
            traits.add(event.mode)
            traits.add("exits" if event.is_exit else "entries")
            if event.token:
                traits.add("cards")
            if event.mode == "bus" and (event.vehicle_id or event.trip_id):
                traits.add("runs")
            if not event.stop_id:
                traits.add("stopless taps")
        elif isinstance(event, Position):
            if not event.stop_id:
                traits.add("stopless positions")
            if event.occupancy is not None:
                traits.add("counts")
            trip_id = event.scheduled_trip_id or event.trip_id
            if trip_id and not event.relationship and len(self.trip_ids) < _MOST_STOPS:
                self.trip_ids.add(trip_id)
            return
        elif not isinstance(event, StopVisit):
            return
        elif event.load is not None or event.boardings is not None:
            traits.add("counts")
        if event.stop_id and len(self.stop_ids) < _MOST_STOPS:
            self.stop_ids.add(event.stop_id)


def combined(parts: Iterable[Contents]) -> Contents:
    whole = Contents()
    for part in parts:
        whole.traits |= part.traits
        whole.stop_ids |= part.stop_ids
        whole.trip_ids |= part.trip_ids
    return whole
