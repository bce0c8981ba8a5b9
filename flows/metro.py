"""Metro gate taps -> station exits, flows between stations and segment loads."""

from flows.visits import taps
from flows.wiring import Wiring
from state.errors import RidecastError
from state.metro.stage import MetroStage
from state.metro.tasks import FLOWS


def wire(wiring: Wiring) -> None:
    settings = wiring.context.settings
    if FLOWS.configured(settings).models[0] == "lstm" and not settings.neural.enabled:
        raise RidecastError("models.metro_flows.serve: lstm needs neural.enabled")
    wiring.stage(MetroStage, *taps(wiring))
