"""The buses that report their own stop visits."""

from state.events import StopVisit
from state.outbox import Item
from state.stored import stored

# After this long without a visit, taps take over a vehicle. A trip stays the feed's, or its visits
# would come from two sources with two numberings.
_VEHICLE_SILENCE_S = 1_800.0
_TRIP_SILENCE_S = 7_200.0
_MAX_IDS = 100_000


@stored("trajectories.reporting_buses")
class ReportingBuses:
    def __init__(self) -> None:
        # Id -> when it last reported.
        self._vehicles: dict[str, float] = {}
        self._trips: dict[str, float] = {}

    def note(self, visit: StopVisit, now: float) -> None:
        self._trips[visit.trip_id] = now
        if visit.vehicle_id:
            self._vehicles[visit.vehicle_id] = now

    def note_first(self, items: list[Item]) -> int:
        """Note the visits that come before any other message, and say how many."""
        trips, vehicles = self._trips, self._vehicles
        for number, (_, now, visit) in enumerate(items):
            if type(visit) is not StopVisit:
                return number
            trips[visit.trip_id] = now
            if visit.vehicle_id:
                vehicles[visit.vehicle_id] = now
        return len(items)

    def covers(self, vehicle_id: str, trip_id: str) -> bool:
        return vehicle_id in self._vehicles or (trip_id != "" and trip_id in self._trips)

    def expire(self, now: float) -> None:
        self._vehicles = _recent(self._vehicles, now - _VEHICLE_SILENCE_S)
        self._trips = _recent(self._trips, now - _TRIP_SILENCE_S)


def _recent(reported_at: dict[str, float], oldest: float) -> dict[str, float]:
    if len(reported_at) <= _MAX_IDS and min(reported_at.values(), default=oldest) >= oldest:
        return reported_at
    return dict([item for item in reported_at.items() if item[1] >= oldest][-_MAX_IDS:])
