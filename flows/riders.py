"""Taps -> commuters -> rides -> stop demand. Publishes `alightings`, `buses` and `stop_demand`."""

from flows.wiring import EVENTS, Wiring
from state.riders.commuters import Commuters
from state.riders.rides import Rides
from state.riders.stop_demand import StopDemand
from state.stage import Stage


def rides(wiring: Wiring) -> type[Stage]:
    """The stage that sends `Boarded` and `Alighted`."""
    return wiring.stage(Rides, wiring.stage(Commuters, EVENTS))


def wire(wiring: Wiring) -> None:
    wiring.stage(StopDemand, rides(wiring))
