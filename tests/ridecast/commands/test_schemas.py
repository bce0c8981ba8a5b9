import json
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

from connectors.messages import encode_event
from ridecast.cli import main
from ridecast.schemas import all_schemas
from state.events import KINDS, Pickup, StopVisit, Tap, TripUpdate
from state.records import TOPICS

SCHEMAS = all_schemas()
DOCS = Path(__file__).parents[3] / "docs" / "schemas"
T = 1_710_400_000.0


def is_valid(name, record):
    return Draft202012Validator(SCHEMAS[name]).is_valid(record)


def test_every_topic_and_kind_has_a_sound_schema():
    assert set(SCHEMAS) == {f"input/{kind}" for kind in {*KINDS.values(), "rides"} - {"clock"}} | {
        f"output/{t}" for t in TOPICS
    }
    for schema in SCHEMAS.values():
        Draft202012Validator.check_schema(schema)


@pytest.mark.parametrize(
    "event",
    [
        Tap(T, True, "A", b"card"),
        StopVisit(T, "2024-03-14", "t", 1, "A", T, by_category=(("adult", 1, 0),)),
        TripUpdate(T, "2024-03-14", "t", stop_ids=("A",), arrival_times=(T,)),
        Pickup(T, "4"),
    ],
    ids=lambda event: KINDS[type(event)],
)
def test_an_encoded_event_fits_its_schema_and_one_with_no_time_does_not(event):
    name, message = f"input/{KINDS[type(event)]}", json.loads(encode_event(event))
    assert is_valid(name, message)
    assert not is_valid(name, message | {"event_timestamp": None, "actual_arrival_time": None})


def test_an_output_record_needs_its_envelope_and_its_own_fields():
    envelope = {"v": 1, "id": "a", "issued_at": T, "model": "reader"}
    fields = {"source": "taps.csv", "position": 2, "reason": "stop_id is missing", "row": {}}
    assert is_valid("output/rejected", envelope | fields)
    assert not is_valid("output/rejected", envelope) and not is_valid("output/rejected", fields)


def test_the_published_schemas_are_current(tmp_path):
    assert main(["schemas", "--out", str(tmp_path)]) == 0
    written, published = (
        {p.relative_to(d): p.read_text() for p in d.rglob("*.json")} for d in (tmp_path, DOCS)
    )
    assert written == published, "run: ridecast schemas --out docs/schemas"


def test_one_schema_is_printed_by_name(capsys):
    assert main(["schemas", "taps"]) == 0
    assert json.loads(capsys.readouterr().out) == SCHEMAS["input/taps"]
    assert main(["schemas", "tap"]) != 0
    assert "did you mean taps" in capsys.readouterr().err
