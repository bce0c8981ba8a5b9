"""Taps -> commuters -> rides -> stop demand. Publishes `alightings`, `buses` and `stop_demand`."""

from flows.visits import reported_visits, taps
from flows.wiring import Wiring
from state.riders.commuters import Commuters
from state.riders.rides import Rides
from state.riders.stop_demand import StopDemand
from state.stage import Stage


def rides(wiring: Wiring) -> type[Stage]:
    """The stage that sends `Boarded` and `Alighted`."""
    return wiring.stage(Rides, wiring.stage(Commuters, *taps(wiring)), aside=reported_visits(wiring))


def wire(wiring: Wiring) -> None:
    wiring.stage(StopDemand, rides(wiring))
