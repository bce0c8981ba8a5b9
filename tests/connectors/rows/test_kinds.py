import pytest

from connectors.tables.limits import MAX_STOPS_PER_TRIP
from state.events import Pickup, StopVisit, Tap
from state.network import Network, Pattern, Stop
from tests.connectors.samples import TAPS_HEADER, VISITS_HEADER, read, read_all

T = 1_710_400_000


def test_a_ride_is_two_taps_each_at_its_own_time(tmp_path):
    events, rejections = read(
        tmp_path,
        [
            "transaction_id,token_id,board_time,board_stop_id,alight_time,alight_stop_id,num_riders,mode",
            f"a,c1,{T},A,{T + 900},C,2,Subway",
            f"b,c2,{T + 60},B,,,,",
            f"c,c3,{T + 70},B,{T},C,,",
        ],
    )
    assert events == [
        Tap(T, False, "A", b"c1", "a", riders=2, mode="metro"),
        Tap(T + 60, False, "B", b"c2", "b"),
        Tap(T + 900, True, "C", b"c1", "a", riders=2, mode="metro"),
    ]
    assert "before board_time" in rejections[4].reason


def test_a_visit_needs_either_time_and_drops_a_secondary_time_that_cannot_be_right(tmp_path):
    events, rejections = read(
        tmp_path,
        [
            f"{VISITS_HEADER},actual_departure_time,schedule_arrival_time",
            f"2024-03-14,t,10,A,,{T},{T - 30}",
            f"2024-03-14,t,20,B,{T + 60},{T + 50},{T - 86_400}",
            "2024-03-14,t,35,C,,,",
        ],
    )
    assert events == [
        StopVisit(T, "2024-03-14", "t", 10, "A", T, T, scheduled_arrival=T - 30),
        StopVisit(T + 60, "2024-03-14", "t", 20, "B", T + 60),
    ]
    assert rejections[4].reason == "actual_arrival_time is missing"


@pytest.mark.parametrize("count", ["", "NA", "-1", "999", "65535", "inf", "#DIV/0!"])
def test_a_missing_negative_or_absurd_door_count_is_unknown_and_the_visit_is_kept(tmp_path, count):
    header = f"{VISITS_HEADER},boarding_1,alighting_1,departure_load"
    [visit], _ = read(tmp_path, [header, f"2024-03-14,t,1,A,{T},{count},0,{count}"])
    assert (visit.boardings, visit.alightings, visit.load) == (None, 0, None)


@pytest.mark.parametrize(
    ("cell", "count"), [("2.5", 2.5), ("7,472013", 7.472), ("1.245", 1.245), ("-1e-9", 0)]
)
def test_a_fractional_count_is_used(tmp_path, cell, count):
    header = f"{VISITS_HEADER},boarding_1,departure_load".replace(",", ";")
    [visit], _ = read(tmp_path, [header, f"2024-03-14;t;1;A;{T};{cell};{cell}"])
    assert visit.boardings == visit.load == count


def test_a_tap_needs_no_action_and_no_stop_but_something_to_locate_it_by(tmp_path):
    header = "event_timestamp,token_id,vehicle_id,latitude,longitude"
    events, rejections = read(tmp_path, [header, f"{T},a,7,0,0", f"{T},b,,47.5,8.25", f"{T},c,,,"])
    assert events == [
        Tap(T, False, "", b"a", vehicle_id="7"),
        Tap(T, False, "", b"b", latitude=47.5, longitude=8.25),
    ]
    assert rejections[4].reason == "stop_id is missing"


@pytest.mark.parametrize(("rear", "total"), [("2", 5), ("", 3), ("-1", None)])
def test_both_sets_of_doors_are_added(tmp_path, rear, total):
    [visit], _ = read(tmp_path, [f"{VISITS_HEADER},boarding_1,boarding_2", f"2024-03-14,t,1,A,{T},3,{rear}"])
    assert visit.boardings == total


def test_visits_past_the_limit_of_a_trip_are_rejected(tmp_path):
    rows = [f"2024-03-14,t,{n},S{n},{T + n}" for n in range(MAX_STOPS_PER_TRIP + 2)]
    events, rejections = read(tmp_path, [VISITS_HEADER, *rows])
    assert (len(events), len(rejections)) == (MAX_STOPS_PER_TRIP, 2)


@pytest.mark.parametrize(
    ("cell", "count"),
    [("", 1), ("0", 0), ("12,0", 12), ("1.234", 1234), ("1 234,00", 1234), ("1,000", None), ("NaN", None)],
)
def test_pickup_counts(tmp_path, cell, count):
    events, rejections = read_all(tmp_path, ["event_timestamp;zone_id;pickups", f"{T};4;{cell}"])
    assert (events, len(rejections)) == (([], 1) if count is None else ([Pickup(T, "4", count)], 0))


def test_an_id_that_a_spreadsheet_has_rounded_is_rejected(tmp_path):
    _, rejections = read_all(tmp_path, [TAPS_HEADER, f"{T},Enter,A,4.92912E+15,7"])
    assert rejections[2].reason.startswith("token_id '***' is a rounded number")


def test_the_network_restores_leading_zeros_where_only_one_id_fits(tmp_path):
    stops = {stop_id: Stop() for stop_id in ("0012", "5", "07", "007", "1.0")}
    network = Network(stops, [Pattern("03", "0", ())])
    rows = [f"{T},Enter,{stop_id},3" for stop_id in ("12", "12.0", "05", "7", "007", "1.0")]
    events, _ = read(tmp_path, ["event_timestamp,fare_action,stop_id,route_id", *rows], network=network)
    assert [event.stop_id for event in events] == ["0012", "0012", "5", "7", "007", "1.0"]
    assert {event.route_id for event in events} == {"03"}
