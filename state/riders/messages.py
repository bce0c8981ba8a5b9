"""What the riders flow tells later stages. No message names a card."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from state.stored import stored


@stored("riders.boarded")
class Boarded(NamedTuple):
    """A tap-on, with every stop known to lie ahead, nearest first."""

    time: float
    bus: str  # names one run of one vehicle
    route_id: str
    stop_id: str
    riders: int
    is_regular: bool  # the card has boarded here before, in this day type and time of day
    has_history: bool  # the card has any earlier ride; never true for cash
    stop_ids: tuple[str, ...]
    travel_s: NDArray[np.float32]  # predicted, from this stop to each stop ahead
    # On a line with no tap-offs, whether this is the card's first ride of the day.
    is_setting_out: bool = False


@stored("riders.alighted")
class Alighted(NamedTuple):
    """A tap-off. Without a matching tap-on, both flags are false."""

    time: float
    bus: str
    route_id: str
    stop_id: str
    riders: int
    is_regular: bool  # as at boarding
    knows_stop: bool  # the card has boarded or alighted here before, at any time
