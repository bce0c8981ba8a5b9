"""Metro gate taps -> station exits, flows between stations and segment loads."""

from flows.visits import taps
from flows.wiring import Wiring
from state.metro.stage import MetroStage


def wire(wiring: Wiring) -> None:
    wiring.stage(MetroStage, *taps(wiring))
