"""Records as lines of a table that can be printed one at a time."""

from collections.abc import Callable, Collection
from datetime import datetime
from typing import Any

import orjson

from ridecast.outputs import Record
from ridecast.text import printable, width
from state.calendar import DAY_S, Calendar
from state.scoring.records import SUM_SCALE

_AHEAD_SHOWN = 3
# Before the first event the clock stands at zero, and a score window that starts there ends within days.
_CLOCK_UNSET_BEFORE = 7 * DAY_S

# A heading, a width, and the field to show or a function of the record.
Column = tuple[str, int, str | Callable[[Record], str]]
# Alerts of earlier releases have only the last two.
_ALERT_BUS = ("vehicle_id", "trip_id_performed", "follower_vehicle_id", "follower_trip_id")


class RecordTable:
    def __init__(self, topic: str, calendar: Calendar, stop_ids: Collection[str] = ()) -> None:
        """With `stop_ids`, the figures for those stops stand in place of the next few."""
        self._stop_ids = stop_ids
        self._zone = calendar.zone
        issued: Column = (f"issued ({calendar.zone.key})", 19, self._issued)
        self._columns = [issued, *self._columns_of(topic)]
        self._is_headed = False

    def line(self, record: Record) -> str:
        """The record's line, under the headings the first time."""
        try:
            cells = [
                show(record) if callable(show) else _plain(record.get(show)) for _, _, show in self._columns
            ]
            line = self._joined(cells)
        except (KeyError, TypeError, ValueError, OverflowError):
            line = printable(orjson.dumps(record).decode())
        if self._is_headed:
            return line
        self._is_headed = True
        return self._joined([heading for heading, _, _ in self._columns]) + "\n" + line

    def _joined(self, cells: list[str]) -> str:
        texts = zip(map(printable, cells), self._columns, strict=True)
        return "  ".join(t + " " * (max(size, len(name)) - width(t)) for t, (name, size, _) in texts).rstrip()

    def _time(self, at: float, shape: str = "%H:%M") -> str:
        return datetime.fromtimestamp(at, self._zone).strftime(shape)

    def _issued(self, record: Record) -> str:
        return "-" if record["issued_at"] < _CLOCK_UNSET_BEFORE else self._time(record["issued_at"], "%F %T")

    def _windows(self, record: Record) -> str:
        windows = zip(*(record[f] for f in ("window_starts", "alightings", "lows", "highs")), strict=True)
        return ", ".join(
            f"{self._time(start)} {mean:.1f} ({low}-{high})" for start, mean, low, high in windows
        )

    def _due(self, record: Record) -> str:
        columns = (record[name] for name in ("stop_ids", "arrival_times", "arrival_lows", "arrival_highs"))
        due = [
            f"{stop} {self._time(at, '%T')} ({self._time(low, '%T')} to {self._time(high, '%T')})"
            for stop, at, low, high in zip(*columns, strict=True)
            if stop in self._stop_ids
        ]
        if record["stop_id"] in self._stop_ids:
            due.insert(0, f"{record['stop_id']} arrived {self._time(record['arrived_at'], '%T')}")
        return ", ".join(due) or "-"

    def _ahead(self, record: Record, field: str, show: Callable[[Any], str]) -> str:
        pairs = zip(record["stop_ids"], record[field], strict=True)
        shown = [
            f"{stop} {show(value)}" for stop, value in pairs if not self._stop_ids or stop in self._stop_ids
        ]
        status: str = record.get("status", "running")
        return _first_few(shown) or ("-" if status == "running" else status)

    def _observed(self, record: Record) -> str:
        if record["kind"] == "visit":
            at = self._time(record["arrived_at"], "%T")
            return f"trip {record['trip_id_performed']} at {record['stop_id']} {at}"
        if record["kind"] == "ride":
            mark = " (inferred)" if record["is_inferred"] else ""
            return f"{record['board_stop_id']} to {record['alight_stop_id']}{mark}"
        return (
            f"{_plain(sum(record['counts']))} {record['counted']} from {self._time(record['period_start'])}"
        )

    def _columns_of(self, topic: str) -> list[Column]:
        route: Column = ("route", 8, "route_id")
        run: list[Column] = [route, ("trip", 16, "trip_id_performed"), ("at stop", 12, "stop_id")]
        period: Column = ("period", 6, lambda r: self._time(r["period_start"]))
        direction: Column = ("direction", 0, "direction_id")
        alert: list[Column] = [
            ("kind", 8, "kind"),
            ("status", 7, "status"),
            route,
            ("bus", 10, lambda r: next(filter(None, map(r.get, _ALERT_BUS)), "-")),
            ("message", 0, lambda r: f"{r['message']} {r['action']}"),
        ]
        interval: Column = ("80% interval", 0, lambda r: f"{_plain(r['low'])} to {_plain(r['high'])}")
        columns: dict[str, list[Column]] = {
            "alightings": [
                ("transaction", 14, "transaction_id"),
                route,
                ("boarded at", 12, "board_stop_id"),
                ("gets off at", 12, "alight_stop_id"),
                ("chance", 6, lambda r: f"{r['probability']:.0%}"),
                ("regular", 0, "regular"),
            ],
            "arrivals": [
                *run,
                ("headway s", 0, "headway"),
                ("bunching", 0, lambda r: f"{max(r['bunching_probabilities'], default=0):.0%}"),
                ("due at the stop (80% interval)", 0, self._due)
                if self._stop_ids
                else ("next", 0, lambda r: self._ahead(r, "arrival_times", lambda at: self._time(at, "%T"))),
            ],
            "crowding": [
                *run,
                ("load", 0, "load"),
                ("next loads", 0, lambda r: self._ahead(r, "loads", _plain)),
            ],
            "demand": [("zone", 16, "zone_id"), period, ("pickups", 0, "pickups"), interval],
            "stop_demand": [
                ("stop", 16, "stop_id"),
                ("getting off (80% interval)", 0, self._windows),
            ],
            "buses": [
                route,
                ("bus", 16, lambda r: r["vehicle_id"] or r["trip_id_performed"] or r["bus"]),
                ("last tap at", 12, "stop_id"),
                ("seen", 8, lambda r: self._time(r["seen_at"], "%T")),
                ("aboard", 0, "aboard"),
                ("staying aboard", 0, lambda r: self._ahead(r, "loads", _plain)),
            ],
            "visits": [
                *run,
                ("arrived", 8, lambda r: self._time(r["arrival_time"], "%T")),
                ("origin", 8, "origin"),
                ("on", 3, "boardings"),
                ("off", 3, "alightings"),
                ("load", 0, "load"),
            ],
            "headways": [
                route,
                direction,
                ("after trip", 16, "after_trip_id"),
                ("trips ahead", 0, "trips_ahead"),
                ("headways s", 0, lambda r: self._ahead(r, "headways", _plain)),
            ],
            "metro": [
                ("kind", 8, "kind"),
                ("window", 11, lambda r: f"{self._time(r['window_start'])}-{self._time(r['window_end'])}"),
                route,
                direction,
                ("most riders", 0, _busiest),
            ],
            "observed": [("kind", 6, "kind"), route, ("what happened", 0, self._observed)],
            "vehicles": [
                ("vehicle", 10, "vehicle_id"),
                route,
                ("trip", 16, "trip_id_performed"),
                ("phase", 9, "phase"),
                ("stop", 0, "stop_id"),
            ],
            "alerts": alert,
            "baseline_alerts": alert,
            "scores": [
                ("task", 18, "task"),
                ("model", 18, "model"),
                route,
                ("horizon", 10, "horizon"),
                ("means or counts", 0, _scores),
            ],
            "rejected": [("source", 24, "source"), ("position", 0, "position"), ("reason", 0, "reason")],
        }
        return columns[topic]


def _plain(value: Any) -> str:
    if isinstance(value, list):
        return ",".join([*map(_plain, value[:_AHEAD_SHOWN]), *["..."] * (len(value) > _AHEAD_SHOWN)])
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "-" if value is None else f"{round(value, 3):.12g}" if isinstance(value, float) else str(value)


def _busiest(record: Record) -> str:
    if record["kind"] == "exits":
        places, riders = record["stop_ids"], record["exits"]
    else:
        places = [f"{a} to {b}" for a, b in zip(record["from_stop_ids"], record["to_stop_ids"], strict=True)]
        riders = record["riders" if record["kind"] == "segments" else "trips"]
    ranked = sorted(zip(places, riders, strict=True), key=lambda pair: -pair[1])
    return _first_few([f"{place} {count:.1f}" for place, count in ranked]) or "-"


def _first_few(texts: list[str]) -> str:
    more = [f"{len(texts) - _AHEAD_SHOWN} more"] * (len(texts) > _AHEAD_SHOWN)
    return ", ".join(texts[:_AHEAD_SHOWN] + more)


def _scores(record: Record) -> str:
    means = {
        name: total / SUM_SCALE / cases for name, (cases, total) in record.get("sums", {}).items() if cases
    }
    return " ".join(f"{name}={_plain(value)}" for name, value in (means or record["counts"]).items())
