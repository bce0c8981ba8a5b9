"""Early warning of city events.

taps -> rides -> bus scores (by bus) --+
                                       +-> city watch -> alerts, baseline_alerts
pickups -> demand forecaster ----------+
"""

from flows.demand import forecasters
from flows.riders import rides
from flows.wiring import Wiring
from state.event_detection.buses import BusScores
from state.event_detection.stage import EventDetection


def wire(wiring: Wiring) -> None:
    wiring.stage(EventDetection, wiring.stage(BusScores, rides(wiring)), *forecasters(wiring))
