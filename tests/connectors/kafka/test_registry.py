"""Messages written by Confluent's own serializers."""

import json
from dataclasses import replace
from datetime import UTC, datetime

import pytest
from confluent_kafka.schema_registry import SchemaRegistryClient, header_schema_id_serializer
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, text_format, timestamp_pb2

from connectors.kafka.framing import ValueDecoder
from connectors.kafka.settings import KafkaSettings
from connectors.reading import Reading
from ridecast.running.monitor import health
from state.errors import RidecastError
from tests.connectors.kafka.registry_server import LOGIN, schema_registry
from tests.connectors.kafka.topics import START, Operator, live_run, run_to_end

TAP = {"fare_action": "Enter", "stop_id": "007", "token_id": "4411223344", "direction_id": 0}
AVRO = {
    "type": "record",
    "name": "Tap",
    "fields": [
        {"name": "event_timestamp", "type": {"type": "long", "logicalType": "timestamp-millis"}},
        {"name": "fare_action", "type": {"type": "enum", "name": "Action", "symbols": ["Enter", "Exit"]}},
        {"name": "stop_id", "type": "string"},
        {"name": "token_id", "type": ["null", "bytes"]},
        {"name": "direction_id", "type": "int"},
        {"name": "route_id", "type": ["null", "string"], "default": None},
    ],
}
PROTO_FILES = [
    """name: "action.proto" package: "afc" syntax: "proto3"
    enum_type {name: "Action" value {name: "Enter" number: 0} value {name: "Exit" number: 1}}""",
    """name: "tap.proto" package: "afc" syntax: "proto3"
    dependency: ["action.proto", "google/protobuf/timestamp.proto"]
    message_type {name: "Unrelated"}
    message_type {name: "Gate" nested_type {name: "Tap"
      field {name: "event_timestamp" number: 1 type: TYPE_MESSAGE type_name: ".google.protobuf.Timestamp"}
      field {name: "fare_action" number: 2 type: TYPE_ENUM type_name: ".afc.Action"}
      field {name: "stop_id" number: 3 type: TYPE_STRING}
      field {name: "token_id" number: 4 type: TYPE_UINT64}
      field {name: "direction_id" number: 5 type: TYPE_INT32}
      field {name: "route_id" number: 6 type: TYPE_STRING}}}""",
]


@pytest.fixture
def registry():
    with schema_registry() as server:
        yield server


@pytest.fixture
def settings(broker, registry, monkeypatch):
    monkeypatch.setenv("LOGIN", LOGIN)
    return replace(broker, registry={"url": registry.url, "basic.auth.user.info": "${LOGIN}"})


@pytest.fixture
def taps(broker):
    return Operator(broker, "taps")


def written(registry, form, **options):
    """One tap's value and headers."""
    client = SchemaRegistryClient({"url": registry.url, "basic.auth.user.info": LOGIN})
    options["subject.name.strategy.type"] = "TOPIC"
    context = SerializationContext(form, MessageField.VALUE, [])
    if form == "avro":
        tap = TAP | {"event_timestamp": datetime.fromtimestamp(START, UTC), "token_id": b"4411223344"}
        serialize = AvroSerializer(client, json.dumps(AVRO), conf=options)
    elif form == "json":
        tap = TAP | {"event_timestamp": START}
        serialize = JSONSerializer('{"title": "Tap", "type": "object"}', client, conf=options)
    else:
        pool = descriptor_pool.DescriptorPool()
        pool.AddSerializedFile(timestamp_pb2.DESCRIPTOR.serialized_pb)
        for text in PROTO_FILES:
            file = text_format.Parse(text, descriptor_pb2.FileDescriptorProto())
            pool.AddSerializedFile(file.SerializeToString())
        made = message_factory.GetMessageClass(pool.FindMessageTypeByName("afc.Gate.Tap"))
        tap = made(**TAP | {"event_timestamp": {"seconds": START}, "token_id": 4411223344})
        serialize = ProtobufSerializer(made, client, options)
    return serialize(tap, context), context.headers


def test_every_format_gives_the_tap_that_plain_json_gives(settings, registry, taps):
    taps.send([json.dumps(TAP | {"event_timestamp": START})])
    for form in ("avro", "json", "protobuf"):
        for options in ({}, {"schema.id.serializer": header_schema_id_serializer}):
            value, headers = written(registry, form, **options)
            assert bool(headers) == bool(options)
            taps.send([value], headers=headers)
    plain, *others = run_to_end(settings).items
    assert (plain.stop_id, plain.direction_id, others) == ("007", "0", [plain] * 6)


def test_a_bad_message_is_rejected_without_being_quoted(settings, registry, taps):
    avro, protobuf = (written(registry, form)[0] for form in ("avro", "protobuf"))
    taps.send([avro[:-4], protobuf[:-2], b"\0\0\0\0\x63 4411223344", b"\1 too short", avro])
    run = run_to_end(settings)
    assert [reason.partition(",")[0] for reason in run.reasons[:3]] == [
        "the message does not fit schema 1",
        "the message does not fit schema 3",
        "the Schema Registry has no schema 99",
    ]
    assert (len(run.reasons), run.seconds, "4411" in repr(run.items[:4])) == (4, [0], False)


@pytest.mark.parametrize("spread", [False, True])
def test_messages_wait_while_the_registry_is_away(settings, registry, taps, monkeypatch, spread):
    settings = replace(settings, spread=spread)
    taps.send([written(registry, "avro")[0]] * 3)
    with (
        monkeypatch.context() as patch,
        pytest.raises(RidecastError, match=r"schema 1 .* Unauthorized") as error,
    ):
        patch.setenv("LOGIN", "ridecast:hunter2")
        run_to_end(settings)
    assert "hunter2" not in str(error.value)
    registry.is_down = True
    with live_run(settings) as run:
        run.read_until(lambda: health(run.progress, 0) == "registry unreachable")
        assert (run.items, run.feed.position()["offsets"][taps.topic, 0]) == ([], 0)
        registry.is_down = False
        run.read_until(lambda: len(run.items) == 3)
    assert (run.seconds, run.progress.problems) == ([0] * 3, {})


@pytest.mark.parametrize(
    ("given", "problem"),
    [
        ({"url": "http://127.0.0.1:1", "basic.auth.user.info": "me:hunter2"}, "is a secret"),
        ({"url": "http://me:hunter2@127.0.0.1:1"}, "is a secret"),
        ({"uri": "http://127.0.0.1:1"}, "kafka.registry: Missing .* url"),
    ],
)
def test_wrong_settings_are_refused(given, problem):
    with pytest.raises(RidecastError, match=problem):
        ValueDecoder(KafkaSettings(registry=given), Reading(str.encode))
