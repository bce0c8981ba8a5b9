"""A commuter's profile: their distinct trips, least recently made first.

A trip is a boarding stop, a context and an alighting stop, on whichever route. That is BuScope's
common path re-identification. A ride with no tap-off yet is a trip to `NO_STOP`. If the card boards again
without one, the trip is taken to end there.

A function that changes a profile takes the `trips` in which it has room to grow and its `size`, and gives
the new size.

>>> trips = np.zeros(MAX_TRIPS, TRIP)
>>> size = with_ride(trips, with_boarding(trips, 0, 7, 0, 100), 7, 0, 9, 700)
>>> trips[:size].tolist()
[(7, 0, 9, 1, 700)]
>>> has_boarded(trips[:size], 7, 0), has_boarded(trips[:size], 9, 1), knows_stop(trips[:size], 9)
(True, False, True)
"""

import numpy as np  # noqa: F401 (for the example)

from state.arrays import Array
from state.compiled_state import row_type
from state.compiling import compiled_part
from state.riders.places import NO_STOP

TRIP = row_type(board="<u4", context="u1", alight="<u4", rides="u1", at="<u4")
# Two weeks of varied travel. The trip made longest ago gives way.
MAX_TRIPS = 24
# When a count reaches this, all are halved, so that a new habit soon outweighs an old one.
_MAX_RIDES = 32


@compiled_part
def has_boarded(profile: Array, stop: int, context: int) -> bool:
    """Whether a boarding is regular: BuScope's rule with its best threshold, one earlier boarding."""
    found = 0
    for trip in profile:
        found += trip.board == stop and trip.context == context
    return bool(found)


@compiled_part
def knows_stop(profile: Array, stop: int) -> bool:
    found = 0
    for trip in profile:
        found += trip.board == stop or trip.alight == stop
    return bool(found)


@compiled_part
def since(trips: Array, size: int, oldest: float) -> int:
    """Without the trips last made before `oldest`."""
    while size and trips[0].at < oldest:
        size = _without(trips, size, 0)
    return size


@compiled_part
def with_boarding(trips: Array, size: int, stop: int, context: int, at: int) -> int:
    size = _without(trips, size, _place_of(trips, size, stop, context, NO_STOP))
    return _with(trips, size, stop, context, NO_STOP, 1, at)


@compiled_part
def chained(trips: Array, size: int, stop: int) -> int:
    """With the last trip, if it had no tap-off, ending at the stop where the card now boards."""
    if not size or trips[size - 1].alight != NO_STOP or trips[size - 1].board == stop:
        return size
    last = trips[size - 1]
    return with_ride(trips, size, last.board, last.context, stop, last.at)


@compiled_part
def with_ride(trips: Array, size: int, board: int, context: int, alight: int, at: int) -> int:
    size = _without(trips, size, _place_of(trips, size, board, context, NO_STOP))
    place = _place_of(trips, size, board, context, alight)
    rides = trips[place].rides + 1 if place < size else 1
    size = _with(trips, _without(trips, size, place), board, context, alight, rides, at)
    if rides >= _MAX_RIDES:
        for trip in trips[:size]:
            trip.rides = (trip.rides + 1) // 2
    return size


@compiled_part
def erase(trips: Array) -> None:
    """What has been forgotten must not linger in a snapshot."""
    for trip in trips:
        trip.board = trip.context = trip.alight = trip.rides = trip.at = 0


@compiled_part
def _place_of(trips: Array, size: int, board: int, context: int, alight: int) -> int:
    """Or `size`, if there is no such trip."""
    for place in range(size):
        if trips[place].board == board and trips[place].context == context and trips[place].alight == alight:
            return place
    return size


@compiled_part
def _without(trips: Array, size: int, place: int) -> int:
    for later in range(place + 1, size):
        trips[later - 1] = trips[later]
    if place == size:
        return size
    erase(trips[size - 1 : size])
    return size - 1


@compiled_part
def _with(trips: Array, size: int, board: int, context: int, alight: int, rides: int, at: int) -> int:
    if size == MAX_TRIPS:
        size = _without(trips, size, 0)
    trip = trips[size]
    trip.board, trip.context, trip.alight, trip.rides, trip.at = board, context, alight, rides, at
    return size + 1
