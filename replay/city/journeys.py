"""Where one can go on one bus, and how people choose among those journeys."""

from typing import NamedTuple

import numpy as np

from replay.city.arrays import Flags, Floats, Ints
from replay.city.streets import Streets

# Generous, for planning one's day: it includes the dwell and usual traffic.
SECONDS_PER_STOP = 85


class Plans(NamedTuple):
    """Rides that people mean to take, in parallel arrays."""

    card: Ints
    from_stop: Ints
    to_stop: Ints
    ready_s: Floats  # when the rider reaches the stop
    stops: Ints  # the length of the ride
    purpose: Ints  # an index of PURPOSES
    is_transfer: Flags  # it goes on from the plan before it, as soon as that bus has arrived

    def pick(self, which: Ints | np.typing.NDArray[np.bool_ | np.intp]) -> "Plans":
        return Plans._make(column[which] for column in self)

    def reversed(self, ready_s: Floats) -> "Plans":
        return self._replace(from_stop=self.to_stop ^ 1, to_stop=self.from_stop ^ 1, ready_s=ready_s)


PURPOSES = ("commute", "outing", "event")
COMMUTE, OUTING, EVENT = range(3)


def joined(*parts: Plans) -> Plans:
    return Plans._make(np.concatenate(columns) for columns in zip(*parts, strict=True))


class Journeys:
    """Every pair of stops on a line, in parallel arrays ordered by the place where they start."""

    def __init__(self, streets: Streets) -> None:
        parts = []
        for line in streets.lines:
            board, alight = np.triu_indices(len(line.stops), k=1)
            per_hour = np.full(len(board), round(3_600 / line.peak_headway_s))
            parts.append(np.stack([line.stops[board], line.stops[alight], alight - board, per_hour]))
        table = np.concatenate(parts, axis=1).astype(np.int32)
        table = table[:, np.argsort(table[0] // 2, kind="stable")]
        self.from_stop: Ints = table[0]
        self.to_stop: Ints = table[1]
        self.stops: Ints = table[2]
        self.buses_per_hour: Ints = table[3]

    def plans(self, card: Ints, journey: Ints, ready_s: Floats, purpose: int) -> Plans:
        purposes = np.full(len(card), purpose, dtype=np.int32)
        ends, is_transfer = (self.from_stop[journey], self.to_stop[journey]), np.zeros(len(card), dtype=bool)
        return Plans(card, *ends, ready_s, self.stops[journey], purposes, is_transfer)


class Gravity:
    """Chooses journeys by the pull of their end, their service and their length. Short ones are walked."""

    def __init__(self, journeys: Journeys, pull: Floats, usual_stops: float) -> None:
        length = journeys.stops**1.5 * np.exp(-2 * journeys.stops / usual_stops)
        weights = pull[journeys.to_stop // 2] * journeys.buses_per_hour * length
        origin = journeys.from_stop // 2
        # Each place's shares add up to 1, so place p owns the stretch from p to p + 1.
        self._bounds = np.cumsum(weights / np.bincount(origin, weights)[origin])

    def draw(self, random: np.random.Generator, places: Ints) -> Ints:
        spot = places + random.uniform(1e-6, 1 - 1e-6, len(places))
        return np.searchsorted(self._bounds, spot).astype(np.int32)
