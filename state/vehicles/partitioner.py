"""Assigning lines to shards. Every visit passes through here, so it does as little as it can."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from state.context import Context
from state.events import StopVisit, TripUpdate
from state.matching.messages import Progress
from state.outbox import Outbox
from state.stage import Route, Stage, first_shard
from state.standing.messages import RoutedProgress
from state.stored import stored
from state.timetable import ScheduledRun
from state.transit.runs import LineKey, RunKey

# Shard 0 gets no lines, as its worker also orders. A shard predicts faster and learns sooner the more lines
# it has, so the rest are opened only as `arrivals.lines_a_shard` says.
LINE_SHARDS = 17
FIRST_SHARDS = 3
# Of two workers, one has shard 2 and the other 1 and 3, so they are even when 2 has two lines in five.
_DEAL = (1, 2, 3, 1, 2, 3, 1, 2, 3, 2)
# A feed of a few lines needs no second core, and learns soonest on one shard. The others then catch up.
_FIRST_DEAL = (1,) * 18 + (2, 3, 2, 3, 2, 3, 2) * 6
MAX_LINES = 4_000
_MAX_RUNS = 30_000
_MAX_LINKS = 200_000
_MAX_LINES_ON_LINK = 8
# A line whose timetabled trips go unseen for this long is not in the feed, and no more are announced.
_UNTRACKED_S = 3_600


class RoutedVisit(NamedTuple):
    """A stop visit, as a plain tuple since that pickles several times faster."""

    shard: int
    line: LineKey
    visit: tuple[Any, ...]
    # At a run's first visit, the stop where its vehicle's last run began.
    came_from: str = ""


class RoutedNotice(NamedTuple):
    shard: int
    line: LineKey
    news: TripUpdate | ScheduledRun


class LinkTime(NamedTuple):
    """What a bus of another line has just met on a link that this line shares."""

    shard: int
    line: LineKey
    link: tuple[str, str]
    seconds: float


def _dealt_shard(lines_dealt: int, lines_a_shard: int) -> int:
    filled = lines_dealt // lines_a_shard
    if filled < FIRST_SHARDS:
        deal = _FIRST_DEAL if lines_dealt < len(_FIRST_DEAL) else _DEAL
        return deal[lines_dealt % len(deal)]
    return 1 + (filled if filled < LINE_SHARDS - 1 else lines_dealt % (LINE_SHARDS - 1))


@stored("vehicles.line_partitioner")
class LinePartitioner(Stage):
    name = "dispatcher"
    shards = 1
    # Upcoming trips are looked up and announced this often.
    tick_s = 300

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._shards: dict[LineKey, int] = {}
        self._lines_dealt = 0
        # Run -> its line, and the stop and time of its last observed visit. Longest unused first.
        self._runs: dict[RunKey, tuple[LineKey, str, float]] = {}
        self._lines_on_link: dict[tuple[str, str], tuple[LineKey, ...]] = {}
        # Vehicle -> the stop where its latest run began. Longest unused first.
        self._origins: dict[str, str] = {}
        self._announced_until = 0.0
        # Timetabled line -> the start of the first trip announced since one of its trips was last seen.
        self._unanswered_since: dict[LineKey, float] = {}

    @classmethod
    def routes(cls, context: Context) -> Mapping[type, Route]:
        return dict.fromkeys((StopVisit, TripUpdate, Progress), first_shard)

    def on_message(self, message: StopVisit | TripUpdate | Progress, out: Outbox) -> None:
        key = message.service_date, message.trip_id, message.start_time
        if isinstance(message, Progress):
            line = self._runs[key][0] if key in self._runs else (message.route_id, message.direction_id)
            if line in self._shards:
                out.send(tuple.__new__(RoutedProgress, (self._shards[line], message)))
            return
        if isinstance(message, TripUpdate):
            line = (
                self._runs[key][0]
                if key in self._runs
                else self._line_of(message, message.scheduled_trip_id or message.trip_id)
            )
            out.send(RoutedNotice(self._shard_of(line), line, message))
            return
        came_from = ""
        if known := self._runs.pop(key, None):
            line, from_stop_id, left_at = known
        else:
            scheduled_trip_id = message.scheduled_trip_id or message.trip_id
            line = self._line_of(message, scheduled_trip_id)
            if scheduled_trip_id in self.context.network.timetable.trips:
                self._unanswered_since.pop(line, None)
            from_stop_id, left_at = "", 0.0
            if vehicle_id := message.vehicle_id:
                came_from, self._origins[vehicle_id] = self._origins.pop(vehicle_id, ""), message.stop_id
                if len(self._origins) > _MAX_RUNS:
                    del self._origins[next(iter(self._origins))]
        # This makes a named tuple in half the time of its own constructor.
        out.send(tuple.__new__(RoutedVisit, (self._shard_of(line), line, message[:], came_from)))
        if message.arrival < left_at:
            self._runs[key] = line, from_stop_id, left_at
        elif message.origin == "inferred":
            self._runs[key] = line, "", message.arrival
        else:
            self._runs[key] = line, message.stop_id, message.arrival
            if from_stop_id:
                self._share(line, (from_stop_id, message.stop_id), message.arrival - left_at, out)

    def on_tick(self, out: Outbox) -> None:
        context = self.context
        oldest = out.now - 2 * context.settings.arrivals.silence_s
        while self._runs and (len(self._runs) > _MAX_RUNS or next(iter(self._runs.values()))[2] < oldest):
            del self._runs[next(iter(self._runs))]
        if context.network.timetable and (upcoming_s := context.settings.arrivals.upcoming_s):
            after, until = max(self._announced_until, out.now), out.now + upcoming_s + self.tick_s - 1
            for run in context.network.timetable.starting(context.calendar, after, until):
                line = run.route_id, run.direction_id
                if self._unanswered_since.setdefault(line, run.arrivals[0]) > out.now - _UNTRACKED_S:
                    out.send(RoutedNotice(self._shard_of(line), line, run))
            self._announced_until = max(until, after)

    def on_timetable(self, out: Outbox) -> None:
        self._announced_until = 0.0
        self.on_tick(out)

    def _line_of(self, event: StopVisit | TripUpdate, scheduled_trip_id: str) -> LineKey:
        trip = self.context.network.timetable.trips.get(scheduled_trip_id)
        return (trip.route_id, trip.direction_id) if trip else (event.route_id, event.direction_id)

    def _shard_of(self, line: LineKey) -> int:
        shard = self._shards.pop(line, None)
        if shard is None:
            shard = _dealt_shard(self._lines_dealt, self.context.settings.arrivals.lines_a_shard)
            self._lines_dealt += 1
            if len(self._shards) >= MAX_LINES:
                del self._shards[next(iter(self._shards))]
        self._shards[line] = shard
        return shard

    def _share(self, line: LineKey, link: tuple[str, str], seconds: float, out: Outbox) -> None:
        lines = self._lines_on_link.get(link, ())
        if line not in lines:
            if len(self._lines_on_link) >= _MAX_LINKS:
                self._lines_on_link.clear()
            self._lines_on_link[link] = (line, *lines[: _MAX_LINES_ON_LINK - 1])
        for other in lines:
            if other != line and other in self._shards:
                out.send(tuple.__new__(LinkTime, (self._shards[other], other, link, seconds)))
