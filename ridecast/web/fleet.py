"""The buses now on the road, from the records on `arrivals` and `crowding`."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

from ridecast.outputs import Record
from state.calendar import HOUR_S

# How far back the time-distance chart goes.
HISTORY_S = HOUR_S
_MOST_RUNS = 50_000
_MOST_VISITS_A_RUN = 300
# A line is drawn on its longest pattern seen in this time, so that a changed route shows within a day.
_PATTERN_LASTS_S = 12 * HOUR_S

LineKey = tuple[str, str]
RunKey = tuple[str, str, str]


@dataclass
class Run:
    arrivals: Record | None = None
    crowding: Record | None = None
    # (arrived at, stop, the next stop, its share of the usual headway)
    visits: deque[tuple[float, str, str, float | None]] = field(
        default_factory=lambda: deque(maxlen=_MOST_VISITS_A_RUN)
    )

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


class Fleet:
    def __init__(self) -> None:
        self.runs: dict[RunKey, Run] = {}
        # Line -> (seen at, stops)
        self._patterns: dict[LineKey, tuple[float, list[str]]] = {}

    def add(self, topic: str, record: Record) -> None:
        key = (record["service_date"], record["trip_id_performed"], record["start_time"])
        stop_id, ahead, at = record["stop_id"], record["stop_ids"], record["issued_at"]
        line, stops = line_of(record), [stop_id, *ahead] if stop_id else ahead
        run = self.runs.get(key) or Run()
        earlier = getattr(run, topic)
        if earlier and earlier["issued_at"] > at:
            return
        setattr(run, topic, record)
        self.runs[key] = run
        if (
            topic == "arrivals"
            and stop_id
            and not (run.visits and run.visits[-1][:2] == (record["arrived_at"], stop_id))
        ):
            headway, usual = record["headway"], record["usual_headway"]
            share = headway / usual if headway is not None and usual else None
            run.visits.append((record["arrived_at"], stop_id, ahead[0] if ahead else "", share))
        seen_at, pattern = self._patterns.get(line, (at, []))
        if len(stops) >= len(pattern) or (at - seen_at > _PATTERN_LASTS_S and len(run.visits) <= 1 and ahead):
            self._patterns[line] = (at, stops)

    def forget(self, now: float) -> None:
        recent = [(key, run) for key, run in self.runs.items() if now < run.latest["expires_at"] + HISTORY_S]
        self.runs = dict(recent[-_MOST_RUNS:])
        lines = {line_of(run.latest) for run in self.runs.values()}
        self._patterns = {line: pattern for line, pattern in self._patterns.items() if line in lines}

    def pattern(self, line: LineKey) -> list[str]:
        return self._patterns.get(line, (0.0, []))[1]

    def by_line(self) -> Iterator[tuple[LineKey, list[Run]]]:
        lines: dict[LineKey, list[Run]] = {}
        for run in self.runs.values():
            lines.setdefault(line_of(run.latest), []).append(run)
        # By length first, so that route 9 comes before route 10.
        return iter(sorted(lines.items(), key=lambda entry: (len(entry[0][0]), entry[0])))


def line_of(record: Record) -> LineKey:
    return record["route_id"], record["direction_id"]


def place_in(pattern: list[str], stop_id: str | None, next_stop_id: str) -> int | None:
    """Where a call lies on a line. The next stop tells the two calls of a loop apart."""
    calls = [n for n, stop in enumerate(pattern) if stop == stop_id]
    fitting = (n for n in calls if pattern[n + 1 : n + 2] == ([next_stop_id] if next_stop_id else []))
    return next(fitting, calls[0] if calls else None)
