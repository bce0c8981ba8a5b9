"""How much slower than usual a whole network has lately run, and each bus's driver."""

import math
from dataclasses import dataclass

from state.stored import stored

_MAX_KNOWN = 10_000
# A longer break may mean another driver. With no vehicle id, it may also mean another bus.
_LONGEST_LAYOVER_S = 2_400
# What a trip leaves of the driver's earlier ones.
_KEPT_OF_EARLIER_TRIPS = 0.8
# A pace is believed halfway after this much running.
_DRIVER_DOUBT_S, _NETWORK_DOUBT_S = 3_000.0, 3_000.0
_NETWORK_MEMORY_S = 3_600.0


@stored("vehicles.pace")
@dataclass(slots=True)
class Pace:
    """Seconds lost on some links, and those that the links usually take."""

    lost_s: float = 0.0
    usual_s: float = 0.0
    heard_at: float = 0.0

    @property
    def share(self) -> float:
        return self.lost_s / (self.usual_s + _DRIVER_DOUBT_S)


@stored("vehicles.paces")
class Paces:
    """Snow slows every line at once, and a driver who was slow on one trip is slow on the next.

    A bus with no vehicle id is taken to be the one that last ended a trip at its first stop.

    >>> paces = Paces()
    >>> driver = paces.of_driver("bus 7", "A", now=0)
    >>> paces.learn_one(driver, lost_s=600, usual_s=3_000, now=3_600)
    >>> driver.share, round(paces.of_driver("bus 7", "Z", now=4_000).share, 2)
    (0.1, 0.09)
    """

    def __init__(self) -> None:
        self.network = Pace()
        # By vehicle id or by last stop, longest unused first.
        self._drivers: dict[tuple[str, str], Pace] = {}

    def of_driver(self, vehicle_id: str, stop_id: str, now: float) -> Pace:
        """For a run that starts at this stop."""
        earlier = self._drivers.pop((vehicle_id, "" if vehicle_id else stop_id), None)
        pace = Pace(heard_at=now)
        if earlier and now - earlier.heard_at < _LONGEST_LAYOVER_S:
            pace.lost_s = earlier.lost_s * _KEPT_OF_EARLIER_TRIPS
            pace.usual_s = earlier.usual_s * _KEPT_OF_EARLIER_TRIPS
        if vehicle_id:
            self._drivers[vehicle_id, ""] = pace
        return pace

    def end_at(self, stop_id: str, driver: Pace) -> None:
        """A bus with no vehicle id has reached its last stop."""
        self._drivers.pop(("", stop_id), None)
        self._drivers["", stop_id] = driver

    def learn_one(self, driver: Pace, lost_s: float, usual_s: float, now: float) -> None:
        network = self.network
        driver.lost_s += lost_s - network.share * usual_s
        driver.usual_s += usual_s
        driver.heard_at = now
        network.lost_s += lost_s
        network.usual_s += usual_s

    def fade(self, seconds: float, now: float) -> None:
        kept = math.exp(-seconds / _NETWORK_MEMORY_S)
        self.network.lost_s *= kept
        self.network.usual_s *= kept
        known = [entry for entry in self._drivers.items() if now - entry[1].heard_at < _LONGEST_LAYOVER_S]
        self._drivers = dict(known[-_MAX_KNOWN:])
