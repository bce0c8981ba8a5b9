"""Taxi pick-ups by zone: a daily shape, swings from day to day and hour to hour, and event surges."""

import numpy as np
import pyarrow as pa

from replay.city.arrays import Floats, bump, drift
from replay.city.gatherings import Gathering
from replay.city.parameters import MAX_DAYS, CityParameters, Stream
from replay.city.streets import Streets, distances_m
from state.calendar import DAY_S, HOUR_S

_STEP_S = 300
_TAXIS_PER_ATTENDEE = 0.35


class Taxis:
    def __init__(self, parameters: CityParameters, streets: Streets) -> None:
        self._parameters = parameters
        random = parameters.random(Stream.TAXIS)
        places_xy_m = streets.place_xy_m
        # Each rank is as far as can be from those before it, starting in a town centre.
        ranks = [int(streets.centrality.argmax())]
        gap_m = distances_m(places_xy_m, places_xy_m[ranks[0]])
        while len(ranks) < parameters.taxi_zones:
            ranks.append(int(gap_m.argmax()))
            gap_m = np.minimum(gap_m, distances_m(places_xy_m, places_xy_m[ranks[-1]]))
        ranks = ranks[: parameters.taxi_zones]
        self.zone_ids = [f"Z{zone + 1:02}" for zone in range(len(ranks))]
        self.xy_m = places_xy_m[ranks] + 60.0
        self._nightlife = np.clip(streets.centrality[ranks] + random.uniform(0, 0.4, len(ranks)), 0, 1)
        size = (1 + 3 * streets.centrality[ranks]) * random.lognormal(0, 0.6, len(ranks))
        self._per_day = parameters.pickups_per_day * size / size.sum()
        citywide = drift(random, MAX_DAYS, 1, 0.1, memory_steps=2)
        self._by_day = citywide + drift(random, MAX_DAYS, len(ranks), 0.08, memory_steps=10)

    def pickups(self, day: int, span: tuple[int, int], origin: int, gatherings: list[Gathering]) -> pa.Table:
        """Those from midnight to midnight (`span`). The service day's times count from `origin`."""
        random = self._parameters.random(Stream.TAXIS, day)
        steps = np.arange(*span, _STEP_S)
        hours = (steps - origin + _STEP_S / 2) / HOUR_S
        level = self._by_day[day] + drift(random, len(steps), 1, 0.08, memory_steps=30)
        level = level + drift(random, len(steps), len(self.zone_ids), 0.12, memory_steps=12)
        weekday = (self._parameters.first_date.weekday() + day) % 7
        rates = self._per_day * self._shape(hours, weekday) * np.exp(level) * _STEP_S / DAY_S
        for gathering in gatherings if self.zone_ids else ():
            leaving = bump(hours, gathering.end_s / HOUR_S + 0.35, 0.25)
            zone = distances_m(self.xy_m, gathering.xy_m).argmin()
            rates[:, zone] += _TAXIS_PER_ATTENDEE * gathering.attendees * leaving / leaving.sum()
        step, zones = np.unravel_index(
            np.repeat(np.arange(rates.size), random.poisson(rates).ravel()), rates.shape
        )
        times = steps[step] + random.integers(_STEP_S, size=len(step))
        order = np.lexsort((zones, times))
        return pa.table(
            {
                "event_timestamp": pa.array(times[order], pa.timestamp("s", self._parameters.timezone)),
                "zone_id": pa.array(self.zone_ids, pa.string()).take(zones[order]),
                "pickups": np.ones(len(order), dtype=np.int32),
            }
        )

    def _shape(self, hours: Floats, weekday: int) -> Floats:
        """Demand by step and zone, about 1 on average. Suburbs are busy early, centres late."""
        if weekday >= 5:
            suburb = 0.2 + 1.3 * bump(hours, 13, 3.2) + 0.8 * bump(hours, 19, 2)
        else:
            suburb = 0.15 + 2 * bump(hours, 8, 1.2) + 0.9 * bump(hours, 13, 3.5) + 0.9 * bump(hours, 18.5, 2)
        centre = 0.2 + 0.9 * bump(hours, 12.5, 3) + 1.7 * bump(hours, 18.5, 2.3)
        centre += (1.8 if weekday in (4, 5) else 0.5) * bump(hours, 24, 2)
        centre += (1.8 if weekday in (5, 6) else 0.5) * bump(hours, 0, 2)
        return np.outer(suburb, 1 - self._nightlife) + np.outer(centre, self._nightlife)
