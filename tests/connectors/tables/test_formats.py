import bz2
import gzip
import io
import json
import lzma
import zipfile
from datetime import UTC, datetime

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from connectors.tables import sources
from connectors.tables.limits import MAX_LINE_BYTES, MIB
from state.errors import RidecastError
from tests.connectors.samples import CARD, TAPS, TAPS_CSV, TAPS_HEADER, read, read_path

NAMES, *CELLS = [line.split(",") for line in TAPS_CSV.splitlines()]
OBJECTS = [{name: cell for name, cell in zip(NAMES, row, strict=True) if cell} for row in CELLS]
JSON_LINES = "".join(json.dumps(item, ensure_ascii=False) + "\n" for item in OBJECTS)


def zipped(data, name="export/taps.csv"):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, data)
    return buffer.getvalue()


SAVED_AS = {
    "plain": TAPS_CSV,
    "byte-order mark": TAPS_CSV.encode("utf-8-sig"),
    "UTF-16 with tabs": TAPS_CSV.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": TAPS_CSV.encode("utf-16-be"),
    "code page": TAPS_CSV.encode("cp1252"),
    "separate accents": TAPS_CSV.replace("ü", "u\u0308"),
    "semicolons and decimal commas": TAPS_CSV.replace(",", ";").replace(";7", ";7,0"),
    "separator hint": "sep=|\n" + TAPS_CSV.replace(",", "|"),
    "header in words": TAPS_CSV.replace(TAPS_HEADER, TAPS_HEADER.replace("_", " ").title()),
    "title rows": "Fare export; March, 2024\n\nPrinted,by,the,fare,office,today\n" + TAPS_CSV,
    "empty rows": TAPS_CSV.replace("7\n", "7\n\n  \n,,,,\n"),
    "CRLF": TAPS_CSV.replace("\n", "\r\n"),
    "CR, none at the end": TAPS_CSV.strip().replace("\n", "\r"),
    "quotes and spaces": "\n".join(", ".join(f'"{cell}" ' for cell in row) for row in [NAMES, *CELLS]),
    "trailing separators": TAPS_CSV.replace("\n", ",\n"),
    "a note over two lines": TAPS_CSV.replace("_id\n", "_id,note\n")
    .replace("7\n", '7,"a\nb"\n')
    .replace("8\n", "8,\n"),
    "ids as decimals": TAPS_CSV.replace(",7", ",7.0").replace(CARD, f"{CARD}.0"),
    "ids as formulas": TAPS_CSV.replace("0012", '="0012"'),
    "reversed": "\n".join(",".join(row) for row in [NAMES, *CELLS[::-1]]),
    "gzip": gzip.compress(TAPS_CSV.encode()),
    "bzip2": bz2.compress(TAPS_CSV.encode()),
    "xz": lzma.compress(TAPS_CSV.encode()),
    "zip": zipped(TAPS_CSV),
    "JSON Lines": JSON_LINES,
    "JSON Lines in UTF-16": ("// export\n\n" + JSON_LINES).encode("utf-16"),
    "JSON with numbers and NaN": JSON_LINES.replace('"7"', "7.0").replace('"8"', '8, "token_id": NaN'),
    "JSON array": json.dumps(OBJECTS, indent=2),
}


@pytest.mark.parametrize("chunk_bytes", [1 << 16, 61])
@pytest.mark.parametrize("form", SAVED_AS)
def test_a_table_gives_the_same_taps_however_it_was_saved(tmp_path, monkeypatch, form, chunk_bytes):
    monkeypatch.setattr(sources, "CHUNK_BYTES", chunk_bytes)
    assert read(tmp_path, SAVED_AS[form]) == (TAPS, {})


@pytest.mark.parametrize("time_type", [pa.timestamp("ns", "UTC"), pa.timestamp("ms"), pa.int64()])
def test_parquet_keeps_its_types(tmp_path, time_type):
    shift_s = 3600 if time_type == pa.timestamp("ms") else 0
    times = pa.array([datetime.fromtimestamp(tap.time + shift_s, UTC) for tap in TAPS]).cast(time_type)
    columns = {
        "event_timestamp": times,
        "fare_action": pa.array(["Enter", "Exit", "Enter"]).dictionary_encode(),
        "stop_id": ["Zürich", "0012", "0012"],
        "token_id": [int(CARD), int(CARD), None],
        "vehicle_id": [7.0, 7.0, 8.0],
        "unused": [[1], [2], [3]],
    }
    pq.write_table(pa.table(columns), tmp_path / "taps")
    assert read_path(tmp_path / "taps") == (TAPS, {})


def test_a_workbook_is_read_as_its_sheet_shows_it(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on this export"])
    sheet = book.create_sheet("March")
    for row in (["Fare export"], [], NAMES):
        sheet.append(row)
    for time, action, stop, card, vehicle in CELLS:
        sheet.append(
            [datetime.fromisoformat(time), action, 12 if stop == "0012" else stop, card, int(vehicle)]
        )
        sheet.cell(sheet.max_row, 3).number_format = "0000"
    book.save(tmp_path / "taps.xlsx")
    assert read_path(tmp_path / "taps.xlsx") == (TAPS, {})


def test_a_code_page_comes_from_the_city_or_the_setting_and_is_otherwise_asked_for(tmp_path):
    korean = f"{TAPS_HEADER}\n1710400000,Enter,동탄역,,\n".encode("cp949")
    assert read(tmp_path, korean, timezone="Asia/Seoul")[0][0].stop_id == "동탄역"
    assert read(tmp_path, korean, encoding="cp949")[0][0].stop_id == "동탄역"
    with pytest.raises(RidecastError, match=r"line 2: stop_id .* input\.encoding"):
        read(tmp_path, korean)
    with pytest.raises(RidecastError, match=r"input\.encoding: 'korean2'"):
        read(tmp_path, korean, encoding="korean2")


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ('2024-03-14 08:05:00,Enter,"Main,1,7', "a quote is never closed"),
        ("2024-03-14 08:05:00,Enter,Ma", "the row has 3 cells and the header has 5"),
        ("x" * (MAX_LINE_BYTES + 1), "the line is longer than the limit of 1 MiB"),
    ],
    ids=["open quote", "cut short", "long"],
)
def test_a_broken_line_costs_only_itself(tmp_path, line, reason):
    lines = TAPS_CSV.splitlines()
    events, rejections = read(tmp_path, [*lines[:2], line, *lines[2:]])
    assert events == TAPS
    assert {position: rejection.reason for position, rejection in rejections.items()} == {3: reason}


def test_two_stray_quotes_do_not_swallow_the_rows_between(tmp_path):
    good = "1710400000,Enter,A,,7"
    events, rejections = read(
        tmp_path, [TAPS_HEADER, good.replace("A", '"A'), good, good, good, good.replace("A", 'A"')]
    )
    assert [event.stop_id for event in events] == ["A", "A", "A", 'A"']
    assert list(rejections) == [2]


def test_broken_json_lines_are_rejected_one_by_one(tmp_path):
    broken = ['p": "Enter"}', "[1]", '{"a":' + "[" * 2000 + "]" * 2000 + "}"]
    events, rejections = read(tmp_path, "\n".join(broken) + "\n" + JSON_LINES * 2)
    assert events == sorted(TAPS * 2)
    assert [rejection.reason for rejection in rejections.values()] == [
        "not valid JSON at character 1",
        "the JSON value is not an object",
        "the JSON is nested deeper than the limit of 1024",
    ]


REFUSED = {
    "is empty": lambda: b"",
    "line 1: the line is longer": lambda: b"x" * 2 * MAX_LINE_BYTES,
    "expands to more than 200 times": lambda: zipped(b"\n" * 33 * MIB),
    "expands to more than": lambda: gzip.compress(TAPS_CSV.encode() + (b" " * (MIB - 1) + b"\n") * 33),
    "damaged, cut short": lambda: gzip.compress(TAPS_CSV.encode())[:-12],
    "not a readable Parquet": lambda: b"PAR1 and no more",
    "not a readable xlsx": lambda: zipped("<", "xl/workbook.xml"),
    "Save it as xlsx or CSV": lambda: b"\xd0\xcf\x11\xe0\xa1\xb1",
    "1,001 columns": lambda: ",".join(f"c{n}" for n in range(1001)),
    "has no header row": lambda: TAPS_CSV.partition("\n")[2],
    "not valid JSON": lambda: json.dumps(OBJECTS)[:-9],
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_file_that_cannot_be_read_is_refused_with_its_name_and_the_cause(tmp_path, cause):
    with pytest.raises(RidecastError, match=rf"table\.csv.*{cause}") as refusal:
        read(tmp_path, REFUSED[cause]())
    assert CARD not in str(refusal.value)
