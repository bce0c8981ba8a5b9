"""What the riders flow tells later stages. No message names a card."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Boarded(NamedTuple):
    """A tap-on, with the stops ahead, nearest first. They are empty while the line is still unknown."""

    time: float
    bus: str  # names one run of one vehicle
    route_id: str
    stop_id: str
    riders: int
    is_regular: bool  # the card has boarded here before, in this day type and time of day
    has_history: bool  # the card has any earlier ride; never true for cash
    knows_stop: bool  # the card has boarded or alighted here before, at any time
    stop_ids: tuple[str, ...]
    travel_s: NDArray[np.float32]  # predicted, from this stop to each stop ahead
    probabilities: NDArray[np.float32]  # of alighting at each; they add up to at most one


class Alighted(NamedTuple):
    """A tap-off. Without a matching tap-on, the three flags are false."""

    time: float
    bus: str
    route_id: str
    stop_id: str
    riders: int
    is_regular: bool  # as at boarding
    has_history: bool  # as at boarding
    knows_stop: bool  # the card has boarded or alighted here before, at any time
