"""What a check finds, and how that becomes the records of an alert."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from state.advice.bus import WatchedBus
from state.advice.line import WatchedLine
from state.advice.lookout import Lookout
from state.outbox import Outbox
from state.records import AlertKind, ClosingReason
from state.timetable import clock_text

_BUNCHING_MODEL = "corrected_headway"
# An open alert is sent again when a stop or bus that it names changes, or a figure moves by so much.
_NOTABLE_HOLD_S, _NOTABLE_TIME_S, _NOTABLE_HEADWAY_S, _NOTABLE_RIDERS = 20, 180, 120, 20


class Hold(NamedTuple):
    stop_id: str
    seconds: int
    # When to leave. A bus that comes later than predicted has that much less to wait.
    until: int


NO_HOLD = Hold("", 0, 0)


class Finding(NamedTuple):
    # Gives the message and the action. Most findings are no news, and need none.
    words: Callable[[], tuple[str, str]]
    stop_ids: list[str]
    expected_at: float
    riders: int
    hold: Hold = NO_HOLD
    # The fields of its kind.
    details: Mapping[str, Any] = {}


class Closing(NamedTuple):
    reason: ClosingReason
    message: str


class Review:
    """The bus that the lookout last looked at, and the words in which a dispatcher is told of it."""

    __slots__ = ("bus", "context", "line", "lookout", "now", "sight")

    def __init__(self, lookout: Lookout, line: WatchedLine, bus: WatchedBus, now: float) -> None:
        self.lookout, self.line, self.bus, self.now = lookout, line, bus, now
        self.context, self.sight = lookout.context, lookout.last_sight()

    @classmethod
    def afresh(cls, lookout: Lookout, line: WatchedLine, bus: WatchedBus, now: float) -> "Review":
        lookout.look(line, bus, now)
        return cls(lookout, line, bus, now)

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

    def hold(self) -> Hold:
        fields, place, seconds = self.bus.fields, self.sight.hold_place, self.sight.hold_s
        if not seconds:
            return NO_HOLD
        ready_at = fields.get("departure_times", fields["arrival_times"])[place]
        return tuple.__new__(Hold, (fields["stop_ids"][place], seconds, int(ready_at) + seconds))

    def riders(self, headways: float = 1.0) -> int:
        """Those aboard, and those who gather at its stops ahead in so many usual headways."""
        aboard: float | None = self.bus.fields["load"]
        if aboard is None:
            aboard = self.sight.aboard if self.bus.has_started else 0
        return round(aboard + headways * self.sight.boardings)


def duration(seconds: float) -> str:
    """
    >>> duration(42.4), duration(400)
    ('42 s', '7 min')
    """
    return f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} min"


def settle(review: Review, kind: AlertKind, found: Finding | Closing | None, out: Outbox) -> None:
    """Open, update or close the bus's alert of this kind. None leaves it as it is."""
    bus = review.bus
    if isinstance(found, Finding):
        sent = bus.alerts.get(kind)
        if not sent or _is_news(sent, found, bus):
            fields = bus.alerts[kind] = _fields(review, kind, found, sent)
            out.publish("alerts", fields["model"], review.line.route_id, fields, is_final=True)
    elif found:
        close(bus, kind, found, out)


def close(bus: WatchedBus, kind: AlertKind, closing: Closing, out: Outbox) -> None:
    if sent := bus.alerts.pop(kind, None):
        publish_closing(sent, closing, out)


def publish_closing(sent: dict[str, Any], closing: Closing, out: Outbox) -> None:
    fields = sent | {"status": "closed", "message": closing.message, "closing_reason": closing.reason}
    fields |= {"action": "", "hold_s": 0, "hold_stop_id": "", "hold_until": None}
    out.publish("alerts", fields.get("model", _BUNCHING_MODEL), fields["route_id"], fields, is_final=True)


def _alert_id(review: Review, kind: AlertKind) -> str:
    bus, line = review.bus, review.line
    runs = sorted([bus.key, bus.bunched_with]) if kind == "bunching" and bus.bunched_with else [bus.key]
    return ":".join((kind, line.route_id, line.direction_id, *("/".join(filter(None, key)) for key in runs)))


def _fields(review: Review, kind: AlertKind, found: Finding, sent: dict[str, Any] | None) -> dict[str, Any]:
    bus, line, hold = review.bus, review.line, found.hold
    message, action = found.words()
    # A copy is made much sooner than a dictionary of this size.
    fields = (sent or _opening(review, kind)).copy()
    if sent:
        fields["status"] = "updated"
    if kind == "bunching":
        fields["model"] = bus.fields.get("bunching_model", _BUNCHING_MODEL)
    fields["message"], fields["action"], fields["stop_ids"] = message, action, found.stop_ids
    fields["expected_at"], fields["riders_affected"] = found.expected_at, found.riders
    fields["service_date"], fields["trip_id_performed"], _ = bus.key
    fields["vehicle_id"], fields["riders_are_counted"] = bus.fields["vehicle_id"], line.has_counts
    fields["hold_s"], fields["hold_stop_id"], fields["hold_until"] = (
        hold.seconds,
        hold.stop_id,
        hold.until or None,
    )
    fields.update(found.details)
    return fields


def _opening(review: Review, kind: AlertKind) -> dict[str, Any]:
    """The fields that last as long as the alert, and the places of the others among them."""
    return {
        "model": "advice",
        "alert_id": _alert_id(review, kind),
        "kind": kind,
        "status": "open",
        **dict.fromkeys(("message", "action", "stop_ids", "expected_at")),
        "opened_at": review.now,
        **dict.fromkeys(("riders_affected", "closing_reason", "service_date")),
        "route_id": review.line.route_id,
        "direction_id": review.line.direction_id,
        "trip_id_performed": None,
    }


def _is_news(sent: dict[str, Any], found: Finding, bus: WatchedBus) -> bool:
    hold, details = found.hold, found.details
    return bool(
        sent["stop_ids"] != found.stop_ids
        or sent["hold_stop_id"] != hold.stop_id
        or sent["vehicle_id"] != bus.fields["vehicle_id"]
        or sent["trip_id_performed"] != bus.key[1]
        or (sent.get("stops_ahead") == 0) != (details.get("stops_ahead") == 0)
        or abs(sent["hold_s"] - hold.seconds) >= _NOTABLE_HOLD_S
        or abs((sent["hold_until"] or 0) - hold.until) >= _NOTABLE_HOLD_S
        or abs(sent["expected_at"] - found.expected_at) >= _NOTABLE_TIME_S
        or abs(sent.get("headway_s", 0) - details.get("headway_s", 0)) >= _NOTABLE_HEADWAY_S
        or abs(sent["riders_affected"] - found.riders) >= _NOTABLE_RIDERS
    )
