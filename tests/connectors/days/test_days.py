import json

import pytest

from connectors.days.folders import COMPACTED, day_folders
from connectors.days.writer import DailyWriter
from connectors.file_spans import lines_between
from ridecast.outputs import read_records, records_of, watch_records
from state.calendar import DAY_S, HOUR_S, Calendar

CALENDAR = Calendar("Asia/Seoul")
MIDNIGHT = CALENDAR.service_origin("2025-05-01")


def record(hours, topic="demand"):
    fields = {"v": 1, "id": f"{hours}", "issued_at": MIDNIGHT + hours * HOUR_S, "model": "m"}
    return 0, topic, "", json.dumps(fields, separators=(",", ":")).encode() + b"\n"


def writer(folder, position=None, keep_days=9):
    return DailyWriter(folder, {"days": position} if position else {}, CALENDAR, keep_days, durable=True)


def ids(records):
    return [int(found["id"]) for found in records]


def test_records_go_to_their_local_day_and_are_read_across_days(tmp_path):
    out = writer(tmp_path)
    out.write([record(23), record(24, "scores"), record(24), record(50)])
    out.close()
    lines = {day.name: ids(read_records(day, "demand")) for day in day_folders(tmp_path)}
    assert lines == {"2025-05-01": [23], "2025-05-02": [24], "2025-05-03": [50]}
    assert ids(read_records(tmp_path / "2025-05-01", "scores")) == [24]
    assert (tmp_path / "demand.jsonl").read_bytes() == record(50)[3]
    assert ids(read_records(tmp_path, "demand")) == [23, 24, 50]
    assert ids(
        records_of(lines_between(tmp_path, "demand", MIDNIGHT + 23 * HOUR_S, MIDNIGHT + 3 * DAY_S))
    ) == [24, 50]
    assert ids(found[1] for found in watch_records(tmp_path, ["demand"], follow=False, recent=1)) == [
        23,
        24,
        50,
    ]


def test_a_follower_crosses_midnight_and_a_crash_just_after_it(tmp_path):
    out = writer(tmp_path)
    following = watch_records(tmp_path, ["demand"])

    def news():
        return ids(found[1] for found in iter(following.__next__, None))

    out.write([record(22)])
    position = out.confirm()
    assert news() == [22]
    out.write([record(23), record(25)])
    assert news() == [23, 25]
    out.close()
    out = writer(tmp_path, position)
    assert (ids(read_records(tmp_path, "demand")), news()) == ([22], [])
    out.write([record(23), record(25), record(26)])
    assert (ids(read_records(tmp_path, "demand")), news()) == ([22, 23, 25, 26], [26])
    out.close()


def test_no_day_expires_before_a_snapshot_of_a_later_one_is_safe(tmp_path):
    out = writer(tmp_path, keep_days=1)
    out.write([record(1)])
    out.confirm()
    out.write([record(24 * day + 1) for day in range(1, 5)])
    out.confirm()
    assert len(list(read_records(tmp_path, "demand"))) == 5
    out.confirm(), out.confirm()
    assert ids(read_records(tmp_path, "demand")) == [73, 97]
    out.close()


@pytest.fixture
def pickups(tmp_path):
    rows = "".join(f"{MIDNIGHT + 1700 * n:.0f},zone {n % 2},{n % 7}\n" for n in range(250))
    (tmp_path / "pickups.csv").write_text("event_timestamp,zone_id,pickups\n" + rows)
    return "run", tmp_path / "pickups.csv", "--flows", "demand", "--timezone", "Asia/Seoul"


def test_compacted_scores_give_the_same_report(tmp_path, cli, pickups):
    whole, daily = tmp_path / "whole", tmp_path / "daily"
    assert cli(*pickups, "--out", whole)[0] == cli(*pickups, "--out", daily, "--keep-days", 1)[0] == 0
    assert [(day / COMPACTED).exists() for day in day_folders(daily)] == [True, True, True, False, False]
    assert [path.name for path in day_folders(daily)[0].iterdir()] == [COMPACTED]
    assert len(list(read_records(daily, "scores"))) < len(list(read_records(whole, "scores"))) / 2
    for options in ((), ("--since", "2025-05-02", "--until", "2025-05-04")):
        reports = [json.loads(cli("report", out, "--json", *options)[1]) for out in (whole, daily)]
        assert reports[0] == reports[1] and reports[0]["tasks"]["demand"]
    first = json.loads(cli("tail", "demand", daily, "--json", "--limit", 1)[1])
    assert first["issued_at"] == MIDNIGHT + 3 * DAY_S


def test_neither_layout_is_written_over_the_other(tmp_path, cli, pickups):
    assert cli(*pickups, "--out", tmp_path / "whole")[0] == 0
    assert "not kept by day" in cli(*pickups, "--out", tmp_path / "whole", "--keep-days", 1)[2]
    writer(tmp_path / "daily").close()
    assert "holds the days of a live run" in cli(*pickups, "--out", tmp_path / "daily")[2]
