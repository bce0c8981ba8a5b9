"""Early warning of city events.

taps -> rides -> bus scores (by bus) --+
                                       +-> city watch -> alerts, baseline_alerts
pickups -> demand forecaster ----------+
"""

from flows.demand import forecasters
from flows.riders import rides
from flows.wiring import Wiring
from state.crowds.buses import BusScores
from state.crowds.watch import CityWatch


def wire(wiring: Wiring) -> None:
    wiring.stage(CityWatch, wiring.stage(BusScores, rides(wiring)), *forecasters(wiring))
