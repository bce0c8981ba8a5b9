"""Arrivals, headways and bunching alerts.

stop visits, trip updates -> LinePartitioner -> ArrivalsStage (by line) -> scores
visit forecasts, routed progress and trip updates -> RunningTrips (by line) -> arrivals, scores
announced trips, visits, progress, standing predictions -> NextTrips (by block) -> arrivals, scores
standing predictions, routed visits -> WaitingScorer (by route) -> scores
standing predictions, progress -> LineAdvice (by route) -> alerts
stop visits -> VisitLog -> observed
progress -> VehicleLog -> vehicles
"""

from flows.visits import reported_visits, stop_visits
from flows.wiring import Wiring
from state.advice.stage import LineAdvice
from state.next_trips.stage import NextTrips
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
        next_trips = wiring.stage(NextTrips, dispatcher, lines, running, aside=reported_visits(wiring))
        wiring.stage(WaitingScorer, dispatcher, running, next_trips)
        wiring.stage(LineAdvice, running, next_trips, aside=reported_visits(wiring))
