"""Whatever the bytes, a reader gives events, rejections or a refusal that a user can read."""

import gzip
import io
import json
import math

import openpyxl
import orjson
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from connectors.inputs import open_inputs
from connectors.messages import MessageDecoder
from connectors.rows.kinds import INPUT_KINDS
from state.errors import RidecastError
from state.events import Rejection
from tests.connectors.samples import CARD, TAPS_CSV, reading, write

EXAMPLES = 50
NAMES, *CELLS = [line.split(",") for line in TAPS_CSV.splitlines()]
OBJECTS = [dict(zip(NAMES, row, strict=True)) for row in CELLS]
SOUND = {
    "event_timestamp": "2024-03-14 08:00",
    "board_time": "2024-03-14 08:00",
    "actual_arrival_time": "08:00",
    "service_date": "2024-03-14",
    "fare_action": "Enter",
    "stop_ids": ["A"],
    "arrival_times": [1_710_400_000],
}
TRICKY = [
    *("", " ", "NaN", "1e999", "-0", "28:10", "99:99", "0000-00-00", "0001-01-01T00:00:00+23:59", "31/02/24"),
    *("9999-12-31T23:59:59-23:59", "2024-10-27 02:30", "2024-03-14 08:00+99", "1,000", "\ud800", "²", "٣"),
    *(20240314, 20241399999999, 45365.5, 10**400, 1e300, 1_710_400_000_000),
]
cells = st.sampled_from(TRICKY) | st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text("0123456789-:/., TZ+apme", max_size=20),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner, max_size=1),
    max_leaves=3,
)


def parquet_bytes():
    buffer = io.BytesIO()
    pq.write_table(pa.Table.from_pylist(OBJECTS), buffer, compression="none", store_schema=False)
    return buffer.getvalue()


def workbook_bytes():
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for row in [NAMES, *CELLS]:
        book.active.append(row)
    book.save(buffer)
    return buffer.getvalue()


FILES = {
    "csv": TAPS_CSV.encode(),
    "utf-16": TAPS_CSV.encode("utf-16"),
    "jsonl": "\n".join(map(json.dumps, OBJECTS)).encode(),
    "array": json.dumps(OBJECTS).encode(),
    "gzip": gzip.compress(TAPS_CSV.encode(), mtime=0),
    "parquet": parquet_bytes(),
    "xlsx": workbook_bytes(),
    "nothing": b"",
}
splices = st.binary(max_size=6) | st.sampled_from([b'"', b",", b"\n", b"\r", b"\x00", b"{", b"[", b"\xff"])
edits = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 12), splices, st.booleans()), min_size=1, max_size=3
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("any")


def check_items(items):
    events = [item for item in items if not isinstance(item, Rejection)]
    assert all(math.isfinite(event.time) for event in events)
    assert [event.time for event in events] == sorted(event.time for event in events)
    for rejection in (item for item in items if isinstance(item, Rejection)):
        assert CARD.encode() not in orjson.dumps(tuple(rejection))
    for event in events:
        orjson.dumps(tuple(event), default=bytes.hex)


def check_file(folder, data):
    try:
        inputs = open_inputs([write(folder, data)], reading(max_rejected_share=1))
        tables = [(list(source.rows()), source.rows_read) for source in inputs]
    except RidecastError as refusal:
        assert "table.csv" in str(refusal) and CARD not in str(refusal)
        return
    for rows, rows_read in tables:
        assert len({position for _, _, position in rows}) == rows_read
        check_items([item for item, _, _ in rows])


@pytest.mark.parametrize("name", FILES)
@settings(max_examples=EXAMPLES)
@given(edits=edits)
def test_a_damaged_file(folder, name, edits):
    data = bytearray(FILES[name])
    for share, length, splice, keeps_size in edits:
        start = int(share * len(data))
        data[start : start + (len(splice) if keeps_size else length)] = splice
    check_file(folder, bytes(data))


@pytest.mark.parametrize("kind", INPUT_KINDS.values(), ids=INPUT_KINDS)
@settings(max_examples=EXAMPLES)
@given(data=st.data())
def test_any_value_in_any_column(folder, kind, data):
    sound = {choice[0]: SOUND.get(choice[0], "1") for choice in kind.required}
    odd = sound | data.draw(st.dictionaries(st.sampled_from(kind.columns), cells, min_size=1, max_size=3))
    check_file(folder, [json.dumps(sound), json.dumps(odd)])
    decoder = MessageDecoder(reading())
    for message in (odd, odd | {"ridecast": 1}):
        items = decoder.decode(json.dumps(message).encode(), kind.topic)
        assert items
        check_items(items)


@given(value=st.binary(max_size=40))
def test_any_message(value):
    [item] = MessageDecoder(reading()).decode(value, "taps")
    assert isinstance(item, Rejection)
