"""A table in an agency's own columns is read rightly after one `check --write-config`."""

import json

import pytest

from tests.connectors.guessing import agency
from tests.connectors.samples import TAPS_CSV, ZURICH, write

CALLS, RIDES, COUNTS = list(agency.visits()), list(agency.rides()), list(agency.counts())
TAPS = [
    tap | {"code": int(not tap["is_exit"]), "way": ("IN", "OUT")[tap["is_exit"]]} for tap in agency.taps()
]
# For each export: its kind and rows, then each column's name, its cell, and what it must be taken for.
EXPORTS = {
    "visits with no telling name": (
        *("stop_visits", CALLS),
        """a {trip} trip_id_performed, b {call} trip_stop_sequence, c {stop} stop_id, d {line} route_id,
        e {way} direction_id, f {bus} vehicle_id, g {arrival} actual_arrival_time,
        h {due} schedule_arrival_time, i {on} boarding_1, j {off} alighting_1, k {load} departure_load""",
    ),
    "door counts with times as numbers": (
        *("stop_visits", CALLS),
        """SURVEY_DATE {day:%m/%d/%Y} service_date, TRIP_KEY {trip} trip_id_performed, STOP_ID {stop} stop_id,
        ARRIVE_TIME {arrival:%H%M%S} actual_arrival_time, ONS {on} boarding_1, LAT {lat} -, LON {lon} -""",
    ),
    "a date in three columns": (
        *("stop_visits", CALLS),
        """year {day.year} service_date, month {day.month} service_date, day {day.day} service_date,
        trip {trip} trip_id_performed, stop {stop} stop_id, time {arrival:%H:%M:%S} actual_arrival_time""",
    ),
    "timepoints, whose order is not the timetable's sequence": (
        *("stop_visits", CALLS),
        """trip {trip} trip_id_performed, TimepointSeq {call} -, stop {stop} stop_id,
        time {arrival} actual_arrival_time""",
    ),
    "GPS reports": (
        *("positions", CALLS),
        """unit {bus} vehicle_id, line {line} route_id, w {arrival} event_timestamp,
        p {lon} longitude, q {lat} latitude""",
    ),
    "gates that give in and out as codes": (
        *("taps", TAPS),
        """time {arrival} event_timestamp, stationID {stop} stop_id, status {code} fare_action,
        userID {card} token_id""",
    ),
    "taps with no telling name": (
        *("taps", TAPS),
        "a {card} token_id, b {arrival} event_timestamp, c {way} fare_action, d {stop} stop_id",
    ),
    "a fare box with names run together": (
        *("taps", RIDES),
        """CODLINHA {line} route_id, CODVEICULO {bus} vehicle_id, NUMEROCARTAO {card} token_id,
        DATAUTILIZACAO {arrival} event_timestamp""",
    ),
    "rides": (
        *("rides", RIDES),
        """payCardID {card} token_id, tapInStops {stop} board_stop_id, tapInTime {arrival} board_time,
        tapOutStops {to} alight_stop_id, tapOutTime {end} alight_time""",
    ),
    "hourly station counts": (
        *("pickups", COUNTS),
        """Date {arrival:%Y-%m-%d} event_timestamp, Hour {arrival.hour} event_timestamp,
        Station {stop} zone_id, Ridership {on} pickups""",
    ),
}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def check(cli):
    def check(*arguments):
        status, printed, _ = cli("check", *arguments, "--timezone", ZURICH, "--json")
        return status, json.loads(printed)

    return check


@pytest.mark.parametrize(("kind", "rows", "spec"), EXPORTS.values(), ids=EXPORTS)
def test_the_saved_mapping_is_right(check, tmp_path, kind, rows, spec):
    names, cells, meanings = zip(*map(str.split, spec.split(",")), strict=True)
    path = write(tmp_path, agency.exported(rows, ",".join(names), ",".join(cells)))
    assert check(path, "--write-config")[0] == 0
    status, [found] = check(path, "--config", "city.yaml")
    taken = {name: ours for ours, theirs in found["columns"].items() for name in theirs.split(" + ")}
    assert (status, found["kind"], found["rejected"], found["doubts"]) == (0, kind, 0, [])
    assert tuple(taken.get(name, "-") for name in names) == meanings
    assert found["first_time"].startswith("2025-03-03T07:00")
    assert found["first_events"][0].get("fare_action", "Enter") == "Enter"


def test_tap_offs_under_another_name_are_never_read_as_tap_ons(cli, tmp_path):
    lines = agency.exported(TAPS, "event_timestamp,stop_id,token_id,status", "{arrival},{stop},{card},{code}")
    status, _, error = cli("run", write(tmp_path, lines), "--timezone", ZURICH)
    assert status == 2 and "`fare_action: status`" in error


def test_a_card_is_never_guessed_to_be_a_trip(check, tmp_path):
    path = write(tmp_path, agency.exported(RIDES, "a,b,c,d", "{line},{bus},{card},{arrival}"))
    assert "4929117" not in repr(check(path, "--write-config"))


def test_a_wide_table_is_unpivoted(check, tmp_path):
    lines = ["Year,Date,K0,K1,11,Total", *(f"Y25,2025/03/0{day},5,6,7,18" for day in range(3, 8))]
    _, [found] = check(write(tmp_path, lines), "--write-config")
    assert [(e["zone_id"], e["pickups"]) for e in found["first_events"]] == [
        ("K0", "5"),
        ("K1", "6"),
        ("11", "7"),
    ]
    assert found["events"] == 15


def test_day_numbers_are_not_taken_for_seconds(check, tmp_path):
    lines = ["event_timestamp,zone_id,pickups", *(f"{45719 + day},A,9" for day in range(5))]
    _, [found] = check(write(tmp_path, lines), "--write-config")
    assert (
        found["first_time"] == "2025-03-03T00:00:00+01:00" and "each count is for 24 hours" in found["notes"]
    )


def test_each_file_of_a_folder_gets_its_own_mapping(check, tmp_path):
    write(tmp_path, agency.exported(CALLS, "trip,stop,time", "{trip},{stop},{arrival}"), "in/calls.csv")
    write(tmp_path, agency.exported(RIDES, "card,stop,time", "{card},{stop},{arrival}"), "in/fares.csv")
    check("in", "--write-config")
    assert [found["kind"] for found in check("in", "--config", "city.yaml")[1]] == ["stop_visits", "taps"]


def test_nothing_is_written_over_or_from_a_guess_that_fails(cli, tmp_path):
    lines = ["date,boarding_count,alighting_count,run_number,bus_stop_id", "2025/03/03,2,1,1,1"]
    status, printed, _ = cli("check", write(tmp_path, lines), "--write-config")
    assert status == 1 and "no time of day" in printed and not (tmp_path / "city.yaml").exists()
    mine = write(tmp_path, "timezone: Asia/Seoul\n", "city.yaml")
    assert cli("check", write(tmp_path, TAPS_CSV), "--timezone", ZURICH, "--write-config")[0] == 2
    assert mine.read_text() == "timezone: Asia/Seoul\n"


VISITS = "trip_id_performed,trip_stop_sequence,stop_id,actual_arrival_time"
REPORTS = "event_timestamp,vehicle_id,latitude,longitude"


@pytest.mark.parametrize(
    ("rows", "header", "cells", "doubt"),
    [
        (RIDES, "event_timestamp,token_id,stop_id,vehicle_id", "{arrival},{card},L,{bus}", "one stop id"),
        (CALLS, VISITS, "{trip},{stop},{call},{arrival}", "run backwards"),
        (CALLS, VISITS, "{trip},{call},{stop},{due}", "may be the timetable's"),
        (
            CALLS,
            f"{VISITS},alighting_1,boarding_1,departure_load",
            "{trip},{call},{stop},{arrival},{on},{off},{load}",
            "swapped",
        ),
        (CALLS, REPORTS, "{arrival},{bus},47.{stop}{call},{on}.5", "impossible speed"),
        (CALLS, REPORTS, "{arrival},{bus},{lon},{lat}", "the other way round"),
    ],
)
def test_a_wrong_column_is_doubted(check, tmp_path, rows, header, cells, doubt):
    _, [found] = check(write(tmp_path, agency.exported(rows, header, cells)))
    assert any(doubt in text for text in found["doubts"])
