"""What real feeds of stop visits do."""

from datetime import UTC, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from state.events import StopVisit, TripUpdate
from state.settings import Settings
from tests.state.vehicles.buses import (
    DATE,
    MIDNIGHT,
    SIX,
    counts,
    in_order,
    run,
    said,
    seconds_ahead,
    steady,
    timetable,
    total,
    trip,
)
from tests.support import run_flows

EIGHT = SIX + 7_200
USUAL = pytest.approx([120, 240, 360, 480, 600], abs=12)


def test_a_run_past_midnight_keeps_its_service_date_and_its_predictions():
    records = run(steady(start=MIDNIGHT + 86_400 - 6_900))
    assert [(r["service_date"], len(r["stop_ids"])) for r in said(records, "t11")] == [
        (DATE, ahead) for ahead in range(5, -1, -1)
    ]
    assert said(records, "t11")[-1]["headway"] == 600


@pytest.mark.parametrize("day", [(2024, 3, 31), (2024, 10, 27)])
def test_a_clock_change_makes_no_hour_long_error(day):
    change = datetime(*day, 1, tzinfo=UTC).timestamp()
    records = run(steady(18, start=change - 7_500), settings=Settings(timezone="Europe/Zurich"))
    for name in "t12", "t17":
        assert seconds_ahead(said(records, name)[0]) == USUAL
        assert {record["headway"] for record in said(records, name)} == {600}


@pytest.mark.parametrize("stops", ["ABCDA", "ABBC"])
def test_two_calls_at_one_stop_are_kept_apart(stops):
    records = run(steady(stops=stops))
    first, *later = said(records, "t11")
    assert first["stop_ids"] == list(stops[1:])
    assert seconds_ahead(first) == pytest.approx([120, 240, 360, 480][: len(stops) - 1], abs=12)
    assert {record["headway"] for record in later} == {600}
    assert records["alerts"] == []


def test_a_sequence_is_a_label():
    records = run(steady(sequences=[10, 20, 35, 36, 900, 901]))
    third = said(records, "t11")[2]
    assert (third["trip_stop_sequence"], third["stop_ids"]) == (35, list("DEF"))


def test_a_repeat_or_an_older_visit_never_undoes_a_newer_one():
    a, b, c, d, e, f = trip("x", EIGHT)
    records = run([*steady(), a, b, d, d._replace(time=d.time + 20), c._replace(time=d.time + 30), e, f])
    assert [record["stop_id"] for record in said(records, "x")] == list("ABDEF")
    assert counts(records, "data_quality")["visit_out_of_order"] == 2


def test_one_visit_far_ahead_of_its_bus_does_not_silence_the_run():
    visits = trip("x", EIGHT)
    visits[-1] = visits[-1]._replace(time=EIGHT + 10, arrival=EIGHT + 10)
    assert [r["stop_ids"] for r in said(run(steady() + visits), "x")[-3:]] == [list("DEF"), list("EF"), ["F"]]


def test_runs_that_share_a_trip_id_are_told_apart_by_start_time():
    visits = [visit for n in range(8) for visit in trip("f", SIX + n * 300, start_time=f"06:{n * 5:02}:00")]
    last = [record for record in run(visits)["arrivals"] if record["start_time"] == "06:35:00"]
    assert [(len(record["stop_ids"]), record["headway"]) for record in last] == [
        (n, 300) for n in range(5, -1, -1)
    ]


def test_a_trip_that_the_timetable_lacks_counts_in_headways():
    records = run(steady(6) + trip("extra", SIX + 2_800), network=timetable())
    assert said(records, "extra")[0]["stop_ids"] == list("BCDEF")
    assert said(records, "t5")[-1]["headway"] == 200


def test_a_missed_stop_is_passed_over():
    records = run(steady() + trip("x", EIGHT, "ABDEF", [120, 240, 120, 120]) + trip("y", EIGHT + 600))
    assert said(records, "x")[2]["stop_ids"] == list("EF")
    assert seconds_ahead(said(records, "y")[0]) == USUAL


def test_a_skipped_stop_is_withdrawn_at_once_and_not_predicted_again():
    skip = TripUpdate(EIGHT + 30, DATE, "x", skipped_stop_ids=("D",))
    visits = steady(loads=[5] * 6) + trip("x", EIGHT, "ABCEF", [120, 120, 240, 120], loads=[5] * 5)
    records = run([*visits, skip], ("arrivals", "crowding"))
    for topic in "arrivals", "crowding":
        assert ["".join(r["stop_ids"]) for r in said(records, "x", topic)] == [
            "BCDEF",
            "BCEF",
            "CEF",
            "EF",
            "F",
            "",
        ]
    assert seconds_ahead(said(records, "x")[2]) == pytest.approx([120, 360, 480], abs=12)


def test_a_cancelled_run_is_withdrawn_once_and_leads_no_bus():
    cancel = TripUpdate(EIGHT + 30, DATE, "x", route_id="1", direction_id="0", cancelled=True)
    again = cancel._replace(time=EIGHT + 60)
    records = run([*steady(), *trip("x", EIGHT, "A"), cancel, again, *trip("y", EIGHT + 600)])
    assert [(r["status"], len(r["stop_ids"])) for r in said(records, "x")] == [
        ("running", 5),
        ("cancelled", 0),
    ]
    assert said(records, "y")[0]["headways"] == pytest.approx([1_200] * 5, abs=12)


def test_short_turns_and_branches_are_learned_from_where_a_run_starts():
    visits = (
        steady()
        + steady(name="s", start=SIX + 200, stops="XBC")
        + steady(name="b", start=SIX + 400, stops="YBCZ")
    )
    records = run(visits)
    assert ["".join(said(records, name)[1]["stop_ids"]) for name in ("t11", "s11", "b11")] == [
        "CDEF",
        "C",
        "CZ",
    ]
    assert said(records, "s11")[-1]["status"] == "finished"


def test_one_short_turn_does_not_shorten_the_next_trip():
    records = run(steady() + trip("x", EIGHT, "ABC") + trip("y", EIGHT + 3_600))
    assert said(records, "y")[0]["stop_ids"] == list("BCDEF")


def test_a_vehicle_shown_on_two_trips_does_not_bunch_with_itself():
    records = run(steady() + trip("x", EIGHT, vehicle_id="7") + trip("next", EIGHT + 5, vehicle_id="7"))
    assert records["alerts"] == []
    assert max(risk for r in said(records, "next") for risk in r["bunching_probabilities"]) < 0.1


def test_a_run_goes_on_when_its_vehicle_is_swapped():
    visits = [visit._replace(vehicle_id="7" if visit.stop_id < "D" else "8") for visit in trip("x", EIGHT)]
    records = run(steady() + visits)
    assert [(r["vehicle_id"], len(r["stop_ids"])) for r in said(records, "x")[2:4]] == [("7", 3), ("8", 2)]
    assert records["alerts"] == []


@pytest.mark.parametrize("halt_s", [1_000, 1_800, 3_000])
def test_no_link_time_is_learned_from_a_parked_or_silent_bus(halt_s):
    parked = trip("x", EIGHT, link_s=[120, halt_s, 120, 120, 120])
    records = run(steady() + parked + trip("y", EIGHT + halt_s + 300))
    assert seconds_ahead(said(records, "y")[0]) == USUAL
    assert said(records, "x")[1]["expires_at"] < EIGHT + 1_000


def test_the_predictions_of_a_silent_bus_expire():
    whole = counts(run(steady(24)), "arrivals")
    silent = counts(run([v for v in steady(24) if v.trip_id != "t11" or v.stop_id < "C"]), "arrivals")
    assert (whole["expired"], silent["expired"]) == (0, 8)
    assert silent["issued"] == silent["scored"] + silent["expired"]


def test_after_overtaking_the_headway_is_to_whichever_bus_passed_last():
    records = run(
        steady() + trip("slow", EIGHT, link_s=[120, 400, 120, 120, 120]) + trip("fast", EIGHT + 100)
    )
    assert [record["headway"] for record in said(records, "fast")[1:3]] == [100, 700]
    assert [record["headway"] for record in said(records, "slow")[1:3]] == [600, 180]


@pytest.mark.parametrize("count", [None, -3, 65_535])
def test_impossible_door_counts_are_unknown(count):
    visits = steady(loads=[10] * 6) + trip("x", EIGHT, loads=[count] * 6, boardings=count, alightings=count)
    records = run(visits + trip("y", EIGHT + 600, loads=[10] * 6), ("crowding",))
    first = said(records, "x", "crowding")[0]
    assert (first["load"], first["data_level"]) == (None, "headways")
    for record in first, said(records, "y", "crowding")[0]:
        assert record["loads"] == pytest.approx([10] * 5, abs=0.5)


def test_a_late_upload_is_learned_from_and_never_scored():
    late = [visit._replace(route_id="2") for visit in trip("late", EIGHT - 1_500, "PQR", 200)]
    later = trip("y", EIGHT + 100, "P", route_id="2")
    records = run_flows([*in_order(steady()), *late, *later], ("arrivals",))
    assert seconds_ahead(said(records, "y")[0]) == pytest.approx([200, 400], abs=30)

    late = trip("late", EIGHT - 1_500)
    with_late, without = (run_flows([*in_order(steady()), *more], ("arrivals",)) for more in (late, []))
    assert counts(with_late, "arrivals")["scored"] == counts(without, "arrivals")["scored"]
    assert counts(with_late, "arrivals")["missed"] == counts(without, "arrivals")["missed"] + 15


def test_an_inferred_visit_is_neither_learned_nor_scored_against():
    visits = trip("x", EIGHT, link_s=[120, 230, 10, 120, 120])
    visits[2] = visits[2]._replace(origin="inferred", time=visits[3].time)
    records, without = run(steady() + visits + trip("y", EIGHT + 600)), run(steady() + trip("y", EIGHT + 600))
    assert seconds_ahead(said(records, "y")[0]) == USUAL
    cases = [total(found, "arrivals", "corrected_profile")[0] for found in (records, without)]
    assert cases[0] == cases[1] + 15 - 2


def test_a_leader_heard_of_after_its_follower_still_sets_the_scored_headway():
    leader = [visit._replace(time=visit.time + 100, origin="taps") for visit in trip("x", EIGHT)]
    records = run(steady() + leader + trip("y", EIGHT + 60))
    assert {record["headway"] for record in said(records, "x")} == {600}
    cases, share = total(records, "bunching", "corrected_headway", "outcome")
    assert round(cases * share) == 15


def test_an_outage_is_not_a_headway():
    records = run(steady() + steady(2, start=SIX + 3 * 86_400, name="back", service_date="2024-03-07"))
    first = said(records, "back0")[0]
    assert (first["headway"], first["usual_headway"]) == (None, pytest.approx(600, rel=0.05))
    assert seconds_ahead(first) == USUAL


_COUNTS = st.none() | st.integers(-5, 1_000)
_ANY_VISITS = st.builds(
    lambda at, lag_s, **fields: StopVisit(
        time=SIX + at, arrival=SIX + at - lag_s, service_date=DATE, **fields
    ),
    at=st.integers(0, 6_000),
    lag_s=st.sampled_from([0, 0, 40, 5_000]),
    trip_id=st.sampled_from(["t0", "t1", "x"]),
    sequence=st.sampled_from([1, 10, 20, 30, 40]),
    stop_id=st.sampled_from("ABCDZ"),
    route_id=st.just("1"),
    direction_id=st.just("0"),
    vehicle_id=st.sampled_from(["", "7", "8"]),
    origin=st.sampled_from(["feed", "inferred"]),
    load=_COUNTS,
    boardings=_COUNTS,
)
_ANY_UPDATES = st.builds(
    TripUpdate,
    time=st.floats(SIX, SIX + 6_000),
    service_date=st.just(DATE),
    trip_id=st.sampled_from(["t1", "t2", "x"]),
    skipped_stop_ids=st.sampled_from([(), ("A",), ("C", "F"), tuple("ABCDEF")]),
    cancelled=st.booleans(),
)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(derandomize=True, max_examples=15, deadline=None)
@given(st.lists(_ANY_VISITS, min_size=15, max_size=40), st.lists(_ANY_UPDATES, max_size=5))
def test_whatever_comes_times_never_go_backwards_and_batches_do_not_matter(visits, updates):
    options = {"flows": ("arrivals", "crowding"), "network": timetable()}
    records = run(visits + updates, **options)
    assert records == run(visits + updates, batch=1, **options)
    for record in records["arrivals"]:
        times = record["arrival_times"]
        assert [record["issued_at"], *times] == sorted([record["issued_at"], *times])
        columns = (
            record[name] for name in ("arrival_lows", "arrival_highs", "bunching_probabilities", "stop_ids")
        )
        for time, low, high, risk, _ in zip(times, *columns, strict=True):
            assert low <= time <= high
            assert 0 <= risk <= 1
    assert all(load >= 0 for record in records["crowding"] for load in record["loads"])
