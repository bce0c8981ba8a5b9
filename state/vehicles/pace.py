"""How much slower than usual a whole network has lately run, and each bus's driver."""

import math
from typing import Any

import numpy as np

from state.arrays import Array
from state.compiling import compiled_part
from state.stored import stored

_MAX_KNOWN = 10_000
# A longer break may mean another driver. With no vehicle id, it may also mean another bus.
_LONGEST_LAYOVER_S = 2_400
# What a trip leaves of the driver's earlier ones.
_KEPT_OF_EARLIER_TRIPS = 0.8
# A pace is believed halfway after this much running.
_DOUBT_S = 3_000.0
_NETWORK_MEMORY_S = 3_600.0
_LOST, _USUAL = range(2)
_HEARD_AT = "driver_heard_at"


@stored("vehicles.driver_paces")
class Paces:
    """Snow slows every line at once, and a driver who was slow on one trip is slow on the next.

    A driver's pace is kept in the `RUN` row of their latest run. A bus with no vehicle id is taken to be the
    one that last ended a trip at its first stop.

    >>> from state.vehicles.rows import RUN
    >>> paces, runs = Paces(), np.zeros(2, RUN)
    >>> paces.start(runs, 0, "bus 7", "A", now=0)
    >>> learn_pace(paces.network, runs[0], lost_s=600, usual_s=3_000, now=3_600)
    >>> paces.start(runs, 1, "bus 7", "Z", now=4_000)
    >>> for run in runs:
    ...     set_paces(paces.network, run)
    >>> runs["driver_pace"].round(2).tolist()
    [0.1, 0.09]
    """

    def __init__(self) -> None:
        # Seconds lost on some links, and those that the links usually take.
        self.network = np.zeros(2)
        # The rows of runs, by vehicle id or by last stop, longest unused first.
        self.drivers: dict[tuple[str, str], int] = {}

    def start(self, runs: Array, row: int, vehicle_id: str, stop_id: str, now: float) -> None:
        """The run in this row starts at this stop."""
        earlier, heard_at = (
            self.drivers.pop((vehicle_id, "" if vehicle_id else stop_id), None),
            runs[_HEARD_AT],
        )
        if earlier is not None and now - heard_at[earlier] < _LONGEST_LAYOVER_S:
            for seconds in runs["driver_lost_s"], runs["driver_usual_s"]:
                seconds[row] = seconds[earlier] * _KEPT_OF_EARLIER_TRIPS
        heard_at[row] = now
        if vehicle_id:
            self.drivers[vehicle_id, ""] = row

    def end_at(self, stop_id: str, row: int) -> None:
        """A bus with no vehicle id has reached its last stop."""
        self.drivers.pop(("", stop_id), None)
        self.drivers["", stop_id] = row

    def fade(self, runs: Array, seconds: float, now: float) -> None:
        self.network *= math.exp(-seconds / _NETWORK_MEMORY_S)
        heard_at = runs[_HEARD_AT].tolist()
        known = [entry for entry in self.drivers.items() if now - heard_at[entry[1]] < _LONGEST_LAYOVER_S]
        self.drivers = dict(known[-_MAX_KNOWN:])


@compiled_part
def learn_pace(network: Array, run: Any, lost_s: float, usual_s: float, now: float) -> None:
    run.driver_lost_s += lost_s - _share(network[_LOST], network[_USUAL]) * usual_s
    run.driver_usual_s += usual_s
    run.driver_heard_at = now
    network[_LOST] += lost_s
    network[_USUAL] += usual_s


@compiled_part
def set_paces(network: Array, run: Any) -> None:
    run.network_pace = _share(network[_LOST], network[_USUAL])
    run.driver_pace = _share(run.driver_lost_s, run.driver_usual_s)


@compiled_part
def _share(lost_s: float, usual_s: float) -> float:
    return lost_s / (usual_s + _DOUBT_S)
