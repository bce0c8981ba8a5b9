import json
import shutil

import pytest

from connectors.inputs import open_inputs
from state.errors import RidecastError
from state.events import StopVisit, Tap
from tests.connectors.samples import CARD, at, read_path, reading, write

TABLES = {
    "trips_performed": """service_date,trip_id_performed,vehicle_id,trip_id_scheduled,\
route_id,route_type,direction_id,trip_type
2024-03-14,t1,v1,s1,10,Subway / Metro,1,In service
2024-03-15,t1,v2,s1,20,Rail Replacement Bus Service,0,NA
2024-03-14,t2,v1,NA,NA,NA,NA,Deadhead
""",
    "stop_visits": """service_date,trip_id_performed,trip_stop_sequence,stop_id,\
actual_arrival_time,vehicle_id,schedule_relationship
2024-03-14,t1,1,A,2024-03-14T08:00:00Z,NA,Scheduled
2024-03-14,t1,2,B,NA,NA,Skipped
2024-03-14,t2,1,B,2024-03-14T09:00:00Z,NA,NA
2024-03-15,t1,1,C,2024-03-15T08:00:00Z,spare,NA
""",
    "fare_transactions": f"""transaction_id,service_date,event_timestamp,fare_action,\
trip_id_performed,trip_stop_sequence,stop_id,token_id
f1,2024-03-14,2024-03-14T08:00:05Z,Transfer entrance,t1,1,NA,{CARD}
f2,2024-03-14,2024-03-14T09:00:00Z,Add,NA,NA,NA,{CARD}
f3,2024-03-14,2024-03-14T09:01:00Z,Purchase,NA,NA,NA,NA
f4,2024-03-14,2024-03-14T09:02:00Z,Void,NA,NA,NA,NA
f5,2024-03-15,2024-03-15T08:09:00Z,Exit,t1,NA,D,NA
""",
    "vehicles": "vehicle_id,capacity_seated\nv1,40\n",
}
FIRST, SECOND = at("2024-03-14T08:00:00Z"), at("2024-03-15T08:00:00Z")
EVENTS = [
    Tap(FIRST + 5, False, "A", CARD.encode(), "f1", "10", "1", "v1", "t1", "2024-03-14", mode="metro"),
    Tap(SECOND + 540, True, "D", b"", "f5", "20", "0", "v2", "t1", "2024-03-15"),
    StopVisit(FIRST, "2024-03-14", "t1", 1, "A", FIRST, None, "10", "1", "v1", scheduled_trip_id="s1"),
    StopVisit(SECOND, "2024-03-15", "t1", 1, "C", SECOND, None, "20", "0", "spare", scheduled_trip_id="s1"),
]


@pytest.fixture
def package(tmp_path):
    for name, text in TABLES.items():
        write(tmp_path, text, f"tides/data/{name}.csv")
    resources = [{"name": name, "path": f"data/{name}.csv"} for name in sorted(TABLES)]
    return write(tmp_path, json.dumps({"resources": resources}), "tides/datapackage.json").parent


@pytest.mark.parametrize("form", ["folder", "descriptor", "zip"])
def test_a_package_is_joined_to_its_trips_and_rows_without_travel_are_set_aside(package, form):
    if form == "zip":
        shutil.make_archive(package, "zip", package)
    path = {"folder": package, "descriptor": package / "datapackage.json", "zip": package.with_suffix(".zip")}
    events, rejections = read_path(path[form])
    assert events == EVENTS
    assert sorted(rejections) == [3, 4, 5]
    assert all(rejection.reason.startswith("set aside") for rejection in rejections.values())


def test_tables_named_one_by_one_are_joined_too(package):
    paths = [package / "data" / f"{name}.csv" for name in ("stop_visits", "trips_performed")]
    [source] = open_inputs(paths, reading())
    assert [row[0] for row in source.rows() if isinstance(row[0], StopVisit)] == EVENTS[2:]
    with pytest.raises(RidecastError, match="lists trips"):
        open_inputs(paths[1:], reading())


def test_a_descriptor_cannot_point_outside_its_package(package):
    descriptor = write(package, json.dumps({"resources": [{"path": "../other.csv"}]}), "datapackage.json")
    with pytest.raises(RidecastError, match="outside the package"):
        read_path(descriptor)
