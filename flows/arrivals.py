"""Arrivals, headways and bunching alerts.

stop visits, trip updates -> LinePartitioner -> ArrivalsStage (by line) -> alerts, scores
                             Lines -> RunningTrips (by line) -> arrivals
"""

from flows.visits import stop_visits
from flows.wiring import Wiring
from state.standing.stage import RunningTrips
from state.vehicles.partitioner import LinePartitioner
from state.vehicles.stage import ArrivalsStage


def wire(wiring: Wiring) -> None:
    dispatcher = wiring.stage(LinePartitioner, *stop_visits(wiring))
    lines = wiring.stage(ArrivalsStage, dispatcher)
    if "arrivals" in wiring.context.flows:
        wiring.stage(RunningTrips, lines)
