"""Every rule on the same cities, riders, traffic and drivers."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from itertools import pairwise

from replay.city.city import City
from replay.city.parameters import CityParameters
from replay.holding.advised import Adviser, Feed, FollowAdvice
from replay.holding.outcomes import HoldingTotals, added, measure
from replay.holding.rules import Drivers, KeepToTimetable, MinimumHeadway, Rule
from replay.holding.service import ControlledService
from state.context import Context
from state.errors import RidecastError
from state.settings import Settings

NO_CONTROL, TIMETABLE, ADVICE = "no control", "timetable", "ridecast"
# The minimum headways that are tried, as shares of the timetabled one.
SHARES = (0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)


def headway_rule(share: float) -> str:
    return f"minimum headway {share:.0%}"


@dataclass(frozen=True)
class HoldingStudy:
    """Each seed is a city. Its first day has no control and is not measured: Ridecast learns from it."""

    city: CityParameters
    make_adviser: Callable[[Context], Adviser]
    settings: Settings = field(default_factory=Settings)
    days: int = 1
    compliance: float = 0.7
    # A line is frequent if its peak headway is at most this.
    frequent_s: float = 600.0
    control_every: int = 1

    def run(self, seeds: Iterable[int]) -> "HoldingResults":
        results = HoldingResults()
        for seed in seeds:
            self._run_city(seed, results)
        return results

    def _run_city(self, seed: int, results: "HoldingResults") -> None:
        only_buses = replace(self.city, events=0, taxi_zones=0, metro_rides_per_weekday=0)
        city = City(replace(only_buses, seed=seed, days=self.days + 1))
        adviser, bunching = self._taught_adviser(city), self.settings.bunching
        for day in range(1, self.days + 1):
            service = ControlledService(city.bus_day(day), self.frequent_s, self.control_every)
            advised = FollowAdvice(service, adviser)
            rules: dict[str, Rule] = {NO_CONTROL: Rule(), TIMETABLE: KeepToTimetable(service)}
            rules |= {headway_rule(share): MinimumHeadway(service, share) for share in SHARES}
            for name, rule in (rules | {ADVICE: advised}).items():
                drivers = Drivers(service, rule, self.compliance, bunching.max_hold_s)
                moved = city.bus_day(day, drivers).movements
                results.by_seed[name].setdefault(seed, []).append(measure(service, moved, bunching.share))
            advised.poll(moved.departure_s.max() + 1)
            results.alerts.update(advised.opened)

    def _taught_adviser(self, city: City) -> Adviser:
        service = ControlledService(city.bus_day(0), self.frequent_s, self.control_every)
        if not service.frequent_lines:
            raise RidecastError(
                f"no line of this city runs every {self.frequent_s / 60:g} minutes or oftener; "
                "raise --frequent-min"
            )
        routes = dict.fromkeys((line.route_id for line in service.lines), ())
        settings = replace(
            self.settings,
            timezone=city.parameters.timezone,
            advice=replace(self.settings.advice, control_points=routes | service.control_points()),
            crowding=replace(self.settings.crowding, capacity=city.parameters.bus_capacity),
        )
        adviser = self.make_adviser(Context(settings, city.network, ("arrivals", "crowding")))
        feed, moved = Feed(service), service.day.movements
        for call in service.is_frequent.nonzero()[0].tolist():
            feed.add(call, moved.departure_s[call])
        end_s = moved.departure_s.max() + 1
        adviser(feed.until(end_s, moved), service.day.origin + end_s)
        return adviser


class HoldingResults:
    def __init__(self) -> None:
        # By rule, then seed: each day's totals.
        self.by_seed: dict[str, dict[int, list[HoldingTotals]]] = defaultdict(dict)
        # Those opened under Ridecast's advice, by kind.
        self.alerts: Counter[str] = Counter()

    def totals(self, rule: str) -> HoldingTotals:
        return added(day for days in self.by_seed[rule].values() for day in days)

    def figures(self) -> dict[str, dict[str, float]]:
        return {rule: self.totals(rule).figures() for rule in self.by_seed}

    def headway_holding_for_same_wait(self) -> float | None:
        """The least holding a trip with which a minimum headway matches Ridecast's wait, if any does."""
        figures = self.figures()
        wait_s, tried = figures[ADVICE]["wait_s"], [NO_CONTROL, *map(headway_rule, SHARES)]
        points = [(figures[rule]["wait_s"], figures[rule]["holding_s_per_trip"]) for rule in tried]
        if points[0][0] <= wait_s:
            return 0.0
        for (longer_s, less_s), (shorter_s, more_s) in pairwise(points):
            if shorter_s <= wait_s:
                return less_s + (more_s - less_s) * (longer_s - wait_s) / (longer_s - shorter_s)
        return None
