"""Pick-up forecasts by zone and, with a setting, boarding forecasts by stop.

pickups -> counter (by zone) -> forecaster (all zones) -> demand, scores
"""

from flows.visits import taps
from flows.wiring import EVENTS, Wiring
from state.demand.counters import BoardingCounter, PickupCounter
from state.demand.forecasters import BoardingForecaster, PickupForecaster
from state.stage import Stage


def forecasters(wiring: Wiring) -> list[type[Stage]]:
    stages = [wiring.stage(PickupForecaster, wiring.stage(PickupCounter, EVENTS))]
    if wiring.context.settings.demand.stop_boardings != "none":
        stages.append(wiring.stage(BoardingForecaster, wiring.stage(BoardingCounter, *taps(wiring))))
    return stages


def wire(wiring: Wiring) -> None:
    forecasters(wiring)
