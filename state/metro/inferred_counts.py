"""Flows and exits by window, from a day of inferred trips."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from state.arrays import Ints, totals
from state.metro.arrays import normalised
from state.metro.entry_chains import UNKNOWN, InferredTrips
from state.metro.pairs import Pairs
from state.metro.windows import WINDOW_S
from state.scoring.task import Floats


def counts_by_window(
    trips: InferredTrips,
    pair: Ints,
    window: Ints,
    pairs: Pairs,
    travel_s: Floats,
    stations: int,
    numbers: range,
) -> Iterator[tuple[int, Floats, Floats]]:
    """Each of these windows' number, its trips by pair, and its exits by station.

    `pair` and `window` are by trip, and `travel_s` is by pair. Riders whose destination is unknown are
    shared out as the others from their station were.
    """
    is_known = trips.destination != UNKNOWN
    shares = normalised(
        totals(pair[is_known], trips.riders[is_known], len(pairs)) + pairs.trips, pairs.origin
    )
    # A window's riders enter evenly, so they leave over two later windows.
    lag, part = np.divmod(travel_s / WINDOW_S, 1)
    cells, longest = lag.astype(np.int64) * stations + pairs.destination, int(lag.max(initial=0)) + 2
    coming = np.zeros(longest * stations)
    order = window.argsort(kind="stable")
    edges = window[order].searchsorted([*numbers, numbers.stop])
    for number, (start, end) in zip(numbers, pairwise(edges), strict=True):
        known, unknown = (order[start:end][is_known[order[start:end]] == wanted] for wanted in (True, False))
        flows = totals(pair[known], trips.riders[known], len(pairs))
        flows += totals(trips.origin[unknown], trips.riders[unknown], stations)[pairs.origin] * shares
        coming += totals(cells, flows * (1 - part), len(coming))
        coming += totals(cells + stations, flows * part, len(coming))
        yield number, flows, coming[:stations]
        coming = np.append(coming[stations:], np.zeros(stations))
