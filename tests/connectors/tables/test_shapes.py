"""Tables whose dates, calls, counts or places are laid out in other ways."""

import json

import h3
import pytest

from connectors.inputs import open_inputs
from state.errors import RidecastError
from tests.connectors.rows.test_remarks import remarked
from tests.connectors.samples import VISITS_HEADER, at, manual_blocks, read, reading, write

DAY_S = 86_400


@pytest.mark.parametrize(
    ("names", "cells"),
    [
        ("d,h", "23/03/2025,7"),
        ("y,m,d,h", "25,3,23,7"),
        ("y,m,d,t", "2025,March,23,07:00:00"),
        ("d,h,mi", "2025-03-23,7,0"),
        ("y,m,d,h,mi,s", "2025,03,23,7,0,0"),
    ],
)
def test_a_time_from_several_columns(tmp_path, names, cells):
    columns = {"event_timestamp": tuple(names.split(","))}
    [pickup], _ = read(tmp_path, [f"{names},zone_id", f"{cells},A"], columns=columns)
    assert pickup.time == at("2025-03-23T07:00+01:00")


@pytest.mark.parametrize(
    "days", [("1900-01-01", "1900-01-02"), ("1899-12-30", "1899-12-31"), ("1970-01-01", "1970-01-02")]
)
def test_times_on_a_dummy_date_count_from_the_service_date(tmp_path, days):
    rows = [f"2025-03-03,t,1,A,{days[0]} 23:58:00", f"2025-03-03,t,2,B,{days[1]} 00:00:00"]
    times = [visit.arrival for visit in read(tmp_path, [VISITS_HEADER, *rows])[0]]
    assert times == [at("2025-03-03T23:58+01:00"), at("2025-03-04T00:00+01:00")]


@pytest.mark.parametrize("departure", ["08:00:30,", ",08:00:30"])
def test_the_arrival_and_departure_rows_of_a_call_merge(tmp_path, departure):
    header = f"{VISITS_HEADER},actual_departure_time,alighting_1,boarding_1,departure_load"
    rows = [
        "t,1,A,08:00:00,,2,0,3",
        "u,1,A,08:00:10,,0,0,0",
        f"t,1,A,{departure},0,5,8",
        "t,2,B,08:02,,0,0,8",
    ]
    visits, remarks = remarked(tmp_path, [header, *(f"2025-03-03,{row}" for row in rows)])
    first = visits[0]
    assert (first.departure - first.arrival, first.alightings, first.boardings, first.load) == (30, 2, 5, 8)
    assert len(visits) == 3 and remarks == {"departure row merged with its arrival row": 1}


def test_a_trip_over_three_at_night_keeps_its_date_and_is_numbered_in_time_order(cli, tmp_path):
    rows = ["t,C,2025-03-04 03:05", "t,A,2025-03-04 02:55", "t,B,2025-03-04 03:01"]
    path = write(tmp_path, ["trip_id_performed,stop_id,actual_arrival_time", *rows])
    [found] = json.loads(cli("check", path, "--timezone", "UTC", "--json")[1])
    calls = [(v["service_date"], v["trip_stop_sequence"], v["stop_id"]) for v in found["first_events"]]
    assert calls == [("2025-03-03", "1", "A"), ("2025-03-03", "2", "B"), ("2025-03-03", "3", "C")]


def test_a_column_for_each_station_leaves_out_the_total_and_counts_empty_cells(tmp_path):
    lines = ["Date,North,17,Total", "2025-03-03,5,7,12", "2025-03-04,,9,9"]
    events, remarks = remarked(tmp_path, lines, wide="zones", columns={"event_timestamp": "Date"})
    assert [(e.zone_id, e.pickups, e.period_s) for e in events] == [
        *(("North", 5, DAY_S), ("17", 7, DAY_S), ("17", 9, DAY_S))
    ]
    assert remarks == {"count read as unknown: it is empty": 1}


def test_a_column_for_each_hour(tmp_path):
    lines = ["Date,Station,05-06,06-07,24-25", "2025-03-03,North,5,7,1"]
    events, _ = read(tmp_path, lines, wide="times", columns={"event_timestamp": "Date", "zone_id": "Station"})
    start = at("2025-03-03T00:00+01:00")
    assert [((e.time - start) / 3600, e.pickups) for e in events] == [(5, 5), (6, 7), (24, 1)]


@pytest.mark.parametrize(("step_h", "period_s"), [(1, 0), (4, 14_400), (24, DAY_S)])
def test_counts_have_the_period_that_their_times_show(tmp_path, step_h, period_s):
    start = int(at("2025-03-03T00:00+01:00"))
    lines = ["event_timestamp,zone_id,pickups", *(f"{start + n * step_h * 3600},A,9" for n in range(6))]
    assert {event.period_s for event in read(tmp_path, lines)[0]} == {period_s}


def test_monthly_counts_are_refused(tmp_path):
    with pytest.raises(RidecastError, match="one count every 31 days"):
        read(tmp_path, ["event_timestamp,zone_id,pickups", *(f"2025-0{n}-01,A,9" for n in range(1, 7))])


POINTS = ["pickup_datetime,pickup_latitude,pickup_longitude", "1710400000,47.5,8.5", "1710400001,47.5,9.5"]


def test_pickups_go_into_h3_cells(tmp_path):
    events, _ = read(tmp_path, POINTS, h3_resolution=7)
    assert [e.zone_id for e in events] == [h3.latlng_to_cell(47.5, lon, 7) for lon in (8.5, 9.5)]


def zones(folder, ring):
    area = {"properties": {"name": "West"}, "geometry": {"type": "Polygon", "coordinates": [ring]}}
    return write(folder, json.dumps({"type": "FeatureCollection", "features": [area]}), "zones.geojson")


def test_pickups_go_into_polygons_or_are_rejected(tmp_path):
    events, rejections = read(tmp_path, POINTS, zones=zones(tmp_path, [[8, 47], [9, 47], [9, 48], [8, 48]]))
    assert [e.zone_id for e in events] == ["West"] and "in none of input.zones" in rejections[3].reason


def test_polygons_in_metres_are_refused(tmp_path):
    with pytest.raises(RidecastError, match="WGS 84"):
        read(tmp_path, POINTS, zones=zones(tmp_path, [[6e5, 2e5], [7e5, 2e5], [7e5, 3e5]]))


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ('<?xml version="1.0"?><Siri><ServiceDelivery><VehicleMonitoringDelivery/>', "SIRI-VM"),
        ('{"Siri": {"ServiceDelivery": {"EstimatedTimetableDelivery": []}}}', "SIRI-ET"),
        ("<PublicationDelivery>", "NeTEx"),
        ("SQLite format 3", "SQLite"),
    ],
)
def test_a_format_that_cannot_be_read_is_named(tmp_path, text, name):
    with pytest.raises(RidecastError, match=name):
        read(tmp_path, text)


def test_a_header_past_the_limit_is_named(tmp_path):
    with pytest.raises(RidecastError, match="row 61, and the limit is 50"):
        read(tmp_path, [*["Report"] * 60, VISITS_HEADER, "2025-03-03,t,1,A,08:00"])


def test_the_manuals_sample_rows_are_read_as_their_kinds(tmp_path):
    paths = [write(tmp_path, text, f"{n}.csv") for n, text in enumerate(manual_blocks("data.md", "csv")[1:])]
    tables = open_inputs(paths, reading(max_rejected_share=0))
    assert [table.kind.name for table in tables] == ["taps", "rides", "stop_visits", "positions", "pickups"]
    assert [len(list(table.rows())) for table in tables] == [2, 3, 2, 2, 2]
