"""Metro gate taps -> station exits, flows between stations and segment loads."""

from flows.wiring import EVENTS, Wiring
from state.metro.stage import MetroStage


def wire(wiring: Wiring) -> None:
    wiring.stage(MetroStage, EVENTS)
