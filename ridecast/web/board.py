"""The latest of everything that a run has published, in bounded memory."""

import threading
import time
from collections.abc import Hashable
from typing import Protocol

from ridecast.live.note import LiveNote
from ridecast.logs import log
from ridecast.outputs import Record
from ridecast.report.recent import RecentScores
from ridecast.web import views
from ridecast.web.fleet import Fleet
from ridecast.web.line_views import place
from ridecast.web.liveness import Silence, judged
from state.calendar import HOUR_S
from state.context import Context

BOARD_TOPICS = ("arrivals", "crowding", "vehicles", "alerts", "stop_demand", "demand", "metro", "scores")

_FORGET_EVERY_S = 60
_MOST_ENTRIES = 200_000
# An alert whose closing record was missed is dropped after this long.
_ALERT_LASTS_S = {"bunching": HOUR_S}
LONGEST_ALERT_S = 12 * HOUR_S
_CROWD_KINDS = ("event", "surge")
_ALERT_FIELDS = {"alert_id", "kind", "status", "message", "action", "stop_ids", "expected_at"}
_STOP_WINDOW_S = 600
POSITION_LASTS_S = 300


class History(Protocol):
    """What a board of a past moment reads only when it is asked for. Call these without the board's lock."""

    def recall_visits(self, route_id: str) -> None: ...

    def recall_scores(self) -> None: ...


class Board:
    """One thread adds records. Readers hold `lock`."""

    def __init__(self, context: Context, *, is_replay: bool = False) -> None:
        self.context, self.lock, self._is_replay = context, threading.Lock(), is_replay
        self._fleet, self.scores = Fleet(), RecentScores()
        # Goes up with every change, so that what is built from the board can be cached.
        self.version = 0
        # What `ridecast live` says of itself, if it writes the folder.
        self.note: LiveNote | None = None
        self.timetable_warnings: list[str] = []
        self.silence = Silence()
        self.clock = 0.0
        # Of a replay that is playing.
        self.speed = 0.0
        self.history: History | None = None
        self.problem = ""
        self._received_at: float | None = None
        self._forgot_at = 0.0
        self._has_warned = False
        # Topic -> key -> (when it stops mattering, record)
        self._latest: dict[str, dict[Hashable, tuple[float, Record]]] = {topic: {} for topic in BOARD_TOPICS}

    @property
    def fleet(self) -> Fleet:
        """Empty while the source is out: riders are better served by the timetable than by a guess."""
        return Fleet() if self.note and self.note.is_blind else self._fleet

    def add(self, topic: str, record: Record) -> None:
        try:
            with self.lock:
                self._add(topic, record)
                self.version += 1
        except (KeyError, TypeError, IndexError, ValueError):
            if not self._has_warned:
                log.warning(f"{topic}: skipping records that lack fields, such as {record['id']}")
            self._has_warned = True

    def advance(self, clock: float) -> None:
        self._received_at = time.monotonic()
        self.silence.hear(clock, time.time())
        self._move(clock)

    def catch_up(self, note: LiveNote | None) -> None:
        """All that was written has been added. Time passes all the same, so that predictions expire."""
        with self.lock:
            wall = time.time()
            note = judged(note, wall)
            self.version += (note and note.is_blind) != (self.note and self.note.is_blind)
            self.note = note
            if note and note.clock > self.silence.clock:
                self.advance(note.clock)
            if self.silence.is_new(wall):
                self.silence.begin(any(run.is_running(self.clock) for run in self._fleet.runs.values()))
            self._move(self.silence.clock_at(wall))

    def health(self) -> views.Health:
        problems = {"records unreadable": self.problem} if self.problem else {}
        problems |= self.note.problems if self.note else self.silence.problems(time.time())
        return {
            "status": next(iter(problems), "ok"),
            "clock": self.clock,
            "problems": problems,
            "warnings": list(
                dict.fromkeys([*(self.note.warnings if self.note else ()), *self.timetable_warnings])
            ),
        }

    def _move(self, clock: float) -> None:
        if clock > self.clock:
            self.clock, self.version = clock, self.version + 1
        if self.clock >= self._forgot_at + _FORGET_EVERY_S:
            self._forgot_at = self.clock
            self._fleet.forget(self.clock)
            for topic, entries in self._latest.items():
                current = [(key, entry) for key, entry in entries.items() if entry[0] > self.clock]
                self._latest[topic] = dict(current[-_MOST_ENTRIES:])

    def status(self) -> views.Status:
        health = self.health()
        return {
            "clock": self.clock or None,
            "timezone": self.context.calendar.zone.key,
            "data_age_s": round(time.time() - self.silence.clock, 1) if self.clock else None,
            "quiet_for_s": None
            if self._received_at is None
            else round(time.monotonic() - self._received_at, 1),
            "is_replay": self._is_replay,
            "speed": self.speed,
            "problem": "; ".join(health["problems"].values()),
            "warnings": health["warnings"],
        }

    def vehicles(self) -> list[Record]:
        """The latest record of each vehicle that has reported lately."""
        return [] if self.note and self.note.is_blind else self._current("vehicles")

    def alerts(self) -> list[Record]:
        """Those that are open, by riders affected. Old records lack that: crowds first, then the soonest."""
        opened = [alert for alert in self._current("alerts") if alert["status"] != "closed"]
        return sorted(
            opened,
            key=lambda a: (-(a.get("riders_affected") or 0), a["kind"] not in _CROWD_KINDS, a["expected_at"]),
        )

    def has_demand(self) -> bool:
        return any(self._latest[topic] for topic in ("stop_demand", "demand", "metro"))

    def city_map(self, *, with_lines: bool = True) -> views.CityMap:
        network = self.context.network
        stops: list[views.Demand] = []
        for record in self._current("stop_demand"):
            windows = zip(*(record[f] for f in ("window_starts", "alightings", "lows", "highs")), strict=True)
            if window := next((w for w in windows if w[0] + _STOP_WINDOW_S > self.clock), None):
                stops.append(self._demand(record["stop_id"], *window))
        periods = sorted(self._current("demand"), key=lambda record: -record["period_start"])
        zones = {
            r["zone_id"]: self._demand(r["zone_id"], r["period_start"], r["pickups"], r["low"], r["high"])
            for r in periods
        }
        windows_ahead = sorted(self._current("metro"), key=lambda record: -record["window_start"])
        segments: list[views.Segment] = [
            {
                "route_id": route,
                "direction_id": direction,
                "start": place(network, a),
                "end": place(network, b),
                "riders": n,
            }
            for (route, direction), r in {
                (r["route_id"], r["direction_id"]): r for r in windows_ahead
            }.items()
            for a, b, n in zip(r["from_stop_ids"], r["to_stop_ids"], r["riders"], strict=True)
        ]
        return {
            "stops": stops,
            "zones": list(zones.values()),
            "segments": segments,
            "events": [alert for alert in self.alerts() if alert["kind"] in _CROWD_KINDS],
            "lines": [
                [place(network, s) for s in self.fleet.pattern(line)]
                for line, _ in (self.fleet.by_line() if with_lines else ())
            ],
        }

    def _add(self, topic: str, record: Record) -> None:
        at = record["issued_at"]
        if topic == "scores":
            # Its `issued_at` is the end of its window, which may not have come.
            self.scores.add(record)
            return
        if topic in ("arrivals", "crowding"):
            self._fleet.add(topic, record, self.context.network.timetable)
        elif topic == "vehicles":
            key = record["vehicle_id"] or (record["trip_id_performed"], record["start_time"])
            _, known = self._latest[topic].get(key, (0.0, record))
            # Some feeds show a bus on its next trip too.
            is_next_trip = record["phase"] == "waiting" and known["phase"] not in ("waiting", "finished")
            if not (is_next_trip and known["issued_at"] == at):
                self._keep(topic, key, record["measured_at"] + POSITION_LASTS_S, record)
        elif topic == "alerts":
            self._add_alert(record)
        elif topic == "stop_demand":
            self._keep(topic, record["stop_id"], record["window_starts"][-1] + _STOP_WINDOW_S, record)
        elif topic == "demand":
            start = record["period_start"]
            self._keep(topic, (record["zone_id"], start), start + record["period_s"], record)
        elif record["kind"] == "segments":
            self._keep(
                topic,
                (record["route_id"], record["direction_id"], record["window_start"]),
                record["window_end"],
                record,
            )
        self.advance(at)

    def _add_alert(self, record: Record) -> None:
        if not record.keys() >= _ALERT_FIELDS:
            raise KeyError
        key, at = record["alert_id"], record["issued_at"]
        if "opened_at" not in record:
            _, earlier = self._latest["alerts"].get(key, (0.0, None))
            is_new = record["status"] == "open" or not earlier
            record = record | {"opened_at": earlier["opened_at"] if earlier and not is_new else at}
        self._keep("alerts", key, at + _ALERT_LASTS_S.get(record["kind"], LONGEST_ALERT_S), record)

    def _keep(self, topic: str, key: Hashable, until: float, record: Record) -> None:
        earlier = self._latest[topic].get(key)
        if until > self.clock and (earlier is None or earlier[1]["issued_at"] <= record["issued_at"]):
            self._latest[topic][key] = (until, record)

    def _current(self, topic: str) -> list[Record]:
        return [record for until, record in self._latest[topic].values() if until > self.clock]

    def _demand(self, stop_id: str, start: float, expected: float, low: float, high: float) -> views.Demand:
        return {
            **place(self.context.network, stop_id),
            "start": start,
            "expected": expected,
            "low": low,
            "high": high,
        }
