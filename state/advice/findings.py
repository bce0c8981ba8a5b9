"""What a check finds, and how that becomes the records of an alert."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from state.advice.bus import WatchedBus
from state.advice.holds import Hold
from state.advice.line import WatchedLine
from state.context import Context
from state.outbox import Outbox
from state.records import AlertKind, ClosingReason
from state.timetable import clock_text

_BUNCHING_MODEL = "corrected_headway"
# An open alert is sent again when a stop that it names changes, or one of these moves by so much.
_NOTABLE = {"hold_s": 20, "hold_until": 20, "expected_at": 180, "headway_s": 120, "riders_affected": 20}
_NAMED = ("stop_ids", "hold_stop_id", "vehicle_id", "trip_id_performed")


class Finding(NamedTuple):
    message: str
    action: str
    stop_ids: list[str]
    expected_at: float
    riders: int
    hold: Hold | None = None
    # The fields of its kind.
    details: Mapping[str, object] = {}


class Closing(NamedTuple):
    reason: ClosingReason
    message: str


class Review(NamedTuple):
    """One bus at one moment, and the words in which a dispatcher is told of it."""

    bus: WatchedBus
    line: WatchedLine
    context: Context
    now: float

    @property
    def route(self) -> str:
        return f"Route {self.context.network.route_names.get(self.line.route_id) or self.line.route_id}"

    def stop(self, stop_id: str) -> str:
        return self.context.network.stop_name(stop_id) or f"stop {stop_id}"

    def clock(self, at: float) -> str:
        """HH:MM:SS."""
        return clock_text(int(self.context.calendar.local(at)[1]))

    def instruction(self, hold: Hold) -> str:
        where, until = self.stop(hold.stop_id), self.clock(hold.until)
        return f"Hold bus {self.bus.name} for {hold.seconds} s at {where}, until {until}."

    def riders(self, headways: float = 1.0) -> int:
        return self.line.riders(self.bus, self.context.settings.advice.assumed_load, headways)


def duration(seconds: float) -> str:
    """
    >>> duration(42.4), duration(400)
    ('42 s', '7 min')
    """
    return f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} min"


def settle(review: Review, kind: AlertKind, found: Finding | Closing | None, out: Outbox) -> None:
    """Open, update or close the bus's alert of this kind. None leaves it as it is."""
    bus = review.bus
    if isinstance(found, Closing):
        if sent := bus.alerts.pop(kind, None):
            publish_closing(sent, found, out)
    elif found:
        sent, fields = bus.alerts.get(kind), _fields(review, kind, found)
        if sent:
            fields |= {"alert_id": sent["alert_id"], "opened_at": sent["opened_at"], "status": "updated"}
        if not sent or _is_news(sent, fields):
            bus.alerts[kind] = fields
            _publish(fields, out)


def publish_closing(sent: dict[str, Any], closing: Closing, out: Outbox) -> None:
    changes = {"status": "closed", "message": closing.message, "closing_reason": closing.reason}
    _publish(sent | changes | {"action": "", "hold_s": 0, "hold_stop_id": "", "hold_until": None}, out)


def _publish(fields: dict[str, Any], out: Outbox) -> None:
    out.publish("alerts", fields.get("model", _BUNCHING_MODEL), fields["route_id"], fields)


def _fields(review: Review, kind: AlertKind, found: Finding) -> dict[str, Any]:
    bus, line, hold = review.bus, review.line, found.hold
    runs = sorted([bus.key, bus.bunched_with]) if kind == "bunching" and bus.bunched_with else [bus.key]
    names = ("/".join(filter(None, key)) for key in runs)
    return {
        "model": bus.fields.get("bunching_model", _BUNCHING_MODEL) if kind == "bunching" else "advice",
        "alert_id": ":".join((kind, line.route_id, line.direction_id, *names)),
        "kind": kind,
        "status": "open",
        "message": found.message,
        "action": found.action,
        "stop_ids": found.stop_ids,
        "expected_at": found.expected_at,
        "opened_at": review.now,
        "riders_affected": found.riders,
        "closing_reason": None,
        "service_date": bus.key[0],
        "route_id": line.route_id,
        "direction_id": line.direction_id,
        "trip_id_performed": bus.key[1],
        "vehicle_id": bus.fields["vehicle_id"],
        "riders_are_counted": line.has_counts,
        "hold_s": hold.seconds if hold else 0,
        "hold_stop_id": hold.stop_id if hold else "",
        "hold_until": hold.until if hold else None,
        **found.details,
    }


def _is_news(sent: dict[str, Any], fields: dict[str, Any]) -> bool:
    return (
        any(sent[name] != fields[name] for name in _NAMED)
        or (sent.get("stops_ahead") == 0) != (fields.get("stops_ahead") == 0)
        or any(abs((sent.get(name) or 0) - (fields.get(name) or 0)) >= by for name, by in _NOTABLE.items())
    )
