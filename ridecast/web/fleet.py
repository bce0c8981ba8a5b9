"""The buses now on the road, from the records on `arrivals` and `crowding`."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field

from ridecast.outputs import Record
from state.calendar import HOUR_S
from state.timetable import Timetable

# How far back the time-distance chart goes.
HISTORY_S = HOUR_S
_MOST_RUNS = 50_000
_MOST_VISITS_A_RUN = 300
# A line is drawn on its longest pattern seen in this time, so that a changed route shows within a day.
_PATTERN_LASTS_S = 12 * HOUR_S
# What the views take for granted. Every release has written these.
_RUN_FIELDS = {"scheduled_trip_id", "route_id", "direction_id", "vehicle_id", "status", "expires_at", "load"}
_RUN_FIELDS |= {"stop_id", "arrived_at", "stop_ids", "stop_sequences"}
_TIME_FIELDS = {"arrival_times", "arrival_lows", "arrival_highs", "skipped_stop_ids"}
_HEADWAY_FIELDS = {"headway", "usual_headway", "headways", "bunching_probabilities"}
_FIELDS = {
    "arrivals": _RUN_FIELDS | _TIME_FIELDS | _HEADWAY_FIELDS,
    "crowding": _RUN_FIELDS | {"loads", "levels"},
}

LineKey = tuple[str, str]
RunKey = tuple[str, str, str]


@dataclass(eq=False)
class Run:
    arrivals: Record | None = None
    crowding: Record | None = None
    # Its last prediction, if it was then cancelled.
    withdrawn: Record | None = None
    # (arrived at, stop) -> (the next stop, its share of the usual headway)
    visits: dict[tuple[float, str], tuple[str, float | None]] = field(default_factory=dict)

    @property
    def latest(self) -> Record:
        return self.arrivals or self.crowding or {}

    def is_expected(self, now: float) -> bool:
        return bool(self.latest["stop_ids"]) and now < self.latest["expires_at"]

    def is_running(self, now: float) -> bool:
        return self.is_expected(now) and self.latest["status"] == "running"

    def load_at(self, stop_id: str, call: int = 0) -> tuple[float | None, str | None]:
        """The predicted load and level at a stop ahead. `call` tells a loop's calls at one stop apart."""
        if self.crowding:
            calls = [n for n, ahead in enumerate(self.crowding["stop_ids"]) if ahead == stop_id]
            if call < len(calls):
                return self.crowding["loads"][calls[call]], self.crowding["levels"][calls[call]]
        return None, None

    def note_visit(self, record: Record) -> None:
        if record["stop_id"] and (visit := (record["arrived_at"], record["stop_id"])) not in self.visits:
            headway, usual, ahead = record["headway"], record["usual_headway"], record["stop_ids"]
            share = headway / usual if headway is not None and usual else None
            self.visits[visit] = (ahead[0] if ahead else "", share)
            if len(self.visits) > _MOST_VISITS_A_RUN:
                del self.visits[min(self.visits)]

    def next_call(self, pattern: Sequence[str]) -> int | None:
        """Where its next stop lies on a pattern. None on a branch."""
        next_stop_id, after = [*self.latest["stop_ids"][:2], ""][:2]
        return place_in(pattern, next_stop_id, after)

    def junction(self, pattern: Sequence[str]) -> int | None:
        """For a bus on a branch: where it last was on the pattern, or where it will join it."""
        known = [*(stop_id for _, stop_id in sorted(self.visits, reverse=True)), *self.latest["stop_ids"]]
        return next((pattern.index(stop_id) for stop_id in known if stop_id in pattern), None)

    def left_at(self, pattern: Sequence[str], call: int) -> float:
        """When it was at the stop before `call`. A stop can be passed with no visit."""
        record = self.latest
        at: float = record["arrived_at" if call and pattern[call - 1] == record["stop_id"] else "issued_at"]
        return at


@dataclass
class _LineRuns:
    runs: dict[RunKey, Run] = field(default_factory=dict)
    # Of all its branches, so that a stop's board need look at few runs.
    stop_ids: set[str] = field(default_factory=set)
    pattern: list[str] = field(default_factory=list)
    pattern_seen_at: float = 0.0


class Fleet:
    def __init__(self) -> None:
        self.runs: dict[RunKey, Run] = {}
        self._lines: dict[LineKey, _LineRuns] = {}

    def add(self, topic: str, record: Record, timetable: Timetable) -> None:
        if not record.keys() >= _FIELDS[topic]:
            raise KeyError(topic)
        key, at = run_key(record), record["issued_at"]
        run = self.runs.get(key) or Run()
        earlier = getattr(run, topic)
        if earlier and earlier["issued_at"] > at:
            if topic == "arrivals" and earlier["status"] == "cancelled" and record["stop_ids"]:
                run.withdrawn = record
            return
        stops = [record["stop_id"], *record["stop_ids"]] if record["stop_id"] else record["stop_ids"]
        if run.latest:
            self._lines[line_of(run.latest)].runs.pop(key)
        setattr(run, topic, record)
        self.runs[key] = run
        line = self._lines.get(line_of(run.latest)) or self._lines.setdefault(
            line_of(run.latest), _LineRuns()
        )
        line.runs[key] = run
        if topic == "arrivals":
            run.note_visit(record)
            if record["status"] == "cancelled" and earlier and earlier["stop_ids"]:
                run.withdrawn = earlier
        line.stop_ids.update(stops)
        if not earlier and (trip := timetable.trips.get(record["scheduled_trip_id"])):
            stops = list(trip.stop_ids)
            line.stop_ids.update(stops)
        is_outdated = at - line.pattern_seen_at > _PATTERN_LASTS_S and len(run.visits) <= 1 and len(stops) > 1
        if len(stops) > len(line.pattern) or is_outdated or stops == line.pattern:
            line.pattern, line.pattern_seen_at = stops, at

    def forget(self, now: float) -> None:
        over = [key for key, run in self.runs.items() if now >= run.latest["expires_at"] + HISTORY_S]
        for key in [*over, *list(self.runs)[:-_MOST_RUNS]]:
            if run := self.runs.pop(key, None):
                del self._lines[line_of(run.latest)].runs[key]
        self._lines = {key: line for key, line in self._lines.items() if line.runs}

    def pattern(self, line: LineKey) -> list[str]:
        return self._lines[line].pattern if line in self._lines else []

    def runs_of(self, line: LineKey) -> list[Run]:
        return list(self._lines[line].runs.values()) if line in self._lines else []

    def lines_at(self, stop_ids: Collection[str]) -> list[LineKey]:
        return [key for key, line in self._lines.items() if not line.stop_ids.isdisjoint(stop_ids)]

    def stop_ids(self) -> set[str]:
        return set().union(*(line.stop_ids for line in self._lines.values()))

    def by_line(self) -> Iterator[tuple[LineKey, list[Run]]]:
        # By length first, so that route 9 comes before route 10.
        lines = sorted(self._lines, key=lambda line: (len(line[0]), line))
        return ((line, runs) for line in lines if (runs := self.runs_of(line)))


def run_key(record: Record) -> RunKey:
    return record["service_date"], record["trip_id_performed"], record["start_time"]


def line_of(record: Record) -> LineKey:
    return record["route_id"], record["direction_id"]


def bus_id(record: Record) -> str:
    """Its vehicle, or its trip where the input names no vehicles."""
    return record["vehicle_id"] or " ".join(filter(None, (record["trip_id_performed"], record["start_time"])))


def place_in(pattern: Sequence[str], stop_id: str | None, next_stop_id: str) -> int | None:
    """Where a call lies on a line. The next stop tells the two calls of a loop apart."""
    calls = [n for n, stop in enumerate(pattern) if stop == stop_id]
    fitting = (n for n in calls if (pattern[n + 1] if n + 1 < len(pattern) else "") == next_stop_id)
    return next(fitting, calls[0] if calls else None)
