"""A bus has arrived 30 m before a stop, and has left its first stop 50 m after it."""

from dataclasses import replace

import pytest

from state.network import Network
from tests.connectors.gtfs.town import CALENDAR, DAY, EIGHT
from tests.connectors.realtime.feeds import Tracked, bus, drive, every_30_s, message


def test_position_alone_gives_interpolated_visits_known_at_the_next_poll(town):
    tracked = Tracked(town, drive(0, 300, 600, 900, 1200))
    assert (tracked.stops, tracked.arrivals) == ("ABC", [5, 47, 97])
    assert [visit.time - EIGHT for visit in tracked.visits] == [30, 60, 120]
    assert [visit.sequence for visit in tracked.visits] == [10, 20, 30]
    visit = tracked.visits[1]
    assert (visit.service_date, visit.route_id, visit.direction_id, visit.vehicle_id) == (DAY, "r", "0", "v1")
    assert (visit.scheduled_arrival, visit.origin) == (EIGHT + 120, "positions")


def test_a_trip_with_no_shape_or_a_wrong_one_follows_its_stops(town):
    for shapes in ({}, {"east": town.shapes["east"][::-1]}):
        assert Tracked(replace(town, shapes=shapes), drive(0, 300, 600, 900, 1200)).arrivals == [5, 47, 97]


@pytest.mark.parametrize("keep", [("stop",), ("sequence",), ("stop", "sequence")])
def test_the_missing_one_of_stop_and_sequence_comes_from_the_pattern(town, keep):
    reports = [("A", 10, True), ("B", 20, False), ("B", 20, True), ("C", 30, False), ("D", 40, False)]
    polls = [
        bus(stopped=stopped, **{key: {"stop": stop, "sequence": sequence}[key] for key in keep})
        for stop, sequence, stopped in reports
    ]
    tracked = Tracked(town, every_30_s(*polls))
    assert [(visit.stop_id, visit.sequence) for visit in tracked.visits] == [("A", 10), ("B", 20), ("C", 30)]
    assert tracked.arrivals[1:] == [45, 105]


def test_the_position_refines_a_named_stop_and_the_stop_id_beats_a_wrong_sequence(town):
    tracked = Tracked(town, every_30_s(bus(420, stop="B", sequence=30), bus(720, stop="C", sequence=40)))
    assert (tracked.stops, tracked.arrivals) == ("B", [5])


def test_without_a_timetable_named_stops_are_enough():
    polls = [
        bus(stop="B"),
        bus(stop="B", stopped=True),
        bus(stop="C"),
        bus(stop="B"),
        bus(stop="C"),
        bus(stop="D"),
    ]
    tracked = Tracked(Network(), every_30_s(*polls))
    assert (tracked.stops, tracked.arrivals[0]) == ("BC", 15)
    assert tracked.visits[0].sequence < tracked.visits[1].sequence


@pytest.mark.parametrize("start_date", [None, "20250602", "20250603"], ids=["none", "right", "calendar date"])
def test_a_trip_at_28_10_belongs_to_the_earlier_service_date(town, start_date):
    start = 20 * 3600 + 600
    tracked = Tracked(town, drive(0, 300, 600, trip="owl", start=start, start_date=start_date))
    assert [(visit.service_date, visit.scheduled_arrival - EIGHT) for visit in tracked.visits] == [
        (DAY, start),
        (DAY, start + 120),
    ]


def test_a_run_with_no_date_or_timetable_keeps_its_date_through_the_night():
    polls = [bus(stop=stop) for stop in "ABCDE"]
    tracked = Tracked(Network(), every_30_s(*polls, start=19 * 3600 - 60))
    assert [visit.service_date for visit in tracked.visits] == [DAY] * 4


def test_the_schedule_is_right_on_the_day_that_clocks_change(town):
    start = CALENDAR.service_origin("2025-11-02") + 8 * 3600 - EIGHT
    visit = Tracked(town, drive(300, 600, start=start)).visits[0]
    assert CALENDAR.local(visit.scheduled_arrival)[1] == 8 * 3600 + 120
    assert visit.service_date == "2025-11-02"


def test_a_layover_is_two_calls(town):
    reports = [(20, False), (20, True), (20, True), (30, True), (40, False), (40, True)]
    polls = [bus(trip="layover", sequence=sequence, stopped=stopped) for sequence, stopped in reports]
    visits = Tracked(town, every_30_s(*polls)).visits
    assert [(visit.stop_id, visit.sequence) for visit in visits] == [("B", 20), ("B", 30), ("C", 40)]
    assert 60 < visits[1].arrival - EIGHT <= 90


def test_out_and_back_on_one_street_is_told_apart_by_the_direction_of_travel(town):
    there_and_back = Tracked(town, drive(0, 300, 600, 900, 1000, 800, 550, 300, 0, trip="return"))
    assert (there_and_back.stops, there_and_back.visits[3].sequence) == ("ABCBA", 40)
    first_seen_coming_back = Tracked(town, drive(800, 550, 300, 0, trip="return"))
    assert [visit.sequence for visit in first_seen_coming_back.visits] == [40, 50]
    by_stop_id = Tracked(town, every_30_s(*(bus(trip="return", stop=stop) for stop in "BCBA")))
    assert [visit.sequence for visit in by_stop_id.visits] == [20, 30, 40]


def test_crossing_a_later_part_of_the_route_is_no_arrival(town):
    path = [(0, 0), (300, 0), (600, -25), (600, -25), (850, 0)]
    assert Tracked(town, every_30_s(*(bus(*xy, trip="knot") for xy in path))).stops == "A"
    path += [(1000, 150), (950, 400), (650, 400), (600, 150), (600, 0), (600, -250), (600, -400)]
    assert Tracked(town, every_30_s(*(bus(*xy, trip="knot") for xy in path))).stops == "ACNS"


def test_one_wild_position_changes_nothing(town):
    tracked = Tracked(town, drive(0, 300, 2400, 900, 100, 1500))
    assert (tracked.stops, tracked.arrivals) == ("ABCD", [5, 47, 97, 147])


def test_driving_to_the_layover_is_no_departure(town):
    early = drive(0, 300, 600, 600, 300, 0, start=-1200)
    shunting = drive(0, 120, 120, 20, start=-120)
    assert Tracked(town, [*early, *shunting, *drive(0, 300, 600)]).arrivals == [5, 47]


def test_milliseconds_are_recognised_and_the_header_is_the_fallback(town):
    in_ms = [bus(east) for east in (300, 600)]
    for entity, seconds in zip(in_ms, (-10, 20), strict=True):
        entity.vehicle.timestamp = int(EIGHT + seconds) * 1000
    assert Tracked(town, every_30_s(*in_ms)).arrivals == [7]
    assert Tracked(town, drive(300, 600)).arrivals == [17]
    header_in_ms = [
        message((EIGHT + seconds) * 1000 - EIGHT, bus(east)) for seconds, east in [(0, 300), (30, 600)]
    ]
    assert Tracked(town, header_in_ms).arrivals == [17]


def test_repeated_and_older_reports_give_one_event(town):
    reports = [(300, 0), (600, 30), (600, 30), (300, 0), (600, 30), (1200, 90)]
    tracked = Tracked(town, every_30_s(*(bus(east, at=at) for east, at in reports)))
    assert (tracked.stops, tracked.arrivals, tracked.reasons) == ("BC", [17, 67], [])


@pytest.mark.parametrize(
    ("error_s", "word"), [(7200, "fast"), (10**8, "fast"), (-7200, "slow"), (10**10, "2099")]
)
def test_a_wrong_clock_is_rejected_once_and_makes_nobody_late(town, error_s, word):
    polls = [[bus(east, trip="next", vehicle="v2", at=error_s + east), bus(east)] for east in (300, 600, 900)]
    tracked = Tracked(town, every_30_s(*polls))
    assert [word in reason for reason in tracked.reasons] == [True]
    assert [(visit.vehicle_id, visit.time) for visit in tracked.visits] == [("v1", EIGHT + 30)]


def test_frequency_based_runs_share_a_trip_id(town):
    polls = [
        [
            bus(east, trip="clockface", start_time="7:58:00"),
            bus(east + 400, trip="clockface", vehicle="v2", start_time="07:55:00"),
        ]
        for east in (300, 600)
    ]
    visits = Tracked(town, every_30_s(*polls)).visits
    assert [(visit.start_time, visit.stop_id, visit.scheduled_arrival - EIGHT) for visit in visits] == [
        ("07:58:00", "B", 0),
        ("07:55:00", "C", -60),
    ]


def test_each_lap_of_a_shuttle_with_no_start_time_is_a_run(town):
    lap = [(0, 0), (400, 0), (800, 0), (1000, 200), (800, 400), (400, 400), (0, 400), (0, 150)]
    path = [*lap, *lap[1:], *lap[1:]]
    visits = Tracked(town, every_30_s(*(bus(*xy, trip="shuttle") for xy in path))).visits
    assert len({visit.start_time for visit in visits if visit.stop_id == "N"}) == 3


def test_a_trip_named_by_route_and_start_is_found(town):
    messages = drive(300, 600, trip=None, route_id="r", direction_id=0, start_time="08:15:00", start=900)
    assert Tracked(town, messages).visits[0].trip_id == "next"


def test_an_added_trip_joins_its_line(town):
    by_position = Tracked(town, drive(2200, 1900, trip="extra", route_id="r", direction_id=1))
    assert (by_position.stops, by_position.visits[0].scheduled_arrival) == ("E", None)
    by_stop = Tracked(town, every_30_s(*(bus(trip="extra", route_id="r", stop=stop) for stop in "NS")))
    assert [(visit.stop_id, visit.route_id, visit.direction_id) for visit in by_stop.visits] == [
        ("N", "r", "0")
    ]


def test_a_vehicle_shown_on_its_next_trip_too_is_one_bus(town):
    polls = [[bus(east, trip="next"), bus(east)] for east in (0, 300, 600, 900, 1200)]
    tracked = Tracked(town, every_30_s(*polls, start=700))
    assert (tracked.stops, {visit.trip_id for visit in tracked.visits}) == ("ABC", {"day"})


def test_an_entity_left_over_from_the_last_trip_does_not_hold_the_vehicle(town):
    polls = [[bus(2200, at=690), bus(east, trip="home")] for east in (2500, 2500, 2200, 1900)]
    visits = Tracked(town, every_30_s(bus(1900), bus(2200), *polls, start=660)).visits
    assert [(visit.trip_id, visit.stop_id) for visit in visits][-1] == ("home", "E")


def test_a_swapped_vehicle_continues_the_run(town):
    tracked = Tracked(town, [*drive(300, 600), *drive(900, 1200, vehicle="v2", start=60)])
    assert [(visit.stop_id, visit.vehicle_id) for visit in tracked.visits] == [("B", "v1"), ("C", "v2")]


def test_a_second_vehicle_takes_a_run_only_when_the_first_has_stalled(town):
    intruder = [[bus(east + 700, vehicle="v2"), bus(east)] for east in (300, 600)]
    assert Tracked(town, every_30_s(bus(100), *intruder)).stops == "B"
    relief = [[bus(600), bus(east, vehicle="v2")] for east in [600] * 7 + [900, 1200]]
    visits = Tracked(town, every_30_s(bus(300), *relief)).visits
    assert [(visit.stop_id, visit.vehicle_id) for visit in visits] == [("B", "v1"), ("C", "v2")]


def test_switching_trips_at_the_terminal_is_the_last_arrival(town):
    tracked = Tracked(town, every_30_s(bus(1900), bus(2200), bus(2420, trip="home"), start=480))
    assert (tracked.stops, tracked.arrivals[1], tracked.visits[1].trip_id) == ("EF", 540, "day")
    assert Tracked(town, every_30_s(bus(900), bus(1200), bus(1400, trip="home"))).stops == "C"


def test_stops_passed_in_a_long_silence_get_no_time(town):
    assert Tracked(town, [*drive(300, 600), *drive(1800, 2100, start=1830)]).stops == "BE"


def test_a_parked_bus_with_noisy_positions_visits_once(town):
    assert Tracked(town, drive(300, *[480, 440, 510, 460] * 20)).stops == "B"


@pytest.mark.parametrize(
    ("entity", "cause"),
    [
        (bus(300, trip=None), "on no trip"),
        (bus(300, trip="unknown"), "--network"),
        (bus(stop="elsewhere"), "neither a position nor a stop"),
        (bus(300, vehicle="v" * 257), "256 characters"),
    ],
)
def test_an_unusable_report_is_rejected_with_the_cause(town, entity, cause):
    [reason] = Tracked(town, every_30_s(entity, entity)).reasons
    assert cause in reason
