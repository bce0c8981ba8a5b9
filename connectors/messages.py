"""Events as JSON messages, and back. A message has the columns of a table row as its keys."""

from collections import Counter
from dataclasses import replace
from itertools import starmap
from typing import Any

import orjson

from connectors.input_settings import InputSettings
from connectors.reading import Reading
from connectors.realtime.messages import posix_seconds
from connectors.rows.cells import CellError, Memo
from connectors.rows.converters import Convert, Converters
from connectors.rows.kinds import INPUT_KINDS, PICKUPS, TAPS
from connectors.rows.layout import (
    Layout,
    card_indexes,
    check_mappings,
    find_layout,
    nearest_kind,
    unread_columns,
)
from connectors.rows.names import unread_remark
from connectors.rows.reader import RowReader
from connectors.rows.transaction_ids import holds_card
from connectors.tables.block import Block
from connectors.tables.json_lines import parse_object
from connectors.tables.limits import MAX_LINE_BYTES, MIB
from connectors.tables.wide import Unpivot, long_columns
from state.events import (
    KINDS,
    UNNUMBERED,
    Event,
    Heartbeat,
    Pickup,
    Position,
    Rejection,
    Remark,
    StopVisit,
    Tap,
    TripUpdate,
)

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
EVENT_COLUMNS: dict[type, list[str]] = {
    event_type: [_RENAMED.get(field, field) for field in event_type._fields]
    for event_type in (Tap, StopVisit, TripUpdate, Position, Pickup)
}
EVENT_COLUMNS[StopVisit][0] = "known_at"
EVENT_COLUMNS[StopVisit][StopVisit._fields.index("occupancy")] = "departure_occupancy"


def encode_event(event: Event) -> bytes:
    """A tap's `token` must be the card id itself, in UTF-8: it is hashed when the message is read."""
    if isinstance(event, Heartbeat):
        return orjson.dumps({"event_timestamp": event.time, OWN_KEY: _OWN_VERSION})
    message: dict[str, Any] = dict(zip(EVENT_COLUMNS[type(event)], event, strict=True))
    if isinstance(event, Tap):
        message["fare_action"] = "Exit" if event.is_exit else "Enter"
        message["token_id"] = event.token.decode(errors="backslashreplace")
    elif isinstance(event, Position):
        message["current_status"] = "Stopped at" if event.is_stopped else ""
    elif isinstance(event, StopVisit):
        if event.sequence == UNNUMBERED:
            del message["trip_stop_sequence"]
        if not event.service_date:
            del message["service_date"]
    message[OWN_KEY] = _OWN_VERSION
    return orjson.dumps(message, option=orjson.OPT_SERIALIZE_NUMPY)


class _Shape:
    """Reads the messages that have one set of keys."""

    def __init__(
        self,
        names: tuple[str, ...],
        layout: Layout,
        reader: RowReader,
        converters: Converters,
        gives_remarks: bool,
    ) -> None:
        self._names = names
        self._reader = reader
        self._gives_remarks = gives_remarks
        unread = unread_columns(reader.kind, names, converters.settings) if gives_remarks else {}
        self._unread = Counter(starmap(unread_remark, unread.items()))
        self._has_action = "fare_action" in layout
        self._card_keys = [] if converters.exact else [names[n] for n in card_indexes(names, layout)]
        # Taps are nearly all of the traffic, and a block of one row costs several times its conversions.
        self._tap_fields: list[tuple[Convert, str | None]] = []
        is_plain = all(len(place.all_indexes) == 1 for place in layout.values())
        if reader.kind is TAPS and is_plain and not converters.settings.transaction_ids:
            self._tap_fields = [
                (converters[column], names[layout[column].indexes[0]] if column in layout else None)
                for column in EVENT_COLUMNS[Tap]
            ]

    def read(self, message: dict[Any, Any]) -> list[Event | Rejection]:
        if self._tap_fields and (tap := self._plain_tap(message)):
            return [tap, Remark.of(self._unread)] if self._unread else [tap]
        events, rejections = self._reader.read(_block(self._names, message), "")
        items = [row[0] for row in events or rejections]
        if (remarks := self._reader.remarks) or self._unread:
            if self._gives_remarks and events:
                items.append(Remark.of(remarks + self._unread))
            remarks.clear()
        return items

    def _plain_tap(self, message: dict[Any, Any]) -> Tap | None:
        """None if anything is wrong with it or left to settle."""
        try:
            fields = [convert(message.get(key)) for convert, key in self._tap_fields]
        except (CellError, TypeError):
            return None
        tap = Tap._make(fields)
        at, action = fields[:2]
        if type(at) is not float or (self._has_action and not action) or not (tap.stop_id or tap.vehicle_id):
            return None
        if not tap.riders or not (tap.latitude is tap.longitude is None or (tap.latitude and tap.longitude)):
            return None
        for key in self._card_keys if tap.transaction_id else ():
            if holds_card(tap.transaction_id, message[key]):
                return None
        self._reader.hour.remember("event_timestamp", (at,))
        fields[1] = action == "Exit"
        return Tap._make(fields)


def _block(names: tuple[str, ...], message: dict[Any, Any]) -> Block:
    return Block(names, (0,), list(zip(message.values())).__getitem__, is_keyed=True)


def _shapes(topic: str, reading: Reading, exact: bool) -> Memo:
    """The `_Shape` for each set of keys that messages on one topic have."""
    converters, settings = Converters(reading, exact), reading.settings
    kinds = [kind for kind in INPUT_KINDS.values() if kind.topic == topic]
    readers = {kind.name: RowReader(kind, converters) for kind in kinds}
    for kind in kinds:
        converters.prepare(kind.columns)

    def shape(names: tuple[str, ...]) -> _Shape:
        layout = find_layout(names, settings)
        reader = readers[nearest_kind(layout, settings, kinds)[0].name]
        return _Shape(names, layout, reader, converters, reading.gives_remarks)

    return Memo(shape, size=64)


def _heartbeat(stamp: object) -> Heartbeat | Rejection:
    at = posix_seconds(stamp) if isinstance(stamp, int | float) else None
    return Heartbeat(at) if at else Rejection("a clock message needs event_timestamp, in POSIX seconds", "")


class MessageDecoder:
    def __init__(self, reading: Reading) -> None:
        self._shapes: dict[tuple[str, bool], Memo] = {}
        self._wide: InputSettings | None = None
        for topic in (topic for topic in KINDS.values() if topic != KINDS[Heartbeat]):
            settings = reading.settings.for_table(topic)
            check_mappings(settings)
            unmapped = InputSettings(max_riders=settings.max_riders)
            if settings.wide and topic == PICKUPS.topic:
                self._wide, settings = settings, replace(settings, columns=long_columns(settings))
            self._shapes[topic, False] = _shapes(topic, replace(reading, settings=settings), exact=False)
            self._shapes[topic, True] = _shapes(topic, replace(reading, settings=unmapped), exact=True)

    def decode(self, value: bytes | None, kind: str) -> list[Event | Rejection]:
        """One event, two for a ride, or one rejection; perhaps with a remark after them.

        `kind` is a value of `state.events.KINDS`.
        """
        if not value:
            return [Rejection("the message is empty, or a tombstone", "")]
        if len(value) > MAX_LINE_BYTES:
            return [Rejection(f"the message is larger than the limit of {MAX_LINE_BYTES // MIB} MiB", "")]
        message = parse_object(value.decode(errors="replace").removeprefix("\ufeff"))
        if isinstance(message, Rejection):
            return [message]
        if kind == KINDS[Heartbeat]:
            return [_heartbeat(message.get("event_timestamp"))]
        is_own = message.get(OWN_KEY) == _OWN_VERSION
        if self._wide and kind == PICKUPS.topic and not is_own:
            return self._read_wide(message, self._wide)
        shape: _Shape = self._shapes[kind, is_own][tuple(message)]
        return shape.read(message)

    def _read_wide(self, message: dict[Any, Any], settings: InputSettings) -> list[Event | Rejection]:
        unpivot = Unpivot(tuple(message), settings)
        shape: _Shape = self._shapes[PICKUPS.topic, False][unpivot.names]
        blocks = unpivot.blocks(_block(tuple(message), message))
        rows = (row for b in blocks for row in zip(*map(b.column, range(len(b.names))), strict=True))
        items = [item for row in rows for item in shape.read(dict(zip(unpivot.names, row, strict=True)))]
        return items or [Rejection("the message has no count", "")]
