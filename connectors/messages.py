"""Events as JSON messages, and back. A message has the columns of a table row as its keys."""

from dataclasses import replace
from typing import Any

import orjson

from connectors.reading import Reading
from connectors.realtime.messages import posix_seconds
from connectors.rows.cells import CellError, Memo
from connectors.rows.converters import Convert, Converters
from connectors.rows.kinds import INPUT_KINDS, TAPS
from connectors.rows.layout import Layout, check_mappings, find_layout, nearest_kind
from connectors.rows.reader import RowReader
from connectors.tables.block import Block
from connectors.tables.json_lines import parse_object
from connectors.tables.limits import MAX_LINE_BYTES, MIB
from state.events import KINDS, Event, Heartbeat, Pickup, Position, Rejection, StopVisit, Tap, TripUpdate

# Marks a message that Ridecast wrote. It has been mapped and tidied once, and must not be again.
OWN_KEY = "ridecast"
_OWN_VERSION = 1
_RENAMED = {
    "time": "event_timestamp",
    "is_exit": "fare_action",
    "token": "token_id",
    "trip_id": "trip_id_performed",
    "riders": "num_riders",
    "sequence": "trip_stop_sequence",
    "arrival": "actual_arrival_time",
    "departure": "actual_departure_time",
    "scheduled_arrival": "schedule_arrival_time",
    "boardings": "boarding_1",
    "alightings": "alighting_1",
    "load": "departure_load",
    "scheduled_trip_id": "trip_id_scheduled",
    "origin": "visit_origin",
    "is_stopped": "current_status",
    "relationship": "trip_relationship",
}
_KEYS: dict[type, list[str]] = {
    event_type: [_RENAMED.get(field, field) for field in event_type._fields]
    for event_type in (Tap, StopVisit, TripUpdate, Position, Pickup)
}
_KEYS[StopVisit][0] = "known_at"


def encode_event(event: Event) -> bytes:
    """A tap's `token` must be the card id itself, in UTF-8: it is hashed when the message is read."""
    if isinstance(event, Heartbeat):
        return orjson.dumps({"event_timestamp": event.time, OWN_KEY: _OWN_VERSION})
    message: dict[str, Any] = dict(zip(_KEYS[type(event)], event, strict=True))
    if isinstance(event, Tap):
        message["fare_action"] = "Exit" if event.is_exit else "Enter"
        message["token_id"] = event.token.decode(errors="backslashreplace")
    elif isinstance(event, Position):
        message["current_status"] = "Stopped at" if event.is_stopped else ""
    message[OWN_KEY] = _OWN_VERSION
    return orjson.dumps(message, option=orjson.OPT_SERIALIZE_NUMPY)


class _Shape:
    """Reads the messages that have one set of keys."""

    def __init__(
        self, names: tuple[str, ...], layout: Layout, reader: RowReader, converters: Converters
    ) -> None:
        self._names = names
        self._reader = reader
        # Taps are nearly all of the traffic, and a block of one row costs several times its conversions.
        self._tap_fields: list[tuple[Convert, str | None]] = []
        if reader.kind is TAPS and all(len(p.indexes) == 1 and not p.date_indexes for p in layout.values()):
            self._tap_fields = [
                (converters[column], names[layout[column].indexes[0]] if column in layout else None)
                for column in _KEYS[Tap]
            ]

    def read(self, message: dict[Any, Any]) -> list[Event | Rejection]:
        if self._tap_fields and (tap := self._plain_tap(message)):
            return [tap]
        block = Block(self._names, (0,), list(zip(message.values())).__getitem__, is_keyed=True)
        events, rejections = self._reader.read(block, "")
        return [row[0] for row in events or rejections]

    def _plain_tap(self, message: dict[Any, Any]) -> Tap | None:
        """None if anything is wrong with it or left to settle."""
        try:
            fields = [convert(message.get(key)) for convert, key in self._tap_fields]
        except (CellError, TypeError):
            return None
        at, action, stop_id = fields[:3]
        if type(at) is not float or not action or not stop_id or fields[-2:] != [None, None]:
            return None
        self._reader.hour.remember("event_timestamp", (at,))
        fields[1] = action == "Exit"
        return Tap._make(fields)


def _shapes(topic: str, reading: Reading, exact: bool) -> Memo:
    """The `_Shape` for each set of keys that messages on one topic have."""
    converters, settings = Converters(reading, exact), reading.settings
    kinds = [kind for kind in INPUT_KINDS.values() if kind.topic == topic]
    readers = {kind.name: RowReader(kind, converters) for kind in kinds}
    for kind in kinds:
        converters.prepare(kind.columns)

    def shape(names: tuple[str, ...]) -> _Shape:
        layout = find_layout(names, settings)
        return _Shape(names, layout, readers[nearest_kind(layout, settings, kinds)[0].name], converters)

    return Memo(shape, size=64)


def _heartbeat(stamp: object) -> Heartbeat | Rejection:
    at = posix_seconds(stamp) if isinstance(stamp, int | float) else None
    return Heartbeat(at) if at else Rejection("a clock message needs event_timestamp, in POSIX seconds", "")


class MessageDecoder:
    def __init__(self, reading: Reading) -> None:
        self._shapes: dict[tuple[str, bool], Memo] = {}
        for topic in (topic for topic in KINDS.values() if topic != KINDS[Heartbeat]):
            settings = reading.settings.for_table(topic)
            check_mappings(settings)
            unmapped = replace(settings, columns={}, values={}, defaults={}, time_format="")
            self._shapes[topic, False] = _shapes(topic, replace(reading, settings=settings), exact=False)
            self._shapes[topic, True] = _shapes(topic, replace(reading, settings=unmapped), exact=True)

    def decode(self, value: bytes | None, kind: str) -> list[Event | Rejection]:
        """One event, two for a ride, or one rejection. `kind` is a value of `state.events.KINDS`."""
        if not value:
            return [Rejection("the message is empty, or a tombstone", "")]
        if len(value) > MAX_LINE_BYTES:
            return [Rejection(f"the message is larger than the limit of {MAX_LINE_BYTES // MIB} MiB", "")]
        message = parse_object(value.decode(errors="replace").removeprefix("\ufeff"))
        if isinstance(message, Rejection):
            return [message]
        if kind == KINDS[Heartbeat]:
            return [_heartbeat(message.get("event_timestamp"))]
        shape: _Shape = self._shapes[kind, message.get(OWN_KEY) == _OWN_VERSION][tuple(message)]
        return shape.read(message)
