"""A commuter's profile: their distinct trips, packed as bytes, least recently made first.

A trip is a boarding stop, a context and an alighting stop, on whichever route. That is BuScope's
common path re-identification. A ride with no tap-off yet is a trip to `NO_STOP`. If the card boards again
without one, the trip is taken to end there.

>>> profile = with_ride(with_boarding(b"", 7, 0, 100), 7, 0, 9, 700)
>>> np.frombuffer(profile, TRIP).tolist()
[(7, 0, 9, 1, 700)]
>>> has_boarded(profile, 7, 0), has_boarded(profile, 7, 1), knows_stop(profile, 9)
(True, False, True)
"""

from struct import Struct

import numpy as np

from state.riders.places import NO_STOP

TRIP = np.dtype([("board", "<u4"), ("context", "u1"), ("alight", "<u4"), ("count", "u1"), ("at", "<u4")])
# Two weeks of varied travel. The trip made longest ago gives way.
MAX_TRIPS = 24
# When a count reaches this, all are halved, so that a new habit soon outweighs an old one.
_MAX_COUNT = 32

_SIZE = TRIP.itemsize
_COUNT_AT = 9
_ROOM_FOR_ONE = -(MAX_TRIPS - 1) * _SIZE
_WORD, _BOARDING, _TRIP_KEY, _TRIP = Struct("<I"), Struct("<IB"), Struct("<IBI"), Struct("<IBIBI")


def has_boarded(profile: bytes, stop: int, context: int) -> bool:
    """Whether a boarding is regular: BuScope's rule with its best threshold, one earlier boarding."""
    return _BOARDING.pack(stop, context) in profile


def knows_stop(profile: bytes, stop: int) -> bool:
    return _WORD.pack(stop) in profile


def latest(profile: bytes) -> tuple[int, int]:
    """The alighting stop and the time of the last trip."""
    return _TRIP.unpack_from(profile, len(profile) - _SIZE)[2::2]


def since(profile: bytes, oldest: float) -> bytes:
    """Without the trips last made before `oldest`."""
    while profile and _WORD.unpack_from(profile, _SIZE - _WORD.size)[0] < oldest:
        profile = profile[_SIZE:]
    return profile


def with_boarding(profile: bytes, stop: int, context: int, at: int) -> bytes:
    trip = _TRIP.pack(stop, context, NO_STOP, 1, at)
    if trip[:_COUNT_AT] in profile:
        profile = _without(profile, trip[:_COUNT_AT])[0]
    return profile[_ROOM_FOR_ONE:] + trip


def chained(profile: bytes, stop: int) -> bytes:
    """With the last trip, if it had no tap-off, ending at the stop where the card now boards."""
    board, context, alight, _, at = _TRIP.unpack_from(profile, len(profile) - _SIZE)
    return with_ride(profile, board, context, stop, at) if alight == NO_STOP and board != stop else profile


def with_ride(profile: bytes, board: int, context: int, alight: int, at: int) -> bytes:
    profile, _ = _without(profile, _TRIP_KEY.pack(board, context, NO_STOP))
    profile, count = _without(profile, _TRIP_KEY.pack(board, context, alight)) if profile else (b"", 0)
    profile = profile[_ROOM_FOR_ONE:] + _TRIP.pack(board, context, alight, count + 1, at)
    if count + 1 < _MAX_COUNT:
        return profile
    trips = np.frombuffer(profile, TRIP).copy()
    trips["count"] = (trips["count"] + 1) // 2
    return trips.tobytes()


def _without(profile: bytes, key: bytes) -> tuple[bytes, int]:
    """The other trips, and this one's count."""
    start = profile.find(key)
    if start < 0 or start % _SIZE:
        return profile, 0
    return profile[:start] + profile[start + _SIZE :], profile[start + _COUNT_AT]
