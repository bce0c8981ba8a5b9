"""Avro, JSON Schema and Protobuf messages as plain JSON, through Confluent's client."""

import io
import time
import uuid
from base64 import b64decode
from collections.abc import Callable
from functools import lru_cache
from importlib import import_module
from typing import Any

import orjson
from confluent_kafka.schema_registry import Schema, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroDeserializer
from confluent_kafka.schema_registry.error import OAuthTokenError, SchemaRegistryError
from confluent_kafka.schema_registry.protobuf import ProtobufDeserializer
from confluent_kafka.schema_registry.serde import SchemaId
from google.protobuf.descriptor_pb2 import FileDescriptorProto
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.json_format import MessageToDict
from google.protobuf.message_factory import GetMessageClass
from httpx2 import HTTPError

from connectors.kafka.environment import ClientSettings
from state.errors import RidecastError
from state.events import Rejection

# The feed tries again by itself, and does not hold the dataflow up meanwhile.
_DEFAULTS = {"timeout": 5.0, "max.retries": 0}
_NUMBERS = ("timeout", "max.retries", "retries.wait.ms", "retries.max.wait.ms", "cache.capacity")
_SCHEMA_NOT_FOUND = 40403
_REMEMBERED_SCHEMAS = 1_000
# A replica of the registry can be a moment behind, so "no such schema" is not believed for long.
_UNKNOWN_FOR_S = 60
_BUILT_IN = {"google/": "", "confluent/": "confluent_kafka.schema_registry."}


class Registry:
    """Each message is read with the schema that it was written with, so no subject is looked up."""

    def __init__(self, given: dict[str, str]) -> None:
        self._settings = ClientSettings("kafka.registry", given)
        try:
            values = {k: float(v) if k in _NUMBERS else v for k, v in self._settings.values.items()}
            self._client = SchemaRegistryClient(_DEFAULTS | values)
            # A client keeps one form of each schema, and Protobuf's are needed compiled.
            self._compiled = SchemaRegistryClient(_DEFAULTS | values)
        except (ValueError, TypeError, OSError) as error:
            raise RidecastError(f"kafka.registry: {self._settings.masked(str(error))}") from None
        self._avro = AvroDeserializer(self._client)
        self._schema = lru_cache(_REMEMBERED_SCHEMAS)(self._look_up)
        self._protobuf = lru_cache(_REMEMBERED_SCHEMAS)(self._protobuf_reader)

    def as_json(self, value: bytes) -> bytes | Rejection:
        """Raises ConnectionError if the registry cannot say what the schema is."""
        prefix = value[: 17 if value[0] else 5]
        name, kind = f"schema {prefix[1:].hex() if value[0] else int.from_bytes(prefix)}", ""
        try:
            if not (schema := self._schema(prefix, time.monotonic() // _UNKNOWN_FOR_S)):
                return Rejection(f"the Schema Registry has no {name}", "")
            kind = schema.schema_type or "AVRO"
            if kind == "JSON":
                # The columns are checked as any message's are. Validating too would only be slower.
                return value[len(prefix) :]
            if kind == "AVRO":
                return orjson.dumps(self._avro(value), default=_as_text)
            schema_id = SchemaId(kind)
            schema_id.from_bytes(io.BytesIO(value))
            return orjson.dumps(self._protobuf(prefix, tuple(schema_id.message_indexes or [0]))(value))
        except (HTTPError, SchemaRegistryError, OAuthTokenError) as error:
            raise self._away(name, error) from None
        except Exception as error:
            if not kind:
                raise self._away(name, error) from None
            # Decoders raise all sorts, and their text can quote a card id.
            return Rejection(f"the message does not fit {name}, which is {kind}: {type(error).__name__}", "")

    def _away(self, name: str, error: Exception) -> ConnectionError:
        url, cause = self._settings.values["url"], str(error)[:200] or type(error).__name__
        text = f"cannot get {name} from the Schema Registry at {url}: {cause}"
        return ConnectionError(self._settings.masked(text))

    def _look_up(self, prefix: bytes, _minute: float) -> Schema | None:
        # No registry gives out these, and it would answer as it does for a wrong URL.
        if len(prefix) != 17 if prefix[0] else prefix[1] >= 0x80:
            return None
        try:
            return _fetch(self._client, prefix, None)
        except SchemaRegistryError as error:
            # A registry from before GUIDs has no page for them.
            if error.error_code == _SCHEMA_NOT_FOUND or (prefix[0] and error.http_status_code == 404):
                return None
            raise

    def _protobuf_reader(self, prefix: bytes, indexes: tuple[int, ...]) -> Callable[[bytes], Any]:
        """Confluent's deserializer wants a generated class, so one is made from the registered schema."""
        pool = DescriptorPool()
        file = self._add_schema(pool, "registered.proto", _fetch(self._compiled, prefix, "serialized"))
        message = file.message_type[indexes[0]]
        names = [file.package, message.name]
        for index in indexes[1:]:
            message = message.nested_type[index]
            names.append(message.name)
        made: Any = GetMessageClass(pool.FindMessageTypeByName(".".join(names).lstrip(".")))
        deserialize: Any = ProtobufDeserializer(made)
        # Direction 0 and an enum's first value are not on the wire, but are meant.
        return lambda value: MessageToDict(
            deserialize(value), always_print_fields_with_no_presence=True, preserving_proto_field_name=True
        )

    def _add_schema(self, pool: DescriptorPool, name: str, schema: Schema) -> FileDescriptorProto:
        file = FileDescriptorProto.FromString(b64decode(schema.schema_str or ""))
        file.name = name
        references = {reference.name: reference for reference in schema.references or []}
        for needed in file.dependency:
            reference = references.get(needed)
            if reference is None or needed.startswith("google/protobuf/"):
                _add_built_in(pool, needed)
            elif not _has_file(pool, needed):
                subject, version = reference.subject or "", reference.version or 1
                found = self._compiled.get_version(subject, version, True, "serialized")
                self._add_schema(pool, needed, found.schema)
        pool.Add(file)
        return file


def _fetch(client: SchemaRegistryClient, prefix: bytes, form: str | None) -> Schema:
    if prefix[0]:
        return client.get_schema_by_guid(str(uuid.UUID(bytes=prefix[1:])), fmt=form)
    return client.get_schema(int.from_bytes(prefix), fmt=form)


def _add_built_in(pool: DescriptorPool, name: str) -> None:
    """Such as Google's Timestamp, which a schema imports without registering it."""
    if _has_file(pool, name):
        return
    package = _BUILT_IN[name[: name.index("/") + 1]]
    module = import_module(package + name.removesuffix(".proto").replace("/", ".") + "_pb2")
    file = FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)
    file.name = name
    for needed in file.dependency:
        _add_built_in(pool, needed)
    pool.Add(file)


def _has_file(pool: DescriptorPool, name: str) -> bool:
    try:
        pool.FindFileByName(name)
    except KeyError:
        return False
    return True


def _as_text(value: object) -> str:
    """Avro's bytes and decimals. Bytes that are not text keep their identity, as a card id must."""
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)
