import os

import numpy as np
import orjson
import pandas as pd
import pyarrow.parquet as pq
import pytest

from connectors.file_spans import lines_between, sampled_times
from connectors.parquet_output.writer import ParquetWriter
from operators.hosting import encode_record
from ridecast.outputs import read_records, watch_records
from ridecast.schemas import output_schemas
from state.calendar import Calendar
from state.columns.coded import Coded, objects
from state.columns.lists import Lists
from state.columns.records import Records
from state.errors import RidecastError
from state.outbox import Outbox
from state.records import TOPICS
from tests.processes import kill_repeatedly, ridecast, time_span

MIDNIGHT = 1_746_489_600


def without_nulls(records):
    """A topic with several kinds of record has the others' fields too, as nulls."""
    return [{name: value for name, value in record.items() if value is not None} for record in records]


def demand(number, **more):
    record = {"v": 1, "id": str(number), "issued_at": MIDNIGHT + 3600 * number, "model": "m", "zone_id": "Z"}
    return 0, "demand", "", orjson.dumps(record | more) + b"\n"


def open_writer(folder, position=None, keep_days=None):
    positions = {"parquet": position} if position else {}
    return ParquetWriter(folder, positions, output_schemas(), Calendar("UTC"), keep_days, durable=False)


def write(writer, numbers):
    for number in numbers:
        writer.write([demand(number)])
        position = writer.confirm()
    return position


def ids(folder):
    return [int(name) for name in pd.read_parquet(folder / "demand").id]


def test_killed_runs_leave_parquet_that_pandas_and_every_command_read_as_the_json(
    city, city_run, tmp_path, cli
):
    (config := tmp_path / "often.yaml").write_text("run: {snapshot_s: 0.3, batch_size: 300, format: parquet}")
    out = tmp_path / "out"
    arguments = [
        city,
        "--network",
        city / "gtfs",
        "--config",
        config,
        "--out",
        out,
        "--state",
        tmp_path / "state",
    ]
    kill_repeatedly(arguments, time_span(city_run), kills=1, seed=0)
    ridecast("run", *arguments)
    for topic in TOPICS:
        records = without_nulls(read_records(city_run, topic))
        assert without_nulls(read_records(out, topic)) == records, topic
        if records:
            table = pd.read_parquet(out / topic)
            assert (list(table.id), table.other_fields.count()) == ([r["id"] for r in records], 0), topic
    assert [day.name for day in sorted((out / "arrivals").iterdir())][:2] == ["2025-05-05", "2025-05-06"]
    noon = "2025-05-06T12:00"
    for command in (
        ["report", "--json"],
        ["report", "--service"],
        ["tail", "arrivals", "--limit", 30, "--out"],
    ):
        assert cli(*command, out)[:2] == cli(*command, city_run)[:2]
    for folder in out, city_run:
        assert cli("feed", folder, "--at", noon, "--to", tmp_path / f"{folder.name}.pb")[0] == 0
    assert (tmp_path / "out.pb").read_bytes() == (tmp_path / f"{city_run.name}.pb").read_bytes()
    middle = sampled_times(out, "arrivals", 10)[7]
    spans = [
        [orjson.loads(x[2])["id"] for x in lines_between(f, "arrivals", middle - 900, middle)]
        for f in (out, city_run)
    ]
    assert spans[0] == spans[1] != []


def test_small_files_are_merged_and_a_resumed_run_cuts_into_them(tmp_path):
    writer = open_writer(tmp_path)
    position = write(writer, range(5))
    follower = watch_records(tmp_path, ["demand"])
    seen = [found[1]["id"] for found in iter(follower.__next__, None)]
    write(writer, range(5, 30))
    seen += [found[1]["id"] for found in iter(follower.__next__, None)]
    assert seen == [str(n) for n in range(30)]
    assert len(list(tmp_path.glob("demand/2025-05-06/*"))) == 9
    os.close(writer._lock)
    write(open_writer(tmp_path, position), range(5, 7))
    assert ids(tmp_path) == list(range(7))


def test_a_field_that_is_not_declared_or_does_not_fit_is_kept(tmp_path):
    writer = open_writer(tmp_path)
    writer.write([demand(0, pickups=2.5), demand(1, pickups="many", mine={"a": [1]})])
    writer.close()
    plain, odd = read_records(tmp_path, "demand")
    assert (plain["pickups"], odd["pickups"], odd["mine"]) == (2.5, "many", {"a": [1]})


def test_old_days_are_deleted(tmp_path):
    write(open_writer(tmp_path, keep_days=1), range(0, 73, 24))
    assert ids(tmp_path) == [48, 72]


def test_another_runs_folder_and_missing_files_are_refused(tmp_path):
    positions = []
    for name in "ours", "theirs":
        writer = open_writer(tmp_path / name)
        positions.append(write(writer, range(2)))
        writer.close()
    with pytest.raises(RidecastError, match="not as this state folder left it"):
        open_writer(tmp_path / "theirs", positions[0])
    max(tmp_path.glob("ours/demand/*/*")).unlink()
    with pytest.raises(RidecastError, match="lacks records"):
        open_writer(tmp_path / "ours", positions[0])


def test_only_the_topics_named_are_written_and_formats_do_not_mix(city, city_run, tmp_path, cli):
    run = ["run", city / "pickups.jsonl", "--network", city / "gtfs", "--flows", "demand", "--out", tmp_path]
    assert cli(*run, "--topics", "demand")[0] == 0
    assert {path.stem for path in tmp_path.glob("*.jsonl")} == {"demand", "scores", "rejected"}
    first = next(read_records(tmp_path, "demand"))
    assert first["id"] in {record["id"] for record in read_records(city_run, "demand")}
    assert "did you mean demand" in cli(*run, "--topics", "demnd")[2]
    assert "holds a run's JSON Lines" in cli(*run, "--format", "parquet")[2]


def published_three_ways(odd, *, is_encoded):
    """Steps that publish on one topic in turn: two by column, and one both final and other records."""
    steps = [Outbox(f"s{n}", encode=encode_record, keeps_fields=not is_encoded) for n in range(3)]
    for first, out in enumerate(steps[:2]):
        columns = {
            "route_id": Coded.of(["A", "B", "A"]) if first else objects(["C", "C", "D"]),
            "load": objects([1, None, 3]),
            "delay": np.array([4, 5, 6]),
            "headway": np.array([0.1, np.nan, 7], np.float32 if first else float),
            "stop_ids": Lists(np.array([1, 3, 3, 4]), Coded.of(["unused", "x", "y", "x"])),
            "arrival_times": Lists(np.array([0, 2, 2, 3]), np.array([7, 8, 9])),
            "stop_sequences": objects([None, [1, 2], []]),
        } | {name: Coded.repeated(value, 3) for name, value in odd.items()}
        stamps = out.stamp(np.array([first, 2, 5]), np.full(3, float(MIDNIGHT)))
        out.publish_columns("arrivals", stamps, Coded.repeated("m", 3), Coded.repeated("", 3), columns)
    out = steps[2]
    out.now = float(MIDNIGHT)
    for out.order, more in enumerate(
        [{"assigned_stops": {"a": "b"}}, {"headway": np.nan, "departure_times": [1, None]}, {}, odd]
    ):
        fields = {"live": True, "headways": np.array([np.nan, 2.5]), "arrival_times": np.array([1, 2])}
        out.publish("arrivals", "m", "", fields | more, is_final=out.order != 2)
    return Records([(s.published, [b.encoded() if is_encoded else b for b in s.blocks]) for s in steps])


@pytest.mark.parametrize("odd", [{}, {"unknown": 1}, {"vehicle_id": 7}, {"delay": 1.5}, {"headway": "far"}])
def test_columns_and_final_records_give_the_table_that_their_json_gives(tmp_path, odd):
    tables = []
    for is_encoded in True, False:
        writer = open_writer(tmp_path / str(is_encoded))
        for _ in range(2):
            writer.write(published_three_ways(odd, is_encoded=is_encoded))
        writer.close()
        tables.append(pq.read_table(tmp_path / str(is_encoded) / "arrivals"))
    in_order = [
        orjson.loads(line)["id"] for line in published_three_ways(odd, is_encoded=True).lines("arrivals")
    ]
    assert tables[0]["id"].to_pylist() == 2 * in_order
    assert tables[1].to_pylist() == tables[0].to_pylist()
