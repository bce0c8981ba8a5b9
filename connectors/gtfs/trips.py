"""Trips with their stop times and frequencies."""

import math
from collections import defaultdict
from collections.abc import Mapping
from itertools import accumulate, pairwise
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from connectors.gtfs.table import Table, code, number
from connectors.rows.cells import doubtful_mark, ungrouped
from connectors.tables.limits import MAX_STOPS_PER_TRIP
from state.calendar import DAY_S
from state.errors import RidecastError
from state.network import Stop, distance_m
from state.timetable import Frequency, Trip, clock_seconds

# Each run is held in an index, and a few rows of frequencies.txt can describe billions.
MAX_FREQUENCY_RUNS = 2_000_000
_MAX_SEQUENCE = 2**32 - 1  # what GTFS-Realtime can carry

T = TypeVar("T")


def read_trips(
    trips: Table, stop_times: Table, frequencies: Table, stops: Mapping[str, Stop]
) -> dict[str, Trip]:
    """Every usable trip. One that is not is left out whole, with a warning that gives the cause."""
    columns = ("trip_id", "route_id", "direction_id", "service_id", "shape_id", "block_id")
    described = {row[0]: row[1:] for row in trips.rows(*columns)}
    repeats = _read_frequencies(frequencies)
    calls = _Calls(stop_times, stops)
    usable = {}
    for trip_id, rows in stop_times.groups("trip_id", calls.sequences):
        fault = calls.fault(rows) if trip_id and trip_id in described else "its trip is not in trips.txt"
        if fault:
            stop_times.skip(fault, trip_id, len(rows))
            continue
        route_id, direction_id, service_id, shape_id, block_id = described[trip_id]
        usable[trip_id] = Trip(
            route_id,
            code(direction_id),
            service_id,
            *calls.of_trip(rows),
            shape_id,
            repeats.get(trip_id, ()),
            block_id,
            waits_s=calls.waits_s(rows),
            timepoints=calls.timepoints(rows),
            no_pickup=calls.indexes(calls.no_pickup[rows]),
            no_drop_off=calls.indexes(calls.no_drop_off[rows]),
        )
    return usable


def _time_s(text: str) -> float:
    seconds = clock_seconds(text)
    return math.nan if seconds is None else seconds


class _Calls:
    """The columns of stop_times.txt, from which one trip at a time is cut."""

    def __init__(self, table: Table, stops: Mapping[str, Stop]) -> None:
        self._stops = stops
        self._stop_ids = table.texts("stop_id")
        self.sequences = table.numbers("stop_sequence")
        arrivals, departures = (table.numbers(name, _time_s) for name in ("arrival_time", "departure_time"))
        self._arrivals = np.where(np.isnan(arrivals), departures, arrivals)
        self._departures = np.where(np.isnan(departures), arrivals, departures)
        self._is_numbered = (self.sequences >= 0) & (self.sequences <= _MAX_SEQUENCE)
        self._is_numbered &= self.sequences == np.floor(self.sequences)
        self._is_timepoint = (table.numbers("timepoint") != 0) & ~np.isnan(self._arrivals)
        self.no_pickup, self.no_drop_off = (
            table.numbers(f"{way}_type") == 1 for way in ("pickup", "drop_off")
        )
        self._shared: dict[object, object] = {}

    def fault(self, rows: NDArray[np.intp]) -> str:
        if len(rows) < 2:
            return "its trip has only one stop"
        if len(rows) > MAX_STOPS_PER_TRIP:
            return f"its trip has more than {MAX_STOPS_PER_TRIP} stops"
        if not self._is_numbered[rows].all():
            return "a stop_sequence of its trip is not a whole number from 0"
        if len(set(self.sequences[rows].tolist())) < len(rows):
            return "its trip uses a stop_sequence twice"
        if "" in self._stop_ids[rows].tolist():
            return "its trip has a call with no stop_id"
        if math.isnan(self._arrivals[rows[0]] + self._arrivals[rows[-1]]):
            return "the first or last stop of its trip has no HH:MM:SS time"
        return ""

    def of_trip(
        self, rows: NDArray[np.intp]
    ) -> tuple[tuple[str, ...], tuple[int, ...], int, tuple[int, ...]]:
        stop_ids = self._share(tuple(self._stop_ids[rows].tolist()))
        start_s = self._departures[rows[0]]
        offsets_s = self._arrivals[rows] - start_s
        offsets_s[0] = 0
        # Some feeds write 00:10:00 where they mean 24:10:00.
        offsets_s[offsets_s < -DAY_S / 2] += DAY_S
        untimed = np.isnan(offsets_s)
        if untimed.any():
            along = self._spacing(stop_ids)
            offsets_s[untimed] = np.interp(along[untimed], along[~untimed], offsets_s[~untimed]).round()
        return (
            stop_ids,
            self._share(tuple(self.sequences[rows].astype(np.int64).tolist())),
            int(start_s),
            self._share(tuple(np.maximum.accumulate(offsets_s).astype(np.int64).tolist())),
        )

    def waits_s(self, rows: NDArray[np.intp]) -> tuple[int, ...]:
        waits_s = np.fmax(self._departures[rows] - self._arrivals[rows], 0)
        # The time at the first stop is already its departure, and no bus leaves the last.
        waits_s[0] = waits_s[-1] = 0
        return self._share(tuple(waits_s.astype(np.int64).tolist())) if waits_s.any() else ()

    def timepoints(self, rows: NDArray[np.intp]) -> tuple[int, ...]:
        is_timepoint = self._is_timepoint[rows]
        return () if is_timepoint.all() else self.indexes(is_timepoint)

    def indexes(self, is_marked: NDArray[np.bool_]) -> tuple[int, ...]:
        return self._share(tuple(is_marked.nonzero()[0].tolist()))

    def _spacing(self, stop_ids: tuple[str, ...]) -> NDArray[np.float64]:
        """Metres to each stop in straight lines, or even steps where a stop has no position."""
        stops = [self._stops.get(stop_id, Stop()) for stop_id in stop_ids]
        points = [(stop.lat, stop.lon) for stop in stops if stop.lat is not None and stop.lon is not None]
        if len(points) < len(stops):
            return np.arange(len(stops), dtype=np.float64)
        return np.array([0.0, *accumulate(max(distance_m(a, b), 1.0) for a, b in pairwise(points))])

    def _share(self, value: T) -> T:
        return self._shared.setdefault(value, value)  # type: ignore[return-value]


def _read_frequencies(table: Table) -> dict[str, tuple[Frequency, ...]]:
    by_trip = defaultdict(list)
    runs = 0
    for trip_id, start, end, headway, exact in table.rows(
        "trip_id", "start_time", "end_time", "headway_secs", "exact_times"
    ):
        start_s, end_s, headway_s = clock_seconds(start), clock_seconds(end), number(headway)
        if headway_s < 10 and doubtful_mark(headway):  # 1,800 is half an hour
            headway_s = number(ungrouped(headway))
        if start_s is None or end_s is None or end_s <= start_s or not headway_s >= 1:
            table.skip("it needs a start_time before its end_time, and headway_secs above 0", trip_id)
            continue
        by_trip[trip_id].append(Frequency(start_s, end_s, int(headway_s), code(exact) == "1"))
        runs += len(range(start_s, end_s, int(headway_s)))
    if runs > MAX_FREQUENCY_RUNS:
        raise RidecastError(f"{table.name}: it describes {runs:,} runs; the limit is {MAX_FREQUENCY_RUNS:,}.")
    return {trip_id: tuple(sorted(frequencies)) for trip_id, frequencies in by_trip.items()}
