"""The quick readers and the careful ones give the same events, rejections and remarks, in the same order."""

import json
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import orjson
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from connectors.input_settings import TableSettings
from connectors.inputs import open_inputs
from connectors.rows import iso_times, reader
from connectors.rows.cells import CellError
from connectors.rows.times import Clock
from connectors.tables import block, delimited, slabs, sources, table_input
from connectors.tables.json_scan import ObjectScanner
from state.errors import RidecastError
from tests.connectors.samples import ZURICH, reading, write

ROWS = 40
# The clocks in Zurich go back at 01:00 UTC.
START = datetime(2024, 10, 27, 0, 50, tzinfo=UTC)
ABSENT = object()
ODD_CELLS = [
    *(ABSENT, None, "", " ", "NA", " 7 ", "7.0", "1,234", "é", "\ufeff", "a\\b", 'a"b', "Purchase"),
    *(0, 7, -3, 7.0, 2.5, 1e300, 2**53 + 1, 2**63, True, [1], {"a": 1}),
    *("2024-10-27", "2024-10-27 02:30:00", "2024-10-27T25:00:00Z", "08:00", "1900-01-01 08:00:00"),
]
ODD_LINES = [
    "",
    "  ",
    ",,,,,,",
    "{}",
    "{}{}",
    "null",
    "# note",
    '{"stop_id":',
    '{"latitude":Inf}',
    '{"stop_id":"a\\',
    '{"stop_id":"\\ud800"}',
    '{"stop_id":"a",}',
    '{"stop_id": 1, "stop_id": 2}',
    '{"latitude":01}',
    "{",
    "a,b",
    "\x00",
]


def tap(n):
    return {
        "event_timestamp": (START + timedelta(seconds=20 * n)).isoformat(),
        "fare_action": ["Enter", "Exit"][n % 2],
        "stop_id": f"S{n % 3}",
        "token_id": f"card-{n % 7}00",
        "transaction_id": f"T{n}",
        "num_riders": 1,
        "latitude": 47.5 + n,
        "longitude": 8 if n % 2 else 8.5,
    }


def position(n):
    return {
        "event_timestamp": START.timestamp() + 20 * n,
        "vehicle_id": f"V{n % 3}",
        "latitude": 47.5 + n / 100,
        "longitude": 8.5,
        "route_id": "7",
        "speed": n % 9,
        "current_status": "Stopped at" if n % 4 else "In transit to",
        "occupancy_status": "FULL",
    }


def visit(n):
    return {
        "actual_arrival_time": f"{START + timedelta(minutes=2 * n):%Y-%m-%d %H:%M:%S}",
        "trip_id_performed": f"T{n // 5}",
        "trip_stop_sequence": n % 5,
        "stop_id": 100 + n % 5,
        "service_date": "2024-10-27",
        "boarding_1": n % 4,
        "departure_load": n / 2,
        "vehicle_id": None if n < 20 else "V",
    }


def as_json_lines(rows):
    return [orjson.dumps({k: v for k, v in row.items() if v is not ABSENT}).decode() for row in rows]


def as_csv(rows):
    lines = (",".join("" if v in (ABSENT, None) else str(v) for v in row.values()) for row in rows)
    return [",".join(rows[0]), *lines]


def everything_read(path, is_quick):
    """Also says whether any column came from a slab."""
    used, values = [], block.Cut.values
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sources, "CHUNK_BYTES", 400)
        patch.setattr(iso_times, "_FEWEST_CELLS", 1 if is_quick else 10**9)
        patch.setattr(block.Cut, "values", lambda *args: used.append(values(*args)) or used[-1])
        patch.setattr(slabs, "_FEWEST_RUNS_SCANNED", 1)
        patch.setattr(reader, "FEWEST_IN_A_TABLE", 2)
        if not is_quick:
            patch.setattr(table_input, "_BY_COLUMN", ())
            patch.setattr(slabs.JsonSlabs, "of", lambda *_, **__: None)
            patch.setattr(delimited, "delimited_slab", lambda *_: None)
            patch.setattr(slabs.Slab, "values", lambda *_: None)
        try:
            inputs = open_inputs([path], replace(reading(max_rejected_share=1), gives_remarks=True))
            return [row for source in inputs for row in source.rows()], any(used)
        except RidecastError as fault:
            return str(fault), any(used)


@pytest.mark.parametrize("make", [tap, position, visit])
@pytest.mark.parametrize("name", ["table.jsonl", "table.csv", "table.parquet"])
def test_an_ordinary_table_is_read_from_slabs(tmp_path, make, name):
    rows, path = [make(n) for n in range(ROWS)], tmp_path / name
    if name.endswith("parquet"):
        pq.write_table(pa.Table.from_pylist(rows), path)
    else:
        write(tmp_path, as_csv(rows) if name.endswith("csv") else as_json_lines(rows), name)
    careful, _ = everything_read(path, is_quick=False)
    assert len(careful) >= ROWS
    assert everything_read(path, is_quick=True) == (careful, True)


@settings(max_examples=80, deadline=None, derandomize=True)
@given(
    st.sampled_from([tap, position, visit]),
    st.sampled_from([as_json_lines, as_csv]),
    st.lists(
        st.tuples(
            st.integers(0, ROWS), st.sampled_from([1, 6, 40]), st.integers(0, 7), st.sampled_from(ODD_CELLS)
        ),
        max_size=3,
    ),
    st.lists(st.tuples(st.integers(5, ROWS), st.sampled_from(ODD_LINES)), max_size=1),
)
def test_odd_cells_and_lines_are_read_as_without_slabs(tmp_path_factory, make, spell, cells, odd_lines):
    rows = [make(n) for n in range(ROWS)]
    for first, count, column, cell in cells:
        for row in rows[first : first + count]:
            row[list(row)[column]] = cell
    lines = spell(rows)
    for place, line in odd_lines:
        lines.insert(place, line)
    path = write(tmp_path_factory.mktemp("odd"), lines, "table.csv" if spell is as_csv else "table.jsonl")
    assert everything_read(path, is_quick=True)[0] == everything_read(path, is_quick=False)[0]


@settings(max_examples=300, deadline=None, derandomize=True)
@given(
    st.sampled_from(["2024-03-31", "2024-10-27", "2024-02-30", "1989-12-31", "1990-01-01", "2099-12-31"]),
    st.sampled_from("T _"),
    st.sampled_from(
        ["00:10", "02:30:00", "03:00:00.25", "08:00:00.1234567", "23:59:60", "24:00:00", "8:00:00"]
    ),
    st.sampled_from(["", "", "Z", "+02:00", "-0330", "+02", "+24:00", " UTC"]),
)
def test_a_column_of_times_is_read_as_its_cells_are(day, mark, time_of_day, offset):
    clock, cell = Clock(ZURICH, TableSettings()), f"{day}{mark}{time_of_day}{offset}"
    column = clock.iso_column([cell] * 100)
    try:
        alone = clock.time(cell)
    except CellError:
        alone = None
    assert column is None or (column, float) == ([alone] * 100, type(alone))


JSON_CELLS = (
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**63)
    | st.floats(allow_nan=False, allow_infinity=False)
)
JSON_KEYS = ["a", "ab", "a longer key", "é"]


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    st.lists(
        st.dictionaries(
            st.sampled_from(JSON_KEYS), JSON_CELLS | st.text('ab"\\,}\né\x00', max_size=20), min_size=1
        ),
        min_size=1,
        max_size=6,
    ),
    st.sampled_from([(",", ":"), (", ", ": ")]),
    st.lists(
        st.tuples(st.integers(0, 200), st.sampled_from([b"", *(bytes([n]) for n in b'"\\{}[,: 1\xff')]))
    ),
)
def test_the_scan_takes_flat_objects_and_never_a_line_that_is_not_json(objects, separators, damage):
    lines = [json.dumps(one, separators=separators, ensure_ascii=False).encode() for one in objects]
    for place, byte in damage[:2]:
        line = lines[place % len(lines)]
        lines[place % len(lines)] = line[: place % len(line)] + byte + line[place % len(line) + 1 :]
    columns = ObjectScanner().scan(lines, len(lines), JSON_KEYS, skims=False)
    assert columns or damage
    if columns:
        expected = [[orjson.loads(line).get(key) for line in lines] for key in JSON_KEYS]
        assert repr([column.tolist() for column in columns]) == repr(expected)
