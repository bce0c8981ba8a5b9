import logging

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from connectors.network import load_network
from state.errors import RidecastError
from state.network import Pattern, Stop, Transfer
from tests.connectors.gtfs.town import CALENDAR, DAY, EIGHT, TRIPS, ZONE, tables, write_gtfs, write_zip

CALLS = "trip_id,arrival_time,departure_time,stop_id,stop_sequence\n"


@pytest.fixture
def warnings(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("ridecast"), "propagate", True)
    return caplog


def contents(network):
    shapes = {shape_id: points.tolist() for shape_id, points in network.shapes.items()}
    timetable = network.timetable
    return network.stops, network.patterns, timetable.trips, timetable.services, network.timezone, shapes


def test_a_feed_gives_patterns_a_timetable_and_a_zone(tmp_path):
    network = load_network(write_gtfs(tmp_path))
    assert (network.timezone, network.route_names) == (ZONE, {"r": "One"})
    assert Pattern("r", "0", tuple("ABCDEF"), "bus", (0, 120, 240, 360, 480, 600), 3) in network.patterns
    assert (network.patterns[0].stop_ids, network.patterns[0].trips) == (tuple("ACNA"), 18)
    run = network.timetable.run(CALENDAR, DAY, "layover")
    assert (run.stop_ids, run.sequences) == (tuple("ABBC"), (10, 20, 30, 40))
    assert run.arrivals == (EIGHT, EIGHT + 120, EIGHT + 240, EIGHT + 360)


def untidy(text):
    header, *rows = text.splitlines()
    return "\r\n".join([header.upper().replace(",", ", "), *reversed(rows), "", ""])


@pytest.mark.parametrize(
    "save",
    [
        lambda name, text: (f"feed/{name}", text),
        lambda name, text: (name.upper(), untidy(text).encode("utf-8-sig")),
        lambda name, text: (name, text.replace(",", "\t").encode("utf-16")),
    ],
)
def test_untidy_zips_and_folders_equal_the_clean_feed(tmp_path, save):
    files = dict(save(name, text) for name, text in tables().items()) | {"__MACOSX/stops.txt": b"\0\5"}
    for name, content in files.items():
        (tmp_path / "folder" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "folder" / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    clean = contents(load_network(write_gtfs(tmp_path)))
    assert contents(load_network(write_zip(tmp_path / "untidy.zip", files))) == clean
    assert contents(load_network(tmp_path / "folder")) == clean


def test_stations_transfers_and_rail(tmp_path):
    stops = "stop_id,stop_name,stop_lat,stop_lon,parent_station\nA,Platform,40,-74,hub\nhub,Hub,0,0,\n"
    transfers = "from_stop_id,to_stop_id,transfer_type,min_transfer_time\nA,B,2,180\nA,C,3,\nB,C,,\n"
    network = load_network(
        write_gtfs(tmp_path, stops=stops, transfers=transfers, routes="route_id,route_type\nr,1\n")
    )
    assert (network.station("A"), network.position("hub")) == ("hub", None)
    assert network.transfers == [Transfer("A", "B", 180), Transfer("B", "C", None)]
    assert {pattern.mode for pattern in network.patterns} == {"metro"}


def test_calendar_dates_add_and_remove_service(tmp_path):
    dates = "service_id,date,exception_type\nall,20250602,2\nall,20260101,1\n"
    service = load_network(write_gtfs(tmp_path, calendar_dates=dates)).timetable.services["all"]
    days = ("2025-06-02", "2025-06-03", "2026-01-01", "2026-01-02")
    assert [service.runs_on(day) for day in days] == [False, True, True, False]


@pytest.mark.parametrize(
    ("rows", "start_s", "offsets_s"),
    [
        ("day,8:00:00,8:00:00,A,1\nday,,,B,2\nday,8:10:00,,F,3", 28_800, (0, 120, 600)),
        ("day,7:50:00,8:00:00,A,1\nday,8:03:00,8:04:00,B,2", 28_800, (0, 180)),
        ("day,23:58:00,23:58:00,A,1\nday,00:03:00,00:03:00,B,2", 86_280, (0, 300)),
        ("day,8:00:00,,A,1\nday,8:05:00,,B,9\nday,8:04:00,,C,10", 28_800, (0, 300, 300)),
    ],
    ids=["untimed stop, by distance", "first departure", "midnight wraps", "never backwards"],
)
def test_stop_times(tmp_path, rows, start_s, offsets_s):
    trip = load_network(write_gtfs(tmp_path, stop_times=CALLS + rows)).timetable.trips["day"]
    assert (trip.start_s, trip.offsets_s) == (start_s, offsets_s)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("bad,8:00:00,,A,1", "only one stop"),
        ("bad,8:00:00,,A,1\nbad,8:01:00,,B,1", "stop_sequence twice"),
        ("bad,8:00:00,,A,1\nbad,8:01:00,,B,two", "not a whole number"),
        ("bad,8:00:00,,A,1\nbad,8:01:00,,,2", "no stop_id"),
        ("bad,soon,,A,1\nbad,8:01:00,,B,2", "no HH:MM:SS time"),
        ("ghost,8:00:00,,A,1\nghost,8:01:00,,B,2", "not in trips.txt"),
        ("\n".join(f"bad,8:00:00,,A,{n}" for n in range(1001)), "more than 1000 stops"),
    ],
    ids=lambda value: value[:24],
)
def test_a_bad_trip_is_left_out_with_its_cause(tmp_path, warnings, rows, cause):
    town = tables()
    path = write_gtfs(
        tmp_path, trips=town["trips.txt"] + "r,all,bad,0,\n", stop_times=town["stop_times.txt"] + rows
    )
    assert set(load_network(path).timetable.trips) == set(TRIPS)
    assert "gtfs.zip/stop_times.txt" in warnings.text
    assert cause in warnings.text


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"stops": None}, "not a GTFS feed"),
        ({"stop_times": None}, r"stop_times\.txt: no trip can be used: it is missing"),
        ({"trips": "trip_id,route_id\nday,r\n"}, r"trips\.txt: has no column service_id"),
        ({"agency": "agency_name,agency_timezone\nTown,Eastern\n"}, "'Eastern' is not an IANA zone"),
        ({"frequencies": "trip_id,start_time,end_time,headway_secs\nday,0:00:00,999:00:00,1\n"}, "the limit"),
        ({"shapes": " " * 2**26}, "expands to more than"),
    ],
)
def test_an_unusable_feed_is_refused_with_the_cause(tmp_path, changes, message):
    with pytest.raises(RidecastError, match=message):
        load_network(write_gtfs(tmp_path, **changes))


def test_a_lone_list_of_stops(tmp_path):
    (tmp_path / "stops.txt").write_text(
        "stop_id;stop_name;stop_lat;stop_lon\n007;Gare;46,2;6,1\n12.0;Lac;;\n"
    )
    expected = {"007": Stop("Gare", 46.2, 6.1), "12": Stop("Lac")}
    assert load_network(tmp_path / "stops.txt").stops == expected
    assert load_network(tmp_path).stops["007"] == expected["007"]


def test_a_lines_table_runs_both_ways(tmp_path):
    path = tmp_path / "lines.csv"
    path.write_text("route_id,stop_sequence,stop_id,parent_station\nred,10,c,\nred,2,b,hub\nred,1,a,\n")
    network = load_network(path)
    assert network.patterns == [
        Pattern("red", "0", tuple("abc"), "metro"),
        Pattern("red", "1", tuple("cba"), "metro"),
    ]
    assert network.station("b") == "hub"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("route_id,stop_sequence,stop_id\nred,1,a\nred,1,b\n", "line 'red' needs a different number"),
        ("route_id,stop_id\nred,a\n", "has no column stop_sequence"),
        ("zone,pickups\n1,2\n", "not a network"),
        ("stop_id,stop_name\n", "lists no stops"),
    ],
)
def test_an_unusable_table_is_refused_with_the_cause(tmp_path, text, message):
    (tmp_path / "lines.csv").write_text(text)
    with pytest.raises(RidecastError, match=message):
        load_network(tmp_path / "lines.csv")


CELLS = st.sampled_from(
    ["", "-1", "0", "1e999", "nan", "99:99", "999:00:00", "²", '"', "../x", "0.5", "1e30", "A"]
)


@settings(max_examples=120)
@given(
    st.sampled_from(sorted(tables())),
    st.lists(st.tuples(st.integers(0, 300), CELLS | st.text(max_size=5)), max_size=6),
)
def test_any_cells_give_a_sound_network_or_a_refusal(tmp_path_factory, name, edits):
    files = tables()
    rows = [line.split(",") for line in files[name].splitlines()]
    for place, cell in edits:
        row = rows[place // 7 % len(rows)]
        row[place % len(row)] = cell
    files[name] = "\n".join(map(",".join, rows))
    try:
        network = load_network(write_zip(tmp_path_factory.mktemp("feed") / "gtfs.zip", files))
    except RidecastError as refusal:
        assert "gtfs.zip" in str(refusal)
        return
    for run in network.timetable.starting(CALENDAR, EIGHT - 600, EIGHT + 600):
        assert list(run.arrivals) == sorted(run.arrivals)
        assert list(run.sequences) == sorted(set(run.sequences))


@settings(max_examples=100)
@given(st.integers(0, 10_000), st.binary(max_size=30), st.booleans())
def test_any_bytes_give_a_network_or_a_refusal(tmp_path_factory, at, noise, is_alone):
    path = write_gtfs(tmp_path_factory.mktemp("feed"))
    data = path.read_bytes()
    at %= len(data)
    path.write_bytes(noise if is_alone else data[:at] + noise + data[at + len(noise) :])
    try:
        assert load_network(path).stops
    except RidecastError as refusal:
        assert "gtfs.zip" in str(refusal)
