import random

import pytest

from state.events import TripUpdate
from state.vehicles.records import ArrivalFields
from tests.state.vehicles.buses import (
    DATE,
    SIX,
    counts,
    in_order,
    mean,
    noisy,
    run,
    said,
    seconds_ahead,
    steady,
    timetable,
    total,
    trip,
)
from tests.support import check_promises

WARM = SIX + 20 * 3_600


@pytest.fixture(scope="module")
def learned():
    return run(noisy(450))


def test_backtest_equals_live():
    updates = [
        TripUpdate(SIX + 700, DATE, "t1", skipped_stop_ids=("E",)),
        TripUpdate(SIX + 9, DATE, "t4", cancelled=True),
    ]
    events = noisy(22, route_id="2") + noisy(22, route_id="3", seed=1) + steady(4) + updates
    events += [visit._replace(time=visit.time + 70, origin="taps") for visit in trip("x", SIX + 1_230)]
    records = check_promises(in_order(events), ["arrivals"], network=timetable())
    assert records["alerts"]
    assert records["crowding"] == []


def test_the_second_bus_is_predicted_from_the_first():
    records = run(steady(2))
    first, second = said(records, "t0")[0], said(records, "t1")[0]
    assert (first["status"], first["stop_ids"]) == ("running", [])
    assert seconds_ahead(second) == [120, 240, 360, 480, 600]
    assert second["headways"] == [600] * 5
    declared = {"v", "id", "issued_at", "model", *ArrivalFields.__annotations__}
    changes = {"provisional", "relationship", "assigned_stops", "passed_early"}
    assert set(second) == declared - {"headway_model", "bunching_model"} - changes
    assert len(records["arrivals"]) == 12


def test_scores_agree_with_the_records(learned):
    arrivals = {(r["trip_id_performed"], r["stop_id"]): r["arrived_at"] for r in learned["arrivals"]}
    pairs = [
        (
            arrivals[r["trip_id_performed"], stop_id] - r["arrived_at"],
            arrivals[r["trip_id_performed"], stop_id] - time,
        )
        for r in learned["arrivals"]
        if r["cause"] == "visit"
        for stop_id, time in zip(r["stop_ids"], r["arrival_times"], strict=True)
    ]
    error_s = sum(abs(late_s) for _, late_s in pairs) / len(pairs)
    assert total(learned, "arrivals", "auto") == (len(pairs), pytest.approx(error_s))
    assert counts(learned, "arrivals")["missed"] == 450 * 45 - len(pairs)
    hits = [-60 <= late_s <= 210 for lead_s, late_s in pairs if 360 <= lead_s < 600]
    eta = mean(learned, "arrivals", "auto", "eta_hit", horizon="6-10 min")
    assert eta == pytest.approx(sum(hits) / len(hits))


def test_the_served_model_uses_the_pace_of_the_bus(learned):
    served = mean(learned, "arrivals", "corrected_profile", since=WARM)
    for rival in "hourly_mean", "last_vehicle", "link_regression", "trip_rule", "stop_rule":
        assert served < 0.8 * mean(learned, "arrivals", rival, since=WARM)


def test_the_interval_holds_four_times_in_five(learned):
    assert mean(learned, "arrivals", "auto", "interval_holds", since=WARM) == pytest.approx(0.8, abs=0.05)


def test_headways_and_bunching_beat_persistence(learned):
    for task, model, metric in (
        ("headways", "corrected_profile", "abs_error"),
        ("bunching", "corrected_headway", "brier"),
    ):
        assert mean(learned, task, model, metric, WARM) < mean(
            learned, task, "headway_persists", metric, WARM
        )
    said_share, true_share = (
        mean(learned, "bunching", "corrected_headway", m, WARM) for m in ("probability", "outcome")
    )
    assert said_share == pytest.approx(true_share, rel=0.25)


def test_a_jam_met_by_another_route_delays_the_prediction():
    usual = (
        steady() + steady(name="other", start=SIX + 300, stops="XCDY", route_id="2") + trip("x", SIX + 7_600)
    )
    calm, jam = (run(usual + trip("ahead", SIX + 7_200, "XCD", [120, s], route_id="2")) for s in (120, 240))
    before, after = (seconds_ahead(said(records, "x")[0]) for records in (calm, jam))
    assert after[:2] == before[:2]
    assert after[2] > before[2] + 10


def test_a_trip_that_is_slow_every_day_is_expected_to_be():
    visits = [
        visit
        for day in range(12)
        for n, link_s in enumerate(random.Random(0).choices([100, 140], k=12))
        for visit in trip(
            f"{link_s}-{n}", SIX + day * 86_400 + n * 600, link_s=link_s, service_date=f"2024-03-{day + 4:02}"
        )
    ]
    last_day = [
        r for r in run(visits)["arrivals"] if (r["service_date"], r["stop_id"]) == ("2024-03-15", "A")
    ]
    fast, slow = (
        [seconds_ahead(r)[-1] for r in last_day if r["trip_id_performed"][:3] == s] for s in ("100", "140")
    )
    assert max(fast) + 20 < min(slow)


def test_the_hourly_mean_as_shown_is_exact_for_buses_that_keep_to_it():
    eight = SIX + 7_200
    skip = TripUpdate(eight + 730, DATE, "t13", skipped_stop_ids=("E",))
    visits = [visit for visit in steady(18) if (visit.trip_id, visit.stop_id) != ("t13", "E")]
    cases, error_s = total(run([*visits, skip]), "standing_arrivals", "hourly_mean", since=eight)
    assert cases > 100 and error_s < 0.1
