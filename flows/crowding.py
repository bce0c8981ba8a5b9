"""Loads and crowding levels. They rest on predicted headways, so the stages are those of arrivals.

stop visits -> Dispatcher -> Lines (by line) -> crowding, scores
"""

from flows import arrivals
from flows.wiring import Wiring


def wire(wiring: Wiring) -> None:
    arrivals.wire(wiring)
