"""A metro's days, as gate taps and as the truth behind them."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from datetime import date
from pathlib import Path

import numpy as np

from replay.metro.choice import RouteChoice
from replay.metro.counts import CountedRiders
from replay.metro.journeys import Journeys, travel
from replay.metro.layout import SMALL_PLAN, Layout, Point, grid_layout, layout_of
from replay.metro.riders import CATEGORIES, Commuters, Demand
from replay.metro.trains import run_trains, timetable_s
from state.calendar import DAY_S, Calendar
from state.events import Tap
from state.network import Network


class MetroSimulator:
    """A day depends only on the seed and its date.

    >>> metro = commuter_metro((1.3, 103.8), Calendar("Asia/Singapore"), trips_per_day=200)
    >>> taps, truth = next(metro.days([date(2024, 3, 4)]))
    >>> len(taps) == 2 * len(truth.route), taps[0].mode
    (True, 'metro')
    """

    def __init__(self, layout: Layout, demand: Demand, calendar: Calendar, seed: int = 0) -> None:
        self.layout = layout
        self.choice = RouteChoice(layout)
        self._demand = demand
        self._calendar = calendar
        self._seed = seed
        self._planned_s = [timetable_s(layout, service) for service in layout.services]

    def journeys(self, day: date) -> Journeys:
        rng = np.random.default_rng([self._seed, day.toordinal()])
        riders = self._demand.riders(day, rng)
        departures_s = [run_trains(planned_s, rng) for planned_s in self._planned_s]
        origin_time = self._calendar.service_origin(day.isoformat())
        return travel(self.layout, self.choice, riders, departures_s, origin_time, rng)

    def days(self, days: Sequence[date]) -> Iterator[tuple[list[Tap], Journeys]]:
        """Each day's taps and truth. Taps past midnight come with the next day, so all are in order."""
        held: list[Tap] = []
        for day in days:
            journeys = self.journeys(day)
            taps = sorted(held + gate_taps(journeys, day), key=Tap.sort_key)
            midnight = np.inf if day == days[-1] else journeys.origin_time + DAY_S
            cut = bisect_left(taps, midnight, key=lambda tap: tap.time)
            held = taps[cut:]
            yield taps[:cut], journeys


def gate_taps(journeys: Journeys, day: date) -> list[Tap]:
    """Every entry, then every exit, in whole seconds. A token is the card id itself, not its hash."""
    riders, names, service_date = journeys.riders, journeys.layout.station_ids, day.isoformat()
    cards = [b"MC%d" % card for card in riders.card.tolist()]
    categories = [CATEGORIES[category] for category in riders.category.tolist()]
    gates = ((False, riders.second, riders.origin), (True, journeys.exit_second, riders.destination))
    taps = []
    for is_exit, second, station in gates:
        prefix = f"m{day:%y%m%d}{'x' if is_exit else 'e'}"
        columns = (np.floor(journeys.origin_time + second).tolist(), station.tolist(), cards, categories)
        taps += [
            Tap(
                time,
                is_exit,
                names[at],
                card,
                f"{prefix}{trip}",
                "",
                "",
                "",
                "",
                service_date,
                category,
                1,
                "metro",
            )
            for trip, (time, at, card, category) in enumerate(zip(*columns, strict=True))
        ]
    return taps


def commuter_metro(
    centre: tuple[float, float],
    calendar: Calendar,
    trips_per_day: int = 3_000,
    seed: int = 0,
    plan: tuple[tuple[Point, ...], ...] = SMALL_PLAN,
) -> MetroSimulator:
    """A made-up metro around a (latitude, longitude), with made-up riders."""
    layout = grid_layout(centre, plan)
    return MetroSimulator(layout, Commuters(layout, trips_per_day, seed), calendar, seed)


def counted_metro(
    counts: Path, network: Network, calendar: Calendar, sample: float = 1.0, seed: int = 0
) -> tuple[MetroSimulator, list[date]]:
    """Real counts on a real network with made-up trains, and the days that the counts cover."""
    layout = layout_of(network)
    demand = CountedRiders(counts, layout, network, calendar, sample)
    return MetroSimulator(layout, demand, calendar, seed), demand.days
