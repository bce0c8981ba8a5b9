"""Each strategy tried at several fleet sizes, and the smallest fleet that meets a wait."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from replay.dispatch.demand import Demand, Forecast
from replay.dispatch.fleet import Fleet, Outcome
from replay.dispatch.staging import staging_orders

REACTIVE, STAND_BY, PROACTIVE, PERFECT = STRATEGIES = ("reactive", "stand-by", "proactive", "perfect")
# Multiples of the vehicles that the busiest round trip's riders would fill.
_SIZES = (0.25, 0.375, 0.5, 0.625, 0.75, 1, 1.5, 2)


@dataclass(frozen=True)
class Service:
    capacity: int = 1
    travel_s: float = 120.0
    look_ahead_s: float = 240.0
    expiry_s: float = 240.0


class Study:
    def __init__(self, demand: Demand, service: Service) -> None:
        self._alightings, self._service = demand.alightings, service
        foreseen = [
            Forecast(-math.inf, time, stop_id, 1.0, riders) for time, stop_id, riders in demand.alightings
        ]
        self._orders = {
            PROACTIVE: staging_orders(
                demand.forecasts, service.capacity, service.look_ahead_s, service.expiry_s
            ),
            # Just in time, which ties up a vehicle for the least.
            PERFECT: staging_orders(foreseen, service.capacity, service.travel_s, 0),
        }
        self._outcomes: dict[tuple[str, int], Outcome] = {}

    def outcome(self, strategy: str, vehicles: int) -> Outcome:
        if (strategy, vehicles) not in self._outcomes:
            fleet = Fleet(
                vehicles, self._service.capacity, self._service.travel_s, stand_by=strategy == STAND_BY
            )
            self._outcomes[strategy, vehicles] = fleet.serve(self._alightings, self._orders.get(strategy, ()))
        return self._outcomes[strategy, vehicles]

    def usual_sizes(self) -> list[int]:
        """From too few vehicles to plenty."""
        times = np.repeat([a.time for a in self._alightings], [a.riders for a in self._alightings])
        peak = (np.searchsorted(times, times + 2 * self._service.travel_s) - np.arange(len(times))).max()
        # Riders from different buses seldom share, so seats beyond the first count for less.
        return sorted({math.ceil(share * peak / math.sqrt(self._service.capacity)) for share in _SIZES})

    def smallest_fleet(self, strategy: str, sizes: Sequence[int], measure: str, wait_s: float) -> int | None:
        """Bisects below the first of the rising `sizes` whose `measure` meets the wait. None if none does."""

        def meets(vehicles: int) -> bool:
            return bool(getattr(self.outcome(strategy, vehicles), measure) <= wait_s)

        too_few = 0
        for size in sizes:
            if meets(size):
                return bisect_left(range(size), True, lo=too_few + 1, key=meets)
            too_few = size
        return None
