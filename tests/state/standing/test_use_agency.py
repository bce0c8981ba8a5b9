import random

import pytest

from state.events import TripUpdate
from state.settings import Settings
from state.vehicles.settings import ArrivalSettings
from tests.state.standing.reports import due, follow, of_trip, standing
from tests.state.vehicles.buses import DATE, SIX, in_order, mean, noisy, run, steady, trip
from tests.support import check_promises

EIGHT = SIX + 7_200
ON = Settings(arrivals=ArrivalSettings(use_agency=True, caution=0, agency_caution=0))


def update(time, stops, first, trip_id="x", link_s=120, **fields):
    times = tuple(first + link_s * n for n in range(len(stops)))
    return TripUpdate(time, DATE, trip_id, "", "1", "0", "bus", tuple(stops), times, **fields)


def test_the_agency_changes_nothing_unless_it_is_asked_for():
    visits = [*steady(), *trip("x", EIGHT)]
    told = update(EIGHT + 10, "BCDEF", EIGHT + 200)
    assert follow([*visits, told])["arrivals"] == follow(visits)["arrivals"]
    record = standing(follow([*visits, told], settings=ON), told.time)
    assert (record["cause"], record["model"]) == ("agency", "corrected_agency")
    assert record["arrival_times"][0] == pytest.approx(EIGHT + 160, abs=3)


def test_a_trip_that_only_the_agency_knows_is_covered_until_its_bus_takes_over():
    records = follow([update(EIGHT - 300, "ABC", EIGHT), *trip("x", EIGHT, "ABC")], settings=ON)
    before, after = standing(records, EIGHT - 100), standing(records, EIGHT)
    assert (before["status"], before["vehicle_id"], before["stop_ids"]) == ("upcoming", "bus", list("ABC"))
    assert before["arrival_times"] == [EIGHT, EIGHT + 120, EIGHT + 240]
    assert (after["status"], after["stop_ids"]) == ("running", ["B", "C"])
    assert set(before) == set(after)


@pytest.mark.parametrize(
    ("told", "shown"),
    [("BC", "BCDEF"), ("ABC", "BCDEF"), ("BCXY", "BCXY"), ("BXD", "BXDEF"), ("BCDEFG", "BCDEFG")],
)
def test_the_stops_are_the_agencys_and_ours_beyond_them(told, shown):
    news = update(EIGHT + 10, told, EIGHT + 120 * (told[0] == "B"))
    record = standing(follow([*steady(), *trip("x", EIGHT, "A"), news], settings=ON), news.time)
    assert record["stop_ids"] == list(shown)
    assert record["arrival_times"] == sorted(set(record["arrival_times"]))


def test_a_run_goes_on_past_our_terminus_if_the_agency_says_so():
    news = update(EIGHT + 500, "FG", EIGHT + 600)
    record = standing(follow([*steady(), *trip("x", EIGHT), news], settings=ON), EIGHT + 600)
    assert (record["status"], record["stop_id"], record["stop_ids"]) == ("running", "F", ["G"])


def test_a_cancelled_trip_is_not_brought_back():
    cancelled = update(EIGHT - 200, "", 0, cancelled=True)
    events = [update(EIGHT - 300, "ABC", EIGHT), cancelled, *trip("y", EIGHT + 300)]
    assert [record["status"] for record in of_trip(follow(events, settings=ON))] == ["upcoming", "cancelled"]


def test_a_trip_that_the_agency_stops_telling_of_lapses():
    records = follow([update(EIGHT, "AB", EIGHT + 1_800), *trip("y", EIGHT + 900)], settings=ON)
    assert due(records, EIGHT + 800, "A") == EIGHT + 1_800
    assert standing(records, EIGHT + 1_000) is None


def test_a_vendor_that_knows_each_bus_but_is_always_late_is_corrected():
    chance, events = random.Random(0), []
    for n in range(120):
        links_s = [chance.randrange(60, 180) for _ in range(6)]
        visits = trip(f"t{n}", SIX + 500 * n, link_s=links_s)
        for place, visit in enumerate(visits[:-1], 1):
            times = tuple(later.arrival + 40 for later in visits[place:])
            events.append(
                update(visit.time + 1, "ABCDEF"[place:], 0, visit.trip_id)._replace(arrival_times=times)
            )
        events += visits
    records = follow(events, settings=ON)
    ours, agency, alone = (
        mean(records, "agency_arrivals", model, since=SIX + 44_000)
        for model in ("corrected_agency", "agency", "on_our_own")
    )
    assert ours < min(agency, alone) * 0.7


def test_a_run_that_has_ended_is_not_started_again_by_a_late_update():
    events = [*steady(), *trip("x", EIGHT), update(EIGHT + 620, "F", EIGHT + 630)]
    assert of_trip(follow(events, settings=ON))[-1]["status"] == "finished"


def test_backtest_equals_live():
    visits = [visit for visit in noisy(14) if visit.stop_id < "G"]
    told = [
        update(visit.time + 5, "ABCDEF"[visit.sequence :], visit.time + 100, visit.trip_id, 85)
        for visit in visits[::4]
    ]
    records = check_promises(in_order([*visits, *told]), ("arrivals",), ON)
    assert {record["cause"] for record in records["arrivals"]} >= {"visit", "agency", "clock"}
    assert mean(records, "agency_arrivals", "corrected_agency")


@pytest.mark.parametrize("predicts_departures", [True, False])
def test_an_agency_that_predicts_departures_decides_which_trips_are_shown(predicts_departures):
    out, back = "ABC", "cba"
    visits = [
        visit
        for n in range(16)
        for visit in trip(f"t{n}", SIX + 480 * n, (out, back)[n % 2], vehicle_id="7", direction_id=str(n % 2))
    ]
    told = [update(EIGHT - 1_200, out, EIGHT + 900)] * predicts_departures
    late = [r for r in run([*visits, *told], settings=ON)["arrivals"] if r["issued_at"] > EIGHT - 1_000]
    guessed = [r for r in late if r["status"] == "upcoming" and r["vehicle_id"] == "7"]
    assert bool(guessed) != predicts_departures
