from dataclasses import replace

import orjson

from replay.city import TINY, write_city
from tests.processes import file_contents, kill_repeatedly, ridecast, time_span


def test_kill_9_loses_no_match(tmp_path, cli):
    city, source, config = tmp_path / "city", tmp_path / "positions.jsonl", tmp_path / "often.yaml"
    write_city(replace(TINY, days=1, position_days=1, report_every_s=60), city)
    reports = [orjson.loads(line) for line in (city / "vehicle_locations.jsonl").read_bytes().splitlines()]
    # One route's buses name no trip.
    rows = [row | {"trip_id_performed": ""} if row["route_id"] == "B1" else row for row in reports[:1200]]
    source.write_bytes(b"\n".join(map(orjson.dumps, rows)))
    config.write_text("run: {snapshot_s: 0.2, batch_size: 40}")
    common = [source, "--network", city / "gtfs", "--flows", "arrivals"]
    assert cli("run", *common, "--out", tmp_path / "unbroken")[0] == 0
    resumable = [*common, "--config", config, "--out", tmp_path / "out", "--state", tmp_path / "state"]
    kill_repeatedly(resumable, time_span(tmp_path / "unbroken"), kills=1, seed=5)
    assert "(1,200 events)" not in ridecast("run", *resumable)
    assert file_contents(tmp_path / "out") == file_contents(tmp_path / "unbroken")
    assert b'"B1"' in file_contents(tmp_path / "out")["observed.jsonl"]
