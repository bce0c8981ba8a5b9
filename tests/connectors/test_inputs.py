import gzip
import os
from datetime import datetime

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from connectors.input_settings import FileSettings
from connectors.inputs import open_inputs
from connectors.reading import Reading, keyed_hasher
from state.errors import RidecastError
from state.events import Pickup, Tap
from tests.connectors.samples import (
    CARD,
    TAPS,
    TAPS_CSV,
    TAPS_HEADER,
    ZURICH,
    at,
    read,
    read_path,
    reading,
    write,
)

GOOD, BAD = "1710400000,Enter,A,,7", "1710400000,Validated,A,,7"


def test_card_ids_are_hashed_as_they_are_read(tmp_path):
    hash_card = keyed_hasher(b"key")
    [source] = open_inputs([write(tmp_path, TAPS_CSV)], Reading(hash_card, ZURICH))
    assert [row[0].token for row in source.rows()] == [hash_card(CARD), hash_card(CARD), b""]


def test_any_table_is_read_through_a_mapping(tmp_path):
    lines = ["Datum;Zeit;Art;Halt;Karte", "14.03.2024;08:00;Einstieg;A;c1", "14.03.2024;24:10;02;NA;0"]
    events, _ = read(
        tmp_path,
        lines,
        columns={
            "event_timestamp": ("Datum", "Zeit"),
            "fare_action": "art",
            "stop_id": "Halt",
            "token_id": "Karte",
        },
        values={
            "fare_action": {"einstieg": "Enter", "02": "Exit"},
            "token_id": {"0": ""},
            "stop_id": {"NA": "Nass"},
        },
        defaults={"mode": "metro"},
    )
    assert events == [
        Tap(at("2024-03-14T08:00+01:00"), False, "A", b"c1", mode="metro"),
        Tap(at("2024-03-15T00:10+01:00"), True, "Nass", mode="metro"),
    ]


def test_a_ride_with_one_date_may_end_after_midnight(tmp_path):
    columns = {"board_time": ("day", "on"), "alight_time": ("day", "off")}
    lines = ["day,on,off,board_stop_id,alight_stop_id", "2024-03-14,23:50,00:10,A,B"]
    (on, off), _ = read(tmp_path, lines, columns=columns)
    assert off.time - on.time == 1200


def test_files_can_have_settings_of_their_own(tmp_path):
    for name in ("in", "out"):
        write(tmp_path, ["when,stop_id", "1710400000,A"], f"gates_{name}.csv")
    files = (
        FileSettings(match="*_in.csv", defaults={"fare_action": "Enter"}),
        FileSettings(match="gates_out.csv", defaults={"fare_action": "Exit"}),
    )
    events, _ = read_path(tmp_path, columns={"event_timestamp": "when"}, files=files)
    assert [event.is_exit for event in events] == [False, True]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"columns": {"stopid": "Halt"}}, "input.columns: .* Did you mean stop_id"),
        ({"columns": {"mode": ("a", "b")}}, "input.columns.mode: give one name"),
        ({"columns": {"transaction_id": "Token ID"}}, "holds card ids"),
        ({"values": {"fare_action": {"1": "Entr"}}}, "input.values.fare_action: 'Entr' is not Enter or Exit"),
        ({"defaults": {"num_riders": "many"}}, "input.defaults.num_riders"),
        ({"kind": "pickups", "columns": {"zone_id": "Area"}}, "input.columns.zone_id names 'Area'"),
        ({"local_timezone": "Mars"}, "not a time zone"),
        ({"delimiter": "::"}, "input.delimiter"),
    ],
)
def test_a_faulty_setting_is_named(tmp_path, settings, message):
    with pytest.raises(RidecastError, match=message):
        read(tmp_path, TAPS_CSV, **settings)


def test_an_unknown_table_gets_the_mapping_that_it_needs(tmp_path):
    with pytest.raises(RidecastError, match=r"As taps, it lacks fare_action.*`fare_action: action`"):
        read(tmp_path, ["event_timestamp,action,stop_id,token_id,zone_id"])


@pytest.mark.parametrize("column", ["tpep_pickup_datetime", "lpep_pickup_datetime", "pickup_datetime"])
def test_the_tlc_file_needs_no_mapping_and_no_zone(tmp_path, column):
    times = [datetime(2024, 1, 1, 9), datetime(2009, 1, 1), datetime(2024, 1, 1, 8)]
    pq.write_table(
        pa.table({column: times, "PULocationID": [7, 8, 9], "DOLocationID": [1] * 3}), tmp_path / "t"
    )
    events, rejections = read_path(tmp_path / "t", timezone="")
    assert events == [Pickup(at("2024-01-01T08:00-05:00"), "9"), Pickup(at("2024-01-01T09:00-05:00"), "7")]
    assert list(rejections) == [2]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([GOOD, BAD, BAD], "2 of its 3 rows .* 2 like line 3: fare_action 'Validated'"),
        ([GOOD] * 15_000 + [BAD] * 15_001, "15,001 of its 30,001 rows"),
        ([BAD] * 40_000, r"of its first 2\d,\d+ rows"),
    ],
    ids=["small", "sound at first", "hopeless"],
)
def test_a_file_fails_if_most_of_its_rows_are_rejected(tmp_path, rows, message):
    with pytest.raises(RidecastError, match=message):
        read(tmp_path, [TAPS_HEADER, *rows])


def test_the_failure_comes_before_the_run_and_can_be_waived(tmp_path):
    path = write(tmp_path, [TAPS_HEADER, GOOD, BAD, BAD])
    with pytest.raises(RidecastError, match=r"input\.max_rejected_share"):
        open_inputs([path], reading())
    assert len(read_path(path, max_rejected_share=0.7)[0]) == 1


def test_a_folder_gives_its_tables_of_events_and_nothing_else(tmp_path):
    for name in ("2024/taps.CSV", "truth/taps.csv", "gtfs/taps.txt", ".hidden.csv", "taps.bak"):
        write(tmp_path, TAPS_CSV, name)
    write(tmp_path, "colour,size\nred,4\n", "other.csv")
    assert read_path(tmp_path) == (TAPS, {})
    write(tmp_path, TAPS_CSV.replace("event_timestamp", "when"), "near_miss.csv")
    with pytest.raises(RidecastError, match=r"near_miss\.csv.*lacks event_timestamp"):
        read_path(tmp_path)


def test_a_partitioned_folder_names_its_own_columns(tmp_path):
    write(tmp_path, TAPS_CSV, "route_id=9/part-0.csv")
    assert {event.route_id for event in read_path(tmp_path)[0]} == {"9"}


def test_a_path_with_nothing_to_read_is_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, cause in {"absent": "no such file", "pipe": "is a pipe", "": "holds no taps"}.items():
        with pytest.raises(RidecastError, match=cause):
            read_path(tmp_path / name)


def test_a_fingerprint_follows_the_content(tmp_path):
    contents = {"a.csv": TAPS_CSV, "b.gz": gzip.compress(TAPS_CSV.encode()), "c.csv": TAPS_CSV + GOOD}
    first, packed, longer = open_inputs([write(tmp_path, c, name) for name, c in contents.items()], reading())
    assert first.fingerprint == packed.fingerprint != longer.fingerprint
