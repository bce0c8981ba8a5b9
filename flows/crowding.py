"""Loads and crowding levels. They rest on predicted headways, so the stages are those of arrivals.

stop visits -> LinePartitioner -> ArrivalsStage (by line) -> crowding, scores
"""

from flows import arrivals
from flows.wiring import Wiring


def wire(wiring: Wiring) -> None:
    arrivals.wire(wiring)
