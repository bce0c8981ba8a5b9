import pytest

from state.events import TripUpdate
from state.settings import Settings
from state.vehicles.settings import ArrivalSettings
from tests.state.vehicles.buses import (
    DATE,
    SIX,
    counts,
    mean,
    run,
    said,
    seconds_ahead,
    steady,
    timetable,
    total,
    trip,
)


def test_the_first_trip_is_predicted_from_the_timetable():
    first = run(trip("t0", SIX + 90), network=timetable())["arrivals"][0]
    assert (first["scheduled_trip_id"], first["stop_sequences"]) == ("t0", [20, 30, 40, 50, 60])
    assert seconds_ahead(first) == [120, 240, 360, 480, 600]


def test_a_bus_that_is_early_at_its_first_stop_waits():
    first = run(trip("t0", SIX - 400, link_s=[520, 120, 120, 120, 120]), network=timetable())["arrivals"][0]
    assert first["arrival_times"][0] == SIX + 120


def test_a_trip_about_to_start_is_predicted_and_scored():
    records = run(steady(6) + trip("x", SIX + 9_000), network=timetable())
    upcoming, running, *_ = said(records, "t3")
    assert (upcoming["status"], upcoming["trip_stop_sequence"], running["status"]) == (
        "upcoming",
        None,
        "running",
    )
    assert upcoming["issued_at"] == SIX + 1_800 - 900
    assert upcoming["stop_ids"] == list("ABCDEF")
    assert upcoming["arrival_times"] == pytest.approx([SIX + 1_800 + 120 * n for n in range(6)], abs=45)
    assert total(records, "upcoming_arrivals", "schedule") == (30, 0)


def test_upcoming_trips_can_be_turned_off():
    records = run(steady(6), network=timetable(), settings=Settings(arrivals=ArrivalSettings(upcoming_s=0)))
    assert len(records["arrivals"]) == 36


def test_a_line_that_the_feed_lacks_stops_being_announced():
    records = run(steady(30, name="other", route_id="2"), network=timetable(30))
    assert 5 <= sum(record["status"] == "upcoming" for record in records["arrivals"]) <= 8


def test_a_trip_cancelled_in_advance_is_never_announced():
    records = run([*steady(3), TripUpdate(SIX + 5, DATE, "t3", cancelled=True)], network=timetable())
    assert [record["status"] for record in said(records, "t3")] == ["cancelled"]


def test_a_trip_run_under_another_id_takes_its_place():
    records = run(steady(2) + trip("run 9", SIX + 1_200, scheduled_trip_id="t2"), network=timetable())
    assert [record["status"] for record in said(records, "t2")] == ["upcoming", "finished"]
    assert said(records, "run 9")[0]["scheduled_trip_id"] == "t2"
    assert records["alerts"] == []


def test_a_loops_calls_are_told_apart_by_sequence():
    visits = trip("t0", SIX, "ABC", [240, 120], sequences=[10, 30, 40])
    assert said(run(visits, network=timetable(1, "ABBC")), "t0")[1]["stop_ids"] == ["C"]


@pytest.mark.parametrize("network", [timetable(), None])
def test_schedule_baselines_come_from_the_timetable_or_the_visits(network):
    visits = steady(6, start=SIX + 100)
    if network is None:
        visits = [visit._replace(scheduled_arrival=visit.arrival - 100) for visit in visits]
    records = run(visits, network=network)
    assert [mean(records, "arrivals", model) for model in ("schedule", "schedule_plus_delay")] == [100, 0]


def test_the_agencys_predictions_are_scored_and_never_learned():
    updates = [
        TripUpdate(start - 1, DATE, f"t{n}", stop_ids=tuple("BCDEF"), arrival_times=times)
        for n, start in enumerate(range(int(SIX), int(SIX) + 3_600, 600))
        for times in [tuple(start + 120 * stop + 77 for stop in range(1, 6))]
    ]
    told, untold = (run(steady(6) + more, network=timetable()) for more in (updates, []))
    assert total(told, "arrivals", "agency") == (counts(told, "arrivals")["scored"], 77)
    times = [[r["arrival_times"] for r in found["arrivals"] if r["stop_id"]] for found in (told, untold)]
    assert times[0] == times[1]
