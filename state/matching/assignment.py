"""Which timetabled trip a bus performs, when only its variant is known."""

from state.context import Context
from state.matching.messages import Progress
from state.matching.route_map import route_map
from state.stored import stored
from state.transit.runs import RunKey

# A bus keeps its trip, or takes the next of its block, unless another fits this much better.
_KEEP_S, _BLOCK_S = 120.0, 480.0

# A service date and a GTFS trip id.
DatedTrip = tuple[str, str]


@stored("matching.trip_assignment")
class TripAssignment:
    """No trip goes to two runs. One that a bus only waits for goes to any bus that sets out on it."""

    def __init__(self) -> None:
        # Trip -> the run that has it, whether for good, and since when.
        self._taken: dict[DatedTrip, tuple[RunKey, bool, float]] = {}
        self._last_of_vehicle: dict[str, DatedTrip] = {}

    def note(self, trip: DatedTrip, key: RunKey, progress: Progress) -> None:
        self._taken[trip] = key, progress.phase != "waiting", progress.time
        if progress.phase == "finished" and progress.vehicle_id:
            self._last_of_vehicle[progress.vehicle_id] = trip

    def release(self, trip: DatedTrip | None, key: RunKey) -> None:
        if trip in self._taken and self._taken[trip][0] == key:
            del self._taken[trip]

    def choose(
        self, key: RunKey, had: DatedTrip | None, progress: Progress, context: Context
    ) -> DatedTrip | None:
        routes, is_waiting = route_map(context.network), progress.phase == "waiting"
        variant = routes.variant_of(progress.pattern_trip_id)
        stop_ids = variant.trip.stop_ids
        call = stop_ids.index(progress.passed_stop_id) if progress.passed_stop_id in stop_ids else 0
        at = progress.left_at or progress.measured_at
        due = list(routes.due(variant, context.calendar, at, call, is_waiting=is_waiting))
        last = self._last_of_vehicle.get(progress.vehicle_id) if due else None
        following = last and context.network.timetable.next_in_block(context.calendar, *last)
        in_block = following and (following.service_date, following.trip_id)
        free = []
        for misfit_s, service_date, trip_id in due:
            trip = service_date, trip_id
            holder, is_firm, _ = self._taken.get(trip, (key, False, 0.0))
            if service_date == key[0] and (holder == key or not (is_firm or is_waiting)):
                free.append((misfit_s - _KEEP_S * (trip == had) - _BLOCK_S * (trip == in_block), trip))
        self.release(had, key)
        chosen = min(free)[1] if free else None
        if chosen:
            self.note(chosen, key, progress)
        return chosen

    def forget(self, before: float) -> None:
        self._taken = {trip: held for trip, held in self._taken.items() if held[2] >= before}
        last_trips = self._last_of_vehicle.items()
        self._last_of_vehicle = {vehicle: trip for vehicle, trip in last_trips if trip in self._taken}
