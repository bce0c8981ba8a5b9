"""Arrivals, headways and bunching alerts.

stop visits, trip updates -> Dispatcher -> Lines (by line) -> alerts, scores
                             Lines -> RunningTrips (by line) -> arrivals
"""

from flows.visits import stop_visits
from flows.wiring import Wiring
from state.standing.stage import RunningTrips
from state.vehicles.dispatch import Dispatcher
from state.vehicles.stage import Lines


def wire(wiring: Wiring) -> None:
    dispatcher = wiring.stage(Dispatcher, *stop_visits(wiring))
    lines = wiring.stage(Lines, dispatcher)
    if "arrivals" in wiring.context.flows:
        wiring.stage(RunningTrips, lines)
