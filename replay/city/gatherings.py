"""Concerts and matches: where and when they are, and the visitors who come by bus."""

from typing import NamedTuple

import numpy as np

from replay.city.arrays import Floats
from replay.city.journeys import EVENT, SECONDS_PER_STOP, Journeys, Plans, joined
from replay.city.parameters import CityParameters, Stream
from replay.city.people import CASH, People, surely_over_s
from replay.city.streets import Streets, distances_m
from state.calendar import HOUR_S

_LONGEST_WALK_M = 550.0
_WALK_M_S = 1.3
_LEAST_APART_M = 1_500.0
_OUT_OF_TOWN = 0.12  # share of visitors whose card is never seen on another day
_RETURNS_BY_BUS = 0.8
# Crowds follow the size of the city, up to what the buses to one venue could carry.
_LARGEST_CITY_RIDES = 40_000


class Size(NamedTuple):
    name: str
    share_of_rides: tuple[float, float]  # visitors over a weekday's rides, from and to
    doors_open_s: float  # how long before the start the first visitors arrive


LARGE = Size("large", (0.045, 0.07), 3.0 * HOUR_S)
SMALL = Size("small", (0.012, 0.02), 2.0 * HOUR_S)


class Gathering(NamedTuple):
    day: int
    start_s: float
    end_s: float
    place: int
    xy_m: Floats
    size: Size
    attendees: int  # who set out for it by bus


def plan_gatherings(parameters: CityParameters, streets: Streets, journeys: Journeys) -> list[Gathering]:
    """Large and small by turns, on different days while there are enough, at well-served places."""
    random = parameters.random(Stream.EVENTS)
    places_xy_m = streets.place_xy_m
    service = np.bincount(journeys.to_stop // 2, journeys.buses_per_hour)
    gatherings: list[Gathering] = []
    days = np.resize(random.permutation(parameters.event_days), parameters.event_count)
    for number, day in enumerate(days.tolist()):
        size = SMALL if number % 2 else LARGE
        weights = service ** (2 if size is LARGE else 1)
        for other in gatherings:
            if other.day == day:
                weights = weights * np.where(distances_m(places_xy_m, other.xy_m) < _LEAST_APART_M, 1e-9, 1)
        place = int(random.choice(len(weights), p=weights / weights.sum()))
        bearing = random.uniform(0, 2 * np.pi)
        xy_m = places_xy_m[place] + random.uniform(60, 250) * np.array([np.cos(bearing), np.sin(bearing)])
        weekend = (parameters.first_date.weekday() + day) % 7 >= 5
        start_s = 1_800.0 * int(random.integers(28 if weekend else 37, 41))
        end_s = start_s + 900.0 * int(random.integers(6, 11))
        rides = min(parameters.rides_per_weekday, _LARGEST_CITY_RIDES)
        attendees = max(1, round(rides * random.uniform(*size.share_of_rides)))
        gatherings.append(Gathering(day, start_s, end_s, place, xy_m, size, attendees))
    return sorted(gatherings, key=lambda gathering: (gathering.day, gathering.start_s))


class Visitors:
    def __init__(
        self, parameters: CityParameters, streets: Streets, journeys: Journeys, people: People
    ) -> None:
        self._parameters, self._streets, self._journeys, self._people = parameters, streets, journeys, people

    def added_to(self, plans: Plans, day: int, gatherings: list[Gathering]) -> Plans:
        """The day's plans once visitors have dropped what clashes with their event."""
        random = self._parameters.random(Stream.VISITORS, day)
        first_stranger = self._parameters.cards + day * _LARGEST_CITY_RIDES
        for gathering in gatherings:
            out = self._arrivals(random, gathering, plans, first_stranger)
            first_stranger += gathering.attendees
            leaves_s = np.maximum(gathering.end_s + random.gamma(2, 420, len(out.card)), surely_over_s(out))
            back = out.reversed(leaves_s).pick(random.random(len(out.card)) < _RETURNS_BY_BUS)

            holders = out.pick((out.card != CASH) & (out.card < self._parameters.cards))
            # The last entry stands for cash and for cards from out of town.
            away_from_s = np.full(self._parameters.cards + 1, np.inf)
            away_from_s[holders.card] = holders.ready_s
            free = surely_over_s(plans) < away_from_s[np.minimum(plans.card, self._parameters.cards)]
            plans = joined(plans.pick(free), out, back)
        return plans

    def _arrivals(
        self, random: np.random.Generator, gathering: Gathering, plans: Plans, stranger: int
    ) -> Plans:
        journeys, count = self._journeys, gathering.attendees
        walk_m = distances_m(self._streets.stop_xy_m, gathering.xy_m)
        useful = (walk_m[journeys.to_stop] < _LONGEST_WALK_M) & (walk_m[journeys.from_stop] > _LONGEST_WALK_M)
        options = np.flatnonzero(useful).astype(np.int32)
        origin = journeys.from_stop[options] // 2
        appeal = journeys.buses_per_hour[options] * np.exp(-walk_m[journeys.to_stop[options]] / 150)
        residents = np.bincount(self._people.home, minlength=len(walk_m) // 2)
        weights = (1 + residents[origin]) * appeal / np.bincount(origin, appeal)[origin]
        journey = random.choice(options, count, p=weights / weights.sum())

        cards = np.arange(stranger, stranger + count, dtype=np.int32)
        local = random.random(count) >= _OUT_OF_TOWN
        homes, taken = journeys.from_stop[journey] // 2, plans.card[plans.purpose == EVENT]
        for place in np.unique(homes):
            neighbours = random.permutation(np.setdiff1d(np.flatnonzero(self._people.home == place), taken))
            seats = np.flatnonzero(local & (homes == place))[: len(neighbours)]
            cards[seats] = neighbours[: len(seats)]
        cards[random.random(count) < self._parameters.cash_riders] = CASH

        early_s = gathering.size.doors_open_s * random.beta(1.8, 2.4, count)
        travel_s = (
            300 + SECONDS_PER_STOP * journeys.stops[journey] + walk_m[journeys.to_stop[journey]] / _WALK_M_S
        )
        return journeys.plans(cards, journey, gathering.start_s - early_s - travel_s, EVENT)
