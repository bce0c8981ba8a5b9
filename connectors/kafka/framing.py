"""Messages in the Schema Registry's wire format: a schema's id, then the payload."""

import time

from confluent_kafka import Message

from connectors.kafka.settings import KafkaSettings
from connectors.messages import MessageDecoder
from connectors.reading import Reading
from connectors.tables.limits import MAX_LINE_BYTES
from state.errors import RidecastError
from state.events import Event, Rejection

# The first byte says whether a 4-byte number or a 16-byte GUID follows. No JSON starts with either.
_FIRST_BYTES = (b"\0", b"\1")
_SHORTEST = 5
_ID_HEADER = "__value_schema_id"
_NO_REGISTRY = "the message looks written for a Schema Registry; set kafka.registry.url"
_RETRY_S = 3.0


class RegistryAwayError(RidecastError):
    """The message may be sound, so it must wait rather than be rejected."""


class ValueDecoder:
    """Plain JSON, and with `kafka.registry` also Avro, JSON Schema and Protobuf, on any topic."""

    def __init__(self, settings: KafkaSettings, reading: Reading) -> None:
        self._json, self._registry = MessageDecoder(reading), None
        self._outage, self._retry_at = "", 0.0
        if settings.registry:
            try:
                from connectors.kafka.registry import Registry
            except ImportError as error:
                raise RidecastError(
                    f"kafka.registry needs the `registry` extra, and {error.name or 'part of it'} is "
                    'missing; in a clone, run: pip install ".[registry]"'
                ) from None
            self._registry = Registry(settings.registry)

    def decode(self, message: Message, kind: str) -> list[Event | Rejection]:
        value = message.value()
        if value and self._registry and (headers := message.headers()):
            schema_id = dict(headers).get(_ID_HEADER)
            value = schema_id + value if isinstance(schema_id, bytes) else value
        if not value or value[:1] not in _FIRST_BYTES or not _SHORTEST <= len(value) <= MAX_LINE_BYTES:
            return self._json.decode(value, kind)
        if not self._registry:
            return [Rejection(_NO_REGISTRY, "")]
        if time.monotonic() < self._retry_at:
            raise RegistryAwayError(self._outage)
        try:
            text = self._registry.as_json(value)
        except ConnectionError as error:
            self._outage, self._retry_at = str(error), time.monotonic() + _RETRY_S
            raise RegistryAwayError(self._outage) from None
        return [text] if isinstance(text, Rejection) else self._json.decode(text, kind)
