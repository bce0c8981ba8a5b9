"""A city, built once from its seed and then run one day at a time."""

from collections.abc import Iterator
from datetime import datetime, time, timedelta
from functools import cached_property
from typing import NamedTuple

import pandas as pd
import pyarrow as pa

from replay.city.buses import Control, run_buses
from replay.city.fare_boxes import as_recorded
from replay.city.gatherings import Visitors, plan_gatherings
from replay.city.journeys import Journeys
from replay.city.metro import add_metro, gate_table, merged_taps, true_loads
from replay.city.network import describe_network
from replay.city.parameters import CityParameters, Stream
from replay.city.people import People
from replay.city.positions import positions
from replay.city.schedule import plan_service
from replay.city.streets import lay_streets
from replay.city.tables import BusDay
from replay.city.taxis import Taxis
from replay.city.traffic import Traffic
from replay.city.transfers import Transfers
from replay.metro.simulator import commuter_metro, gate_taps
from state.calendar import SATURDAY, Calendar
from state.network import Network


class Table(NamedTuple):
    """One day's rows of one file, in time order."""

    name: str  # its path in the output folder
    rows: pa.Table


TAPS, STOP_VISITS, PICKUPS = "taps.jsonl", "stop_visits.jsonl", "pickups.jsonl"
POSITIONS = "vehicle_locations.jsonl"
TRUE_RIDES, TRUE_VISITS = "truth/rides.parquet", "truth/stop_visits.parquet"
TRUE_METRO_LOADS = "truth/metro_loads.parquet"


class City:
    def __init__(self, parameters: CityParameters) -> None:
        self.parameters = parameters
        self._calendar = Calendar(parameters.timezone)
        self._dates = [parameters.first_date + timedelta(day) for day in range(parameters.days)]
        self._streets = streets = lay_streets(parameters)
        weekends = sorted({date.weekday() >= SATURDAY for date in self._dates})
        self._schedules = {weekend: plan_service(parameters, streets, weekend) for weekend in weekends}
        journeys = Journeys(streets)
        self._people = People(parameters, streets, journeys)
        self._gatherings = plan_gatherings(parameters, streets, journeys)
        self._visitors = Visitors(parameters, streets, journeys, self._people)
        self._transfers = Transfers(parameters, streets, journeys, self._people.home)
        self._traffic = Traffic(parameters, streets)
        self._taxis = Taxis(parameters, streets)
        rides = parameters.metro_rides_per_weekday
        self._metro = (
            commuter_metro(parameters.centre, self._calendar, rides, parameters.seed) if rides else None
        )

    @cached_property
    def network(self) -> Network:
        network = describe_network(
            self.parameters, self._streets, list(self._schedules.values()), self._taxis
        )
        if self._metro:
            add_metro(network, self._metro.layout, self.parameters)
        return network

    def known_events(self) -> pd.DataFrame:
        rows = []
        for number, gathering in enumerate(self._gatherings, start=1):
            start, end = (
                datetime.fromtimestamp(self._origin(gathering.day) + at_s, self._calendar.zone).isoformat()
                for at_s in (gathering.start_s, gathering.end_s)
            )
            name = f"Event {number} at {self._streets.stop_names[2 * gathering.place]}"
            lat, lon = self._streets.position(gathering.xy_m)
            rows.append((name, start, end, lat, lon, gathering.size.name, gathering.attendees))
        return pd.DataFrame(
            rows, columns=["name", "start_time", "end_time", "lat", "lon", "size", "attendees"]
        )

    def tables(self) -> Iterator[Table]:
        for day in range(self.parameters.days):
            yield from self._tables(day)

    def _tables(self, day: int) -> Iterator[Table]:
        """Each is made when asked for, so that a writer holds one at a time."""
        buses = self.bus_day(day)
        if self._metro:
            date, timezone = self._dates[day], self.parameters.timezone
            journeys = self._metro.journeys(date)
            gates = gate_table(gate_taps(journeys, date), timezone)
            yield self._taps(merged_taps(buses.taps(), gates), day)
            yield Table(TRUE_METRO_LOADS, true_loads(journeys, date, timezone))
        else:
            yield self._taps(buses.taps(), day)
        yield Table(STOP_VISITS, buses.stop_visits())
        if self.parameters.days - day <= self.parameters.position_days:
            yield Table(POSITIONS, positions(buses))
        yield Table(TRUE_RIDES, buses.true_rides())
        yield Table(TRUE_VISITS, buses.true_visits())
        if self.parameters.taxi_zones:
            gatherings = [gathering for gathering in self._gatherings if gathering.day == day]
            span = self._midnight(day), self._midnight(day + 1)
            yield Table(PICKUPS, self._taxis.pickups(day, span, self._origin(day), gatherings))

    def _taps(self, taps: pa.Table, day: int) -> Table:
        return Table(TAPS, as_recorded(taps, self.parameters, self._streets, day))

    def bus_day(self, day: int, control: Control | None = None) -> BusDay:
        """Riders, traffic and drivers are the same under any control."""
        parameters, streets, date = self.parameters, self._streets, self._dates[day]
        weekend = date.weekday() >= SATURDAY
        gatherings = [gathering for gathering in self._gatherings if gathering.day == day]
        plans = self._visitors.added_to(self._people.plans(day, weekend), day, gatherings)
        if parameters.transfers:
            plans = self._transfers.added_to(plans)
        crowds = [
            (event.place, at_s) for event in gatherings for at_s in (event.start_s - 1_800, event.end_s + 900)
        ]
        slowdown = self._traffic.slowdown(day, weekend, crowds)
        schedule, random = self._schedules[weekend], parameters.random(Stream.BUSES, day)
        movements = run_buses(random, streets, schedule, plans, slowdown, parameters.bus_capacity, control)
        categories = self._people.category
        return BusDay(parameters, streets, schedule, movements, categories, day, str(date), self._origin(day))

    def _origin(self, day: int) -> int:
        return int(self._calendar.service_origin(str(self._dates[day])))

    def _midnight(self, day: int) -> int:
        date = self.parameters.first_date + timedelta(day)
        return int(datetime.combine(date, time(), self._calendar.zone).timestamp())
