"""A feed that has been through pandas or a spreadsheet is read the same, or draws a warning."""

import pytest

from connectors.network import load_network
from tests.connectors.samples import write

FEED = {
    "agency.txt": "agency_timezone\nEurope/Zurich\n",
    "stops.txt": "stop_id,stop_lat,stop_lon\nA,40.1,-74\nB,40.2,-74\n",
    "routes.txt": "route_id,route_type\nR,3\n",
    "trips.txt": "trip_id,route_id,service_id,direction_id,shape_id\nt,R,week,1,h\n",
    "stop_times.txt": "trip_id,stop_id,stop_sequence,arrival_time\nt,A,1,6:00:00\nt,B,2,6:09:00\n",
    "calendar.txt": "service_id,start_date,end_date,"
    "monday,tuesday,wednesday,thursday,friday,saturday,sunday\n"
    "week,20250101,20250131,1,0,0,0,0,0,0\n",
    "calendar_dates.txt": "service_id,date,exception_type\nweek,20250106,2\n",
    "frequencies.txt": "trip_id,start_time,end_time,headway_secs,exact_times\nt,6:00:00,7:00:00,1800,1\n",
    "shapes.txt": "shape_id,shape_pt_lat,shape_pt_lon,shape_pt_sequence\nh,40.1,-74,1\nh,40.2,-74,2\n",
}


def load(folder, name="", old="", new=""):
    assert not name or old in FEED[name]
    for file, text in FEED.items():
        write(folder, text.replace(old, new) if file == name else text, file)
    network = load_network(folder)
    return network.stops, network.timetable.trips, network.timetable.services


@pytest.mark.parametrize(
    "change",
    [
        ("calendar.txt", "20250131,1,0", "20250131.0,1.0,0.0"),
        ("calendar_dates.txt", "20250106,2", "20250106.0,2.0"),
        ("trips.txt", "week,1", "week,1.0"),
        ("frequencies.txt", "1800,1", '"1,800",1.0'),
        ("stops.txt", "-74", "\u221274"),
    ],
)
def test_another_spelling_gives_the_same_feed(tmp_path, caplog, change):
    assert load(tmp_path, *change) == load(tmp_path) and not caplog.text


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        (("calendar.txt", "20250131,1", "20250131,yes"), "neither 0 nor 1"),
        (("stops.txt", "40.1,-74", "40.1,(74)"), "in 1 row, stop_lat and stop_lon are no place"),
        (("stops.txt", "B,", "b,"), "stops.txt lacks 1 of the trips' stop_id values (first: 'B')"),
        (("trips.txt", "week", "Week"), "the calendar lacks 1"),
        (("trips.txt", ",h", ",g"), "shapes.txt lacks 1"),
    ],
)
def test_a_part_that_cannot_be_used_is_named(tmp_path, caplog, change, warning):
    load(tmp_path, *change)
    assert warning in caplog.text
