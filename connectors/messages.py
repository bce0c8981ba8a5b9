"""Events as JSON messages, and back. A message has the columns of a table row as its keys."""

from dataclasses import replace
from typing import Any

import orjson

from connectors.reading import Reading
from connectors.rows.cells import Memo
from connectors.rows.converters import Converters
from connectors.rows.kinds import INPUT_KINDS
from connectors.rows.layout import check_mappings, find_layout, nearest_kind
from connectors.rows.reader import RowReader
from connectors.tables.block import Block
from connectors.tables.json_lines import parse_object
from connectors.tables.limits import MAX_LINE_BYTES, MIB
from state.events import KINDS, Event, Pickup, Rejection, StopVisit, Tap, TripUpdate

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
}
_KEYS: dict[type, list[str]] = {
    event_type: [_RENAMED.get(field, field) for field in event_type._fields]
    for event_type in (Tap, StopVisit, TripUpdate, Pickup)
}
_KEYS[StopVisit][0] = "known_at"


def encode_event(event: Event) -> bytes:
    """A tap's `token` must be the card id itself, in UTF-8: it is hashed when the message is read."""
    message: dict[str, Any] = dict(zip(_KEYS[type(event)], event, strict=True))
    if isinstance(event, Tap):
        message["fare_action"] = "Exit" if event.is_exit else "Enter"
        message["token_id"] = event.token.decode(errors="backslashreplace")
    message[OWN_KEY] = _OWN_VERSION
    return orjson.dumps(message, option=orjson.OPT_SERIALIZE_NUMPY)


class _Topic:
    """Finds the reader for each set of keys that the messages of one topic have."""

    def __init__(self, topic: str, reading: Reading, exact: bool) -> None:
        converters = Converters(reading, exact)
        self._settings = reading.settings
        self._kinds = [kind for kind in INPUT_KINDS.values() if kind.topic == topic]
        self._readers = {kind.name: RowReader(kind, converters) for kind in self._kinds}
        self.readers = Memo(self._reader, size=64)
        for kind in self._kinds:
            converters.prepare(kind.columns)

    def _reader(self, names: tuple[str, ...]) -> RowReader:
        kind, _ = nearest_kind(find_layout(names, self._settings), self._settings, self._kinds)
        return self._readers[kind.name]


class MessageDecoder:
    def __init__(self, reading: Reading) -> None:
        self._topics: dict[tuple[str, bool], _Topic] = {}
        for topic in KINDS.values():
            settings = reading.settings.for_table(topic)
            check_mappings(settings)
            unmapped = replace(settings, columns={}, values={}, defaults={}, time_format="")
            self._topics[topic, False] = _Topic(topic, replace(reading, settings=settings), exact=False)
            self._topics[topic, True] = _Topic(topic, replace(reading, settings=unmapped), exact=True)

    def decode(self, value: bytes | None, kind: str) -> list[Event | Rejection]:
        """One event, two for a ride, or one rejection. `kind` is a value of `state.events.KINDS`."""
        if not value:
            return [Rejection("the message is empty, or a tombstone", "")]
        if len(value) > MAX_LINE_BYTES:
            return [Rejection(f"the message is larger than the limit of {MAX_LINE_BYTES // MIB} MiB", "")]
        message = parse_object(value.decode(errors="replace").removeprefix("\ufeff"))
        if isinstance(message, Rejection):
            return [message]
        names = tuple(message)
        reader: RowReader = self._topics[kind, message.get(OWN_KEY) == _OWN_VERSION].readers[names]
        events, rejections = reader.read(Block(names, (0,), list(zip(message.values())).__getitem__), kind)
        return [row[0] for row in events or rejections]
