"""Arrivals, headways and bunching alerts.

stop visits, trip updates -> LinePartitioner -> ArrivalsStage (by line) -> scores
visit forecasts, routed progress and trip updates -> RunningTrips (by line) -> arrivals, scores
standing predictions, routed visits -> WaitingScorer (by route) -> scores
standing predictions, progress -> LineAdvice (by route) -> alerts
stop visits -> VisitLog -> observed
progress -> VehicleLog -> vehicles
"""

from flows.visits import reported_visits, stop_visits
from flows.wiring import Wiring
from state.advice.stage import LineAdvice
from state.observed.stage import VisitLog
from state.observed.vehicles import VehicleLog
from state.standing.stage import RunningTrips
from state.vehicles.partitioner import LinePartitioner
from state.vehicles.stage import ArrivalsStage
from state.waiting.stage import WaitingScorer


def wire(wiring: Wiring) -> None:
    dispatcher = wiring.stage(LinePartitioner, *stop_visits(wiring))
    lines = wiring.stage(ArrivalsStage, dispatcher)
    wiring.stage(VisitLog, *stop_visits(wiring))
    if "arrivals" in wiring.context.flows:
        wiring.stage(VehicleLog, *reported_visits(wiring))
        running = wiring.stage(RunningTrips, lines, dispatcher)
        wiring.stage(WaitingScorer, dispatcher, running)
        wiring.stage(LineAdvice, running, aside=reported_visits(wiring))
