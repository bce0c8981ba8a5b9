"""Brings a board to a moment of a folder, reading as little as it can."""

import re
import threading
from collections.abc import Iterator
from pathlib import Path

import orjson

from connectors.file_records import Line
from connectors.file_spans import lines_between
from ridecast.outputs import records_of
from ridecast.web.board import LONGEST_ALERT_S, POSITION_LASTS_S, Board
from ridecast.web.fleet import HISTORY_S, run_key
from state.calendar import DAY_S, HOUR_S

# How long before a moment a record can have been issued, and still stand.
_LOOK_BACK_S = {
    "arrivals": HISTORY_S,
    "crowding": HISTORY_S,
    "vehicles": POSITION_LASTS_S,
    "alerts": LONGEST_ALERT_S,
    "stop_demand": HOUR_S,
    "demand": 4 * HOUR_S,
    "metro": HOUR_S,
}
# Of one topic. That is all of the hour in most cities, and ten minutes of 3,000 buses.
_MOST_BYTES = 2**27
# A cancellation can come many hours early. The search for those reads at most this much.
_CANCELLATION_BYTES = 2**29
# Records with the same match replace each other.
_RUN = re.compile(rb'"service_date":"[^"]*","trip_id_performed":"[^"\\]*","start_time":"[^"]*"')
_SUBJECTS = {
    "arrivals": _RUN,
    "crowding": _RUN,
    "alerts": re.compile(rb'"alert_id":"[^"\\]*","kind":"\w*","status":"\w*"'),
}


class Playhead:
    """It only goes forward, and shows no record before it was issued."""

    def __init__(self, board: Board, folder: Path) -> None:
        self.board, self._folder, self._lock = board, folder, threading.Lock()
        self.moment = self._scores_until = 0.0
        self._visits_until: dict[str, float] = {}
        board.history = self

    def move_to(self, moment: float) -> None:
        with self._lock:
            if moment <= self.moment:
                return
            span = max(self.moment, moment - DAY_S), moment
            for record in records_of(
                lines_between(self._folder, "arrivals", *span, _CANCELLATION_BYTES, b'"cancelled"')
            ):
                self.board.add("arrivals", record)
            for topic, look_back_s in _LOOK_BACK_S.items():
                after = max(self.moment, moment - look_back_s)
                lines = lines_between(self._folder, topic, after, moment, _MOST_BYTES)
                for record in records_of(_thinned(lines, _SUBJECTS[topic]) if topic in _SUBJECTS else lines):
                    self.board.add(topic, record)
            with self.board.lock:
                self.board.advance(moment)
            self.moment = moment

    def recall_visits(self, route_id: str) -> None:
        with self._lock:
            after = max(self._visits_until.get(route_id, 0), self.moment - HISTORY_S)
            named = b'"route_id":' + orjson.dumps(route_id)
            for record in records_of(
                lines_between(self._folder, "arrivals", after, self.moment, holding=named)
            ):
                self.board.add("arrivals", record)
                with self.board.lock:
                    if run := self.board.fleet.runs.get(run_key(record)):
                        run.note_visit(record)
            self._visits_until[route_id] = self.moment

    def recall_scores(self) -> None:
        with self._lock:
            after = max(self._scores_until, self.moment - DAY_S)
            for record in records_of(lines_between(self._folder, "scores", after, self.moment)):
                self.board.add("scores", record)
            self._scores_until = self.moment


def _thinned(lines: Iterator[Line], subject: re.Pattern[bytes]) -> Iterator[Line]:
    """Each subject's first line, which has a run's whole pattern, and its last. The rest are not decoded."""
    first: dict[bytes, tuple[int, Line]] = {}
    last: dict[bytes, tuple[int, Line]] = {}
    for numbered in enumerate(lines):
        if found := subject.search(numbered[1][2]):
            (last if found[0] in first else first)[found[0]] = numbered
        else:
            yield numbered[1]
    yield from (line for _, line in sorted([*first.values(), *last.values()]))
