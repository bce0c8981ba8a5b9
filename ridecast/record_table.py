"""Records as lines of a table that can be printed one at a time."""

from collections.abc import Callable
from datetime import datetime
from typing import Any

import orjson

from ridecast.outputs import Record
from ridecast.text import printable, width
from state.calendar import Calendar
from state.scoring.records import SUM_SCALE

_AHEAD_SHOWN = 3
_ENVELOPE = ("v", "id", "issued_at", "model")

# A heading, a width, and the field to show or a function of the record.
Column = tuple[str, int, str | Callable[[Record], str]]


class RecordTable:
    def __init__(self, topic: str, calendar: Calendar) -> None:
        self._zone = calendar.zone
        issued: Column = (f"issued ({calendar.zone.key})", 19, lambda r: self._time(r["issued_at"], "%F %T"))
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

    def _windows(self, record: Record) -> str:
        windows = zip(*(record[f] for f in ("window_starts", "alightings", "lows", "highs")), strict=True)
        return ", ".join(
            f"{self._time(start)} {mean:.1f} ({low}-{high})" for start, mean, low, high in windows
        )

    def _columns_of(self, topic: str) -> list[Column]:
        route: Column = ("route", 8, "route_id")
        run: list[Column] = [route, ("trip", 16, "trip_id_performed"), ("at stop", 12, "stop_id")]
        period: Column = ("period", 6, lambda r: self._time(r["period_start"]))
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
                ("next", 0, lambda r: _ahead(r, "arrival_times", lambda at: self._time(at, "%T"))),
            ],
            "crowding": [*run, ("load", 0, "load"), ("next loads", 0, lambda r: _ahead(r, "loads", _plain))],
            "demand": [("zone", 16, "zone_id"), period, ("pickups", 0, "pickups"), interval],
            "stop_demand": [
                ("stop", 16, "stop_id"),
                ("getting off (80% interval)", 0, self._windows),
            ],
            "alerts": [
                ("kind", 8, "kind"),
                ("status", 7, "status"),
                ("message", 0, lambda r: f"{r['message']} {r['action']}"),
            ],
            "scores": [
                ("task", 18, "task"),
                ("model", 18, "model"),
                route,
                ("horizon", 10, "horizon"),
                ("means or counts", 0, _scores),
            ],
            "rejected": [("source", 24, "source"), ("position", 0, "position"), ("reason", 0, "reason")],
        }
        return columns.get(topic, [("model", 10, "model"), ("", 0, _rest)])


def _plain(value: Any) -> str:
    if isinstance(value, list):
        return ",".join([*map(_plain, value[:_AHEAD_SHOWN]), *["..."] * (len(value) > _AHEAD_SHOWN)])
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "-" if value is None else f"{round(value, 3):.12g}" if isinstance(value, float) else str(value)


def _ahead(record: Record, field: str, show: Callable[[Any], str]) -> str:
    pairs = list(zip(record["stop_ids"], record[field], strict=True))
    more = [f"{len(pairs) - _AHEAD_SHOWN} more"] * (len(pairs) > _AHEAD_SHOWN)
    return (
        ", ".join([f"{stop} {show(value)}" for stop, value in pairs[:_AHEAD_SHOWN]] + more)
        or record["status"]
    )


def _scores(record: Record) -> str:
    means = {
        name: total / SUM_SCALE / cases for name, (cases, total) in record.get("sums", {}).items() if cases
    }
    return " ".join(f"{name}={_plain(value)}" for name, value in (means or record["counts"]).items())


def _rest(record: Record) -> str:
    return " ".join(f"{name}={_plain(value)}" for name, value in record.items() if name not in _ENVELOPE)
