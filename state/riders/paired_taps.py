"""What the stage of cards tells the stage of lines. It travels only by column."""

from typing import Any, NamedTuple

from state.arrays import Array
from state.compiled_state import row_type

# A next boarding ends an earlier ride of the card that has had no tap-off. It may be an entry to the metro.
TAP_ON, TAP_OFF, NEXT_BOARDING, DOUBLE_TAP = range(4)

FACTS = row_type(
    time="f8",
    # Of the tap's service day.
    day_start="f8",
    # Names the ride on all its messages. It is 0 if no tap-off could be matched to it, or none was.
    ride="i8",
    riders="i8",
    # The `id_code` of that ride's route, and of the tap's stop.
    route_code="u4",
    stop_code="u4",
    # Where the card first boarded today, if it did not tap off since.
    first_stop_code="u4",
    kind="u1",
    context="u1",
    has_card="?",
    is_metro="?",
    is_late="?",
    is_regular="?",
    knows_stop="?",
)


class PairedTap(NamedTuple):
    facts: Any
    # Of a tap-on: the card's trips before it.
    profile: Array
    turn: int
    stop_id: str
    transaction_id: str
    route_id: str
    direction_id: str
    vehicle_id: str
    trip_id: str
    rider_category: str
