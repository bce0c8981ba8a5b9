"""Nothing is dropped in silence: cells that are unknown, unread or mended are counted."""

import json

import pytest

from connectors.inputs import open_inputs
from connectors.network import load_network
from state.events import Rejection
from tests.connectors.gtfs import town
from tests.connectors.samples import VISITS_HEADER, read, read_all, reading, write

LOADS = ["7.47", "-2", "many", "NaN", "", "5000"]
COUNTED = [
    f"{VISITS_HEADER},departure_load,boardings",
    *(f"2024-03-14,t,{n},S{n},08:0{n},{load},1" for n, load in enumerate(LOADS)),
]
REMARKS = {
    "departure_load read as unknown: it is negative": 1,
    "departure_load read as unknown: it is not a number": 1,
    "departure_load read as unknown: it is empty": 2,
    "departure_load read as unknown: it is above the limit of 900": 1,
    "column boardings is not read, and looks like boarding_1": 6,
}


def remarked(folder, lines, **settings):
    [source] = open_inputs([write(folder, lines)], reading(**settings))
    events = [row[0] for row in source.rows() if not isinstance(row[0], Rejection)]
    return events, dict(source.remarks)


def counts(*cells):
    return ["event_timestamp;zone_id;pickups", *(f"2024-03-14 08:0{n};A;{c}" for n, c in enumerate(cells))]


def test_check_the_closing_summary_and_the_report_count_the_same_cells(cli, tmp_path):
    path, out, zone = write(tmp_path, COUNTED), tmp_path / "out", ("--timezone", "UTC")
    [found] = json.loads(cli("check", path, *zone, "--json")[1])
    summary, report = cli("run", path, *zone, "--out", out)[1], cli("report", out)[1]
    quality = json.loads(cli("report", out, "--json")[1])["data_quality"]
    assert found["remarks"] == REMARKS and REMARKS.items() <= quality.items()
    assert all(f"{count} times: {text}" in summary and text in report for text, count in REMARKS.items())


def test_fractional_loads_are_predicted_and_scored(cli, tmp_path):
    rows = [
        f"2024-03-14,t{trip},{n},S{n},{8 + trip}:0{n},R,{(20.4, 30.6, 12.5)[n]}"
        for trip in range(6)
        for n in range(3)
    ]
    path, out = write(tmp_path, [f"{VISITS_HEADER},route_id,departure_load", *rows]), tmp_path / "out"
    assert "unknown" not in cli("run", path, "--timezone", "UTC", "--out", out)[1]
    records = map(json.loads, (out / "crowding.jsonl").read_text().splitlines())
    last = [record for record in records if record["trip_stop_sequence"] == 0][-1]
    assert last["loads"][0] == pytest.approx(30.6, abs=3)


def test_an_ignored_column_is_not_counted(tmp_path):
    assert not any("boardings" in text for text in remarked(tmp_path, COUNTED, ignore=("boardings",))[1])


def test_a_time_that_cannot_be_right_is_counted_and_its_visit_kept(tmp_path):
    lines = [f"{VISITS_HEADER},actual_departure_time", "2024-03-14,t,1,A,08:00,07:59"]
    [visit], remarks = remarked(tmp_path, lines)
    assert visit.departure is None
    assert remarks == {"actual_departure_time read as unknown: it is before the arrival": 1}


@pytest.mark.parametrize(
    ("cells", "values", "is_doubtful"),
    [
        (["1,234", "2,000", "17"], [1234, 2000, 17], False),
        (["1.234", "15.300", "17"], [1234, 15300, 17], False),
        (["1.234", "0.5"], [1.234, 0.5], False),
        (["1,234", "2,5"], [1.234, 2.5], False),
        (["1.234", "17"], [1234, 17], True),
    ],
)
def test_other_counts_settle_a_mark_or_the_doubt_is_counted(tmp_path, cells, values, is_doubtful):
    events, remarks = remarked(tmp_path, counts(*cells))
    assert [event.pickups for event in events] == values
    assert any("read as thousands" in text for text in remarks) == is_doubtful


def test_an_empty_count_is_one_pickup_but_not_one_for_a_whole_day(tmp_path):
    assert remarked(tmp_path, counts("", "1", "4"))[1] == {"pickups read as 1: it is empty": 1}
    daily = ["event_timestamp,zone_id,pickups", "2024-03-14,A,900", "2024-03-15,A,", "2024-03-16,A,800"]
    assert read(tmp_path, daily)[1][3].reason == "pickups is missing"


def test_a_typeset_minus_is_a_minus(tmp_path):
    lines = ["event_timestamp,vehicle_id,latitude,longitude", "1710400000,7,\u221223.5,\u221246.6"]
    [report], _ = read(tmp_path, lines)
    assert (report.latitude, report.longitude) == (-23.5, -46.6)


def test_a_report_with_no_work_is_set_aside_where_others_name_theirs(tmp_path):
    lines = [
        "event_timestamp,vehicle_id,latitude,longitude,route_id",
        "1710400000,7,1,2,R",
        "1710400009,8,1,2,",
    ]
    assert read(tmp_path, lines)[1][3].reason.startswith("set aside")


def test_odd_spaces_in_ids_are_plain_spaces(tmp_path):
    names = ["Old Town", "Old\xa0Town", "Old\u202fTown", "\u200bOld\u2009Town\u3000"]
    events, _ = read(tmp_path, ["event_timestamp,zone_id", *(f"1710400000,{name}" for name in names)])
    assert {event.zone_id for event in events} == {"Old Town"}


def test_a_trip_id_that_a_spreadsheet_reshaped_is_found_in_the_timetable_or_counted(tmp_path):
    for name, text in town.tables().items():
        write(tmp_path, text.replace("owl", "01669531").replace("home", "to\xa0town"), f"gtfs/{name}")
    lines = [VISITS_HEADER, '2025-06-02,"1,669,531",1,A,08:00', "2025-06-02,to town,1,F,08:01"]
    events, remarks = remarked(tmp_path, lines, network=load_network(tmp_path / "gtfs"))
    assert [visit.trip_id for visit in events] == ["01669531", "to\xa0town"] and not remarks
    assert "grouped" in next(iter(remarked(tmp_path, lines)[1]))


def test_fares_for_nobody_and_cancelled_calls_do_not_fail_a_file(tmp_path):
    taps = ["event_timestamp,stop_id,num_riders", *(f"1710400000,A,{riders}" for riders in "0001")]
    calls = [f"{VISITS_HEADER},schedule_relationship", "2024-03-14,t,1,A,08:00,Scheduled"]
    calls += [f"2024-03-14,u,{n},A,,Canceled" for n in range(3)]
    for lines in (taps, calls):
        events, rejections = read(tmp_path, lines)
        assert len(events) == 1 and [r.reason[:9] for r in rejections.values()] == ["set aside"] * 3


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["event_timestamp,fare_action,stop_id", "1710400000,Exit,A"], "all tap-offs"),
        (["event_timestamp,zone_id", "1710400000,A"], "at least one whole period"),
        (
            ["event_timestamp,vehicle_id,route_id,latitude,longitude", "1710400000,7,R,1,2"],
            "need a GTFS feed",
        ),
        (["event_timestamp,vehicle_id,token_id", "1710400000,7,c"], "their buses' visits or positions"),
    ],
)
def test_a_run_that_predicts_nothing_says_why(cli, tmp_path, lines, cause):
    logged = cli("run", write(tmp_path, lines), "--timezone", "UTC", "--out", tmp_path / "out")[2]
    assert "nothing was predicted" in logged and cause in logged


def test_a_row_past_the_limit_of_lines_is_one_rejection(tmp_path):
    lines = ["event_timestamp,zone_id,note", '1710400000,A,"', *["x"] * 24, '"', "1710400001,B,"]
    events, rejections = read_all(tmp_path, lines)
    assert len(events) == 1 and [r.reason for r in rejections.values()] == [
        "the row runs over 26 lines, and the limit is 20"
    ]
