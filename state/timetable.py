"""Scheduled trips, and the days on which they run."""

import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import date
from functools import cached_property
from operator import itemgetter
from typing import NamedTuple

from state.calendar import DAY_S, HOUR_S, Calendar
from state.stored import stored

_CLOCK = re.compile(r"\s*(\d{1,3}):(\d{1,3})(?::(\d{1,3}))?\s*")
_CACHED_DATES = 16
_CACHED_RUNS = 8_192


@stored("scheduled_run")
class ScheduledRun(NamedTuple):
    """One trip on one service date, with POSIX times. The time at the first stop is its departure."""

    service_date: str
    trip_id: str
    start_time: str  # HH:MM:SS for a run of a frequency-based trip, else empty
    route_id: str
    direction_id: str
    stop_ids: tuple[str, ...]
    sequences: tuple[int, ...]
    arrivals: tuple[float, ...]
    # Beside `arrivals`, or empty if the trip waits nowhere.
    departures: tuple[float, ...] = ()
    block_id: str = ""
    # False for a run of a trip that promises only a headway: its times say how long it takes, not when.
    is_exact: bool = True


@stored("service")
class Service(NamedTuple):
    """The dates of one GTFS service, as YYYY-MM-DD. Monday is weekday 0."""

    weekdays: frozenset[int] = frozenset()
    first_date: str = ""
    last_date: str = ""
    added: frozenset[str] = frozenset()
    removed: frozenset[str] = frozenset()

    def runs_on(self, service_date: str) -> bool:
        if service_date in self.added:
            return True
        return (
            self.first_date <= service_date <= self.last_date
            and service_date not in self.removed
            and date.fromisoformat(service_date).weekday() in self.weekdays
        )


@stored("frequency")
class Frequency(NamedTuple):
    """A trip repeats from `start_s` until before `end_s`."""

    start_s: int
    end_s: int
    headway_s: int
    exact: bool = False  # False: only the headway is promised, and runs start at times of their own


@stored("trip")
class Trip(NamedTuple):
    """A GTFS trip. Equal tuples are shared between trips, which keeps a large timetable small."""

    route_id: str
    direction_id: str
    service_id: str
    stop_ids: tuple[str, ...]
    sequences: tuple[int, ...]
    start_s: int  # the first departure, in seconds from the origin of the service date
    offsets_s: tuple[int, ...]  # from then to the arrival at each stop
    shape_id: str = ""
    frequencies: tuple[Frequency, ...] = ()
    block_id: str = ""
    waits_s: tuple[int, ...] = ()  # from arrival to departure at each stop; empty if it waits nowhere
    # Indexes of the stops whose times are exact. Empty if the feed does not set any apart.
    timepoints: tuple[int, ...] = ()
    # Indexes of the stops at which nobody may board, and at which nobody may alight.
    no_pickup: tuple[int, ...] = ()
    no_drop_off: tuple[int, ...] = ()

    def starts_s(self, *, only_exact: bool = False) -> Iterator[int]:
        if not self.frequencies:
            yield self.start_s
        for frequency in self.frequencies:
            if frequency.exact or not only_exact:
                yield from range(frequency.start_s, frequency.end_s, frequency.headway_s)

    def is_exact(self, start_s: int) -> bool:
        """Whether a run that starts then keeps to a timetable, and not just to a headway."""
        begun = [frequency for frequency in self.frequencies if frequency.start_s <= start_s]
        return (begun or self.frequencies)[-1].exact if self.frequencies else True

    def serves(self, call: int) -> bool:
        """False at a stop that the bus only passes through."""
        return call not in self.no_pickup or call not in self.no_drop_off

    def serves_stop(self, stop_id: str) -> bool:
        """False if the trip has the stop, and only ever passes through it."""
        calls = [call for call, listed in enumerate(self.stop_ids) if listed == stop_id]
        return not calls or any(map(self.serves, calls))


def clock_seconds(text: str) -> int | None:
    """Seconds of a GTFS time, or None for text that is not one.

    >>> clock_seconds("28:10:00"), clock_seconds("5:07"), clock_seconds("noon")
    (101400, 18420, None)
    """
    if not (found := _CLOCK.fullmatch(text)):
        return None
    hours, minutes, seconds = map(int, found.groups("0"))
    return hours * HOUR_S + minutes * 60 + seconds if minutes < 60 and seconds < 60 else None


def clock_text(seconds: int) -> str:
    return f"{seconds // HOUR_S:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


class Timetable:
    """Trips by id, and services by id. It is empty, and false, when the user gives no GTFS."""

    def __init__(
        self, trips: Mapping[str, Trip] | None = None, services: Mapping[str, Service] | None = None
    ) -> None:
        self.trips = trips or {}
        self.services = services or {}
        self._running: dict[str, list[str]] = {}
        # Several stages ask for a run, and one does so each minute before it leaves.
        self._runs: dict[tuple[object, str, str, int], ScheduledRun] = {}

    def __bool__(self) -> bool:
        return bool(self.trips)

    def run(
        self, calendar: Calendar, service_date: str, trip_id: str, start_time: str = ""
    ) -> ScheduledRun | None:
        """The schedule of one run, or None for a trip that the timetable lacks.

        The calendar is not consulted: a trip that is seen on the road runs, whatever it says.
        A frequency-based trip has no schedule without its `start_time`.
        """
        trip = self.trips.get(trip_id)
        if trip is None:
            return None
        start_s = clock_seconds(start_time) if trip.frequencies else trip.start_s
        return None if start_s is None else self._run(calendar, service_date, trip_id, start_s)

    def starting(self, calendar: Calendar, after: float, until: float) -> list[ScheduledRun]:
        """The runs whose first stop is due in (after, until], earliest first.

        A trip that promises only a headway has none.
        """
        runs = []
        for service_date in self._dates(calendar, after, until):
            origin = calendar.service_origin(service_date)
            for service_id in self._services_on(service_date):
                starts = self._starts[service_id]
                low, high = (bisect_right(starts, at - origin, key=itemgetter(0)) for at in (after, until))
                runs += [self._run(calendar, service_date, trip, at_s) for at_s, trip in starts[low:high]]
        return sorted(runs, key=lambda run: (run.arrivals[0], run.service_date, run.trip_id))

    def service_date(self, calendar: Calendar, trip_id: str, at: float, start_time: str = "") -> str | None:
        """The service date of a trip seen at `at`: the one whose run is nearest in time.

        A date on which the calendar runs the trip wins, unless another is half a day nearer.
        """
        trip = self.trips.get(trip_id)
        if trip is None:
            return None
        stated_s = clock_seconds(start_time) if trip.frequencies else None
        starts_s = list(trip.starts_s()) if stated_s is None else [stated_s]
        service = self.services.get(trip.service_id, Service())

        def remoteness_s(service_date: str) -> float:
            since_s = at - calendar.service_origin(service_date)
            gap_s = max(min(starts_s) - since_s, since_s - max(starts_s) - trip.offsets_s[-1], 0)
            return gap_s + (0 if service.runs_on(service_date) else DAY_S / 2)

        return min(self._dates(calendar, at - trip.offsets_s[-1], at), key=remoteness_s)

    def trip_starting(self, route_id: str, direction_id: str, service_date: str, start_s: int) -> str | None:
        """The trip that a realtime feed names by route, direction and start, if just one fits."""
        fits = []
        for service_id in self._services_on(service_date):
            starts = self._starts[service_id]
            low, high = (bisect_right(starts, at_s, key=itemgetter(0)) for at_s in (start_s - 1, start_s))
            for _, trip_id in starts[low:high]:
                trip = self.trips[trip_id]
                if trip.route_id == route_id and direction_id in ("", trip.direction_id):
                    fits.append(trip_id)
        return fits[0] if len(fits) == 1 else None

    def next_in_block(self, calendar: Calendar, service_date: str, trip_id: str) -> ScheduledRun | None:
        """The run that the same bus works next, on any route. None at a block's end, or with no block."""
        trip = self.trips.get(trip_id)
        if trip is None or trip.frequencies:
            return None
        block = self._blocks.get(trip.block_id, [])
        for start_s, later_id in block[bisect_right(block, trip.start_s, key=itemgetter(0)) :]:
            service_id = self.trips[later_id].service_id
            if service_id == trip.service_id or service_id in self._services_on(service_date):
                return self._run(calendar, service_date, later_id, start_s)
        return None

    def has_block(self, trip_id: str) -> bool:
        """Whether the timetable says what the bus does after this trip, if only that it stops."""
        trip = self.trips.get(trip_id)
        return trip is not None and len(self._blocks.get(trip.block_id, ())) > 1

    def _run(self, calendar: Calendar, service_date: str, trip_id: str, start_s: int) -> ScheduledRun:
        key = calendar.zone, service_date, trip_id, start_s
        run = self._runs.get(key)
        if run is None:
            if len(self._runs) >= _CACHED_RUNS:
                self._runs.clear()
            run = self._runs[key] = self._make_run(calendar, service_date, trip_id, start_s)
        return run

    def _make_run(self, calendar: Calendar, service_date: str, trip_id: str, start_s: int) -> ScheduledRun:
        trip = self.trips[trip_id]
        start = calendar.service_origin(service_date) + start_s
        arrivals = tuple(start + offset_s for offset_s in trip.offsets_s)
        return ScheduledRun(
            service_date,
            trip_id,
            clock_text(start_s) if trip.frequencies else "",
            trip.route_id,
            trip.direction_id,
            trip.stop_ids,
            trip.sequences,
            arrivals,
            tuple(arrival + wait_s for arrival, wait_s in zip(arrivals, trip.waits_s, strict=False)),
            trip.block_id,
            trip.is_exact(start_s),
        )

    def _dates(self, calendar: Calendar, after: float, until: float) -> list[str]:
        """Every service date that can have a start in the span. An origin can lie in the day before."""
        first_day = calendar.local(after - self._latest_start_s)[0] - 1
        return [calendar.date_text(day) for day in range(first_day, calendar.local(until)[0] + 2)]

    def _services_on(self, service_date: str) -> list[str]:
        if service_date not in self._running:
            if len(self._running) >= _CACHED_DATES:
                self._running.clear()
            self._running[service_date] = [
                service_id
                for service_id, service in self.services.items()
                if service_id in self._starts and service.runs_on(service_date)
            ]
        return self._running[service_date]

    @cached_property
    def _starts(self) -> dict[str, list[tuple[int, str]]]:
        """For each service, (start, trip id) of its runs in order."""
        starts: dict[str, set[tuple[int, str]]] = defaultdict(set)
        for trip_id, trip in self.trips.items():
            starts[trip.service_id].update((start_s, trip_id) for start_s in trip.starts_s(only_exact=True))
        return {service_id: sorted(runs) for service_id, runs in starts.items() if runs}

    @cached_property
    def _blocks(self) -> dict[str, list[tuple[int, str]]]:
        """For each block, (start, trip id) of its trips in order, whatever their days."""
        blocks = defaultdict(list)
        for trip_id, trip in self.trips.items():
            if trip.block_id and not trip.frequencies:
                blocks[trip.block_id].append((trip.start_s, trip_id))
        return {block_id: sorted(trips) for block_id, trips in blocks.items()}

    @cached_property
    def _latest_start_s(self) -> int:
        return max((max(trip.starts_s()) for trip in self.trips.values()), default=0)
