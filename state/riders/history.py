"""What a rider's own trips say about each stop that they might get off at."""

from enum import IntEnum

import numpy as np

from state.riders.line import CODE_MASK, Row
from state.riders.places import NO_STOP, Integers, Places, Singles
from state.riders.profiles import TRIP
from state.riders.ragged import Ragged

# Across the road, and a walk away.
_NEAR_M = 200.0
_WALK_M = 700.0
_TOO_FAR_M = 2_000.0
# A boarding this soon after the card's last tap continues a journey.
_TRANSFER_S = 1_800


class Own(IntEnum):
    """Sums over the rider's trips, for each stop."""

    TRIPS = 0  # from this boarding stop to it
    TRIPS_IN_CONTEXT = 1
    LATEST = 2  # how recently such a trip was made, from 0 to 1
    TRIPS_NEARBY = 3  # from near this boarding stop to near it
    ALIGHTED_NEARBY = 4
    BOARDED_NEARBY = 5
    BOARDED_A_WALK_AWAY = 6
    REVERSED = 7  # from near it to a walk from this boarding stop
    JUST_CAME_FROM = 8


def own_evidence(
    profiles: list[bytes],
    contexts: Integers,
    times: Integers,
    here: Singles,
    stops: Singles,
    boardings: Ragged,
    places: Places,
) -> Singles:
    """A row for each of `Own`. `here` holds each boarding stop's column of the line's evidence."""
    sums = np.zeros((len(Own), stops.shape[1]), np.float32)
    trips = np.frombuffer(b"".join(profiles), TRIP)
    if not len(trips):
        return sums
    owner = np.arange(len(profiles)).repeat([len(profile) // TRIP.itemsize for profile in profiles])
    board_at, alight_at = places.locate(trips["board"]), places.locate(trips["alight"])
    here_at = here[Row.EAST : Row.NORTH + 1].take(owner, axis=1)
    age_s = times[owner] - trips["at"]
    count = trips["count"].astype(np.float32)
    is_ride = trips["alight"] != NO_STOP
    from_here = (trips["board"] & CODE_MASK == here[Row.CODE][owner]) & is_ride
    by_trip = np.array(
        [
            from_here * count,
            from_here * count * (trips["context"] == contexts[owner]),
            from_here / (1 + np.abs(age_s) / 172_800),
            _closeness(_squared_m(board_at, here_at), _NEAR_M) * count * is_ride,
            count * is_ride,
            count,
            count,
            _closeness(_squared_m(alight_at, here_at), _WALK_M) * count,
            age_s < _TRANSFER_S,
        ],
        np.float32,
    )

    # Every trip beside every stop that its rider might choose; few of those pairs are near each other.
    sizes = boardings.sizes[owner]
    trip = np.arange(len(trips)).repeat(sizes)
    cell = np.arange(len(trip)) + (boardings.ends[owner] - sizes.cumsum()).repeat(sizes)
    stop_at = stops[Row.EAST : Row.NORTH + 1].take(cell, axis=1)
    to_alight = _squared_m(stop_at, alight_at.repeat(sizes, axis=1))
    to_board = _squared_m(stop_at, board_at.repeat(sizes, axis=1))
    (near,) = (np.minimum(to_alight, to_board) < _TOO_FAR_M**2).nonzero()
    trip, cell, to_alight, to_board = trip[near], cell[near], to_alight[near], to_board[near]

    terms = by_trip.take(trip, axis=1)
    terms[: Own.TRIPS_NEARBY] *= (trips["alight"] & CODE_MASK)[trip] == stops[Row.CODE][cell]
    terms[Own.TRIPS_NEARBY : Own.BOARDED_NEARBY] *= _closeness(to_alight, _NEAR_M)
    terms[Own.BOARDED_NEARBY :: 2] *= _closeness(to_board, _NEAR_M)
    terms[Own.BOARDED_A_WALK_AWAY :: 2] *= _closeness(to_board, _WALK_M)
    for total, term in zip(sums, terms, strict=True):
        np.add.at(total, cell, term)
    return sums


def _squared_m(one: Singles, other: Singles) -> Singles:
    east, north = np.square(one - other)
    return east + north  # type: ignore[no-any-return]


def _closeness(squared_m: Singles, scale_m: float) -> Singles:
    """1 at the same place, a quarter at `scale_m`, and soon nothing."""
    return np.square(scale_m**2 / (scale_m**2 + squared_m))
