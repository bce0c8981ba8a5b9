"""Arrivals, headways and bunching alerts.

stop visits, trip updates -> Dispatcher -> Lines (by line) -> arrivals, alerts, scores
"""

from flows.visits import stop_visits
from flows.wiring import Wiring
from state.vehicles.dispatch import Dispatcher
from state.vehicles.stage import Lines


def wire(wiring: Wiring) -> None:
    dispatcher = wiring.stage(Dispatcher, *stop_visits(wiring))
    wiring.stage(Lines, dispatcher)
