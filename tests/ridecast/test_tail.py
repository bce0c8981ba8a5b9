import json
import os

import pytest

from connectors.file_records import file_lines
from connectors.file_spans import lines_between
from connectors.folder_lock import lock_folder
from ridecast.outputs import read_records, records_of
from state.records import TOPICS
from tests.processes import finish, start


@pytest.mark.parametrize(
    "topic", ["alightings", "arrivals", "crowding", "demand", "stop_demand", "metro", "buses", "scores"]
)
def test_every_topic_has_a_table_in_the_citys_time(cli, city_run, topic):
    heading, *lines = cli("tail", topic, "--out", city_run, "--limit", 200)[1].splitlines()
    assert heading.startswith("issued (Europe/Berlin)")
    assert lines and all(line.startswith("2025-05-0") for line in lines)
    assert topic == "scores" or not any("=" in line or "17464" in line[20:] for line in lines)


def test_filters_combine(cli, city_run):
    records = list(read_records(city_run, "arrivals"))
    route, stop = records[0]["route_id"], records[0]["stop_ids"][1]
    printed = cli("tail", "ridecast.arrivals", "--out", city_run, "--json", "--route", route, "--stop", stop)[
        1
    ]
    expected = [r for r in records if r["route_id"] == route and stop in [r["stop_id"], *r["stop_ids"]]]
    assert [json.loads(line) for line in printed.splitlines()] == expected
    assert 0 < len(expected) < len(records)


def test_a_misspelt_topic_or_command_gets_a_suggestion(cli, city_run):
    assert "did you mean arrivals?" in cli("tail", "arivals", "--out", city_run)[2]
    assert "did you mean report?" in cli("reprot")[2]


@pytest.mark.parametrize("topic", TOPICS)
def test_an_empty_topic_is_said_to_be_so(cli, tmp_path, topic):
    (tmp_path / "scores.jsonl").touch()
    assert cli("tail", topic, tmp_path) == (0, "", f"ridecast: the run has no {topic} records\n")


def test_a_filter_that_matches_nothing_is_named(cli, city_run):
    status, printed, said = cli("tail", "arrivals", city_run, "--route", "ZZ")
    assert (status, printed, said.endswith("arrivals records matches --route ZZ\n")) == (0, "", True)


CLOSING = {"kind": "bunching", "status": "closed", "message": "Passed.", "action": ""}
LAST_STOP = {"status": "running", "stop_id": "S9", "load": 4, "stop_ids": [], "loads": []}


@pytest.mark.parametrize(
    ("topic", "fields", "shown"),
    [
        (
            "alerts",
            CLOSING | {"route_id": "B1", "follower_vehicle_id": "V7"},
            "bunching closed B1 V7 Passed.",
        ),
        ("crowding", LAST_STOP, "- - S9 4 -"),
        ("crowding", LAST_STOP | {"status": "finished"}, "- - S9 4 finished"),
        ("rejected", {"source": "a.csv", "position": 2, "reason": "bad"}, "a.csv 2 bad"),
    ],
)
def test_a_line_says_what_is_known_and_no_more(cli, tmp_path, topic, fields, shown):
    (tmp_path / "scores.jsonl").touch()
    record = {"v": 1, "id": "1", "issued_at": 0, "model": "m", **fields}
    (tmp_path / f"{topic}.jsonl").write_text(json.dumps(record) + "\n")
    assert cli("tail", topic, tmp_path)[1].splitlines()[1].split() == ["-", *shown.split()]


def rejected(number):
    record = {
        "v": 1,
        "id": str(number),
        "issued_at": 0,
        "model": "input",
        "source": "a\x1b[2J",
        "reason": f"cause {number}",
    }
    return json.dumps(record) + "\n"


def test_a_folder_is_followed_until_its_run_ends(tmp_path):
    (tmp_path / "scores.jsonl").touch()
    (tmp_path / "rejected.jsonl").write_text(rejected(1))
    lock = lock_folder(tmp_path)
    process = start("tail", "rejected", "--out", tmp_path)
    process.stdout.readline()
    assert "a\\x1b[2J" in process.stdout.readline()
    (tmp_path / "rejected.jsonl").write_text(rejected(1) + rejected(1) + rejected(2))
    os.close(lock)
    assert [line.split()[-1] for line in finish(process).splitlines()] == ["2"]


def test_a_file_cut_back_by_a_resumed_run_is_read_again(tmp_path):
    path = tmp_path / "alerts.jsonl"
    path.write_text("one\ntwo\nthr")
    lines = file_lines(tmp_path, ["alerts"], follow=True)
    assert [found[2] for found in iter(lines.__next__, None)] == [b"one\n", b"two\n"]
    path.write_text("one\n2\nthree\n")
    assert [found[2] for found in iter(lines.__next__, None)] == [b"one\n", b"2\n", b"three\n"]


@pytest.mark.parametrize("share", [0.01, 0.5, 0.99])
def test_reading_can_start_at_any_moment(city_run, share):
    records = list(read_records(city_run, "arrivals"))
    moment = records[int(len(records) * share)]["issued_at"]
    assert list(records_of(lines_between(city_run, "arrivals", moment, moment + 7200))) == [
        r for r in records if moment < r["issued_at"] <= moment + 7200
    ]
