"""Each learner of the arrivals and crowding flows, on buses that only its own learning can explain."""

import random

import pytest

from tests.state.vehicles.buses import SIX, mean, noisy, run, said, seconds_ahead, steady, timetable, trip

DAY = 86_400


@pytest.fixture(scope="module")
def roadworks():
    """On the second day every link takes twice as long."""
    return run(steady(30) + steady(30, SIX + DAY, link_s=240, service_date="2024-03-05"))


def test_the_link_regression_follows_a_lasting_change_before_the_means_do(roadworks):
    regression, hourly = (
        mean(roadworks, "arrivals", model, since=SIX + DAY + 3 * 3_600)
        for model in ("link_regression", "hourly_mean")
    )
    assert regression < 0.8 * hourly


def test_the_trip_rule_stretches_link_times_while_trip_after_trip_is_slow(roadworks):
    rule, regression = (
        mean(roadworks, "arrivals", model, since=SIX + DAY) for model in ("trip_rule", "link_regression")
    )
    assert rule < 0.9 * regression


def test_the_stop_rule_carries_a_headways_residual_forward():
    records = run(noisy(30))
    assert mean(records, "headways", "stop_rule") < 0.8 * mean(records, "headways", "trip_rule")
    assert mean(records, "arrivals", "stop_rule") != mean(records, "arrivals", "trip_rule")


def test_bunching_that_always_comes_true_is_learned_to_be_likely():
    followers = [v for n in range(0, 90, 3) for v in trip(f"x{n}", SIX + n * 600 + 30, "ABCDEFGHIJKL")]
    records = run(steady(90, stops="ABCDEFGHIJKL") + followers)
    early, late = (said(records, trip_id)[0]["bunching_probabilities"][4] for trip_id in ("x3", "x87"))
    assert early < 0.7 < 0.85 < late


def test_a_driver_who_was_slow_on_the_last_trip_is_expected_to_be_slow():
    def expected_s(link_s, **bus):
        inbound = {"stops": "FEDCBA", "direction_id": "1"}
        earlier = steady(11, name="back", **inbound) + trip(
            "in", SIX + 6_600, link_s=link_s, **inbound, **bus
        )
        records = run(steady(12) + earlier + trip("out", SIX + 7_700, **bus))
        return seconds_ahead(said(records, "out")[0])[-1]

    on_time, slow, unnamed = expected_s(120, vehicle_id="7"), expected_s(170, vehicle_id="7"), expected_s(170)
    assert min(slow, unnamed) > on_time + 12


def test_a_slow_network_delays_a_line_that_shares_no_link_with_it():
    def expected_s(link_s):
        others = [
            visit
            for route in "234"
            for visit in steady(12, name=route, stops="UVWXYZ", route_id=route)
            + trip(f"late{route}", SIX + 7_200, "UVWXYZ", link_s, route_id=route)
        ]
        return seconds_ahead(said(run(steady(12) + others + trip("x", SIX + 8_090)), "x")[0])[-1]

    assert expected_s(170) > expected_s(120) + 4


def test_a_trip_is_known_by_its_timetabled_time_where_ids_never_recur():
    visits = [
        visit._replace(scheduled_arrival=SIX + day * DAY + n * 600 + 120 * (visit.sequence - 1))
        for day in range(4)
        for n, link_s in enumerate([100, 140, 140, 100, 140, 100])
        for visit in trip(
            f"{day}-{n}", SIX + day * DAY + n * 600, link_s=link_s, service_date=f"2024-03-0{day + 4}"
        )
    ]
    records = run(visits)
    fast, slow = (seconds_ahead(said(records, trip_id)[0])[-1] for trip_id in ("3-0", "3-1"))
    assert fast + 15 < slow


@pytest.mark.parametrize("waits", [True, False])
def test_an_early_bus_is_expected_to_wait_only_where_buses_are_seen_to(waits):
    chance, visits = random.Random(0), []
    for n, early_s in enumerate([*(chance.choice([0, 80]) for _ in range(58)), 0, 80]):
        links_s = [120 - early_s, 120, 120 + early_s * waits, 120, 120]
        visits += trip(f"t{n}", SIX + n * 600, link_s=links_s)
    records = run(visits, network=timetable(60))
    on_time, early = (
        next(seconds_ahead(r) for r in said(records, trip_id) if r["stop_id"] == "B")
        for trip_id in ("t58", "t59")
    )
    # Only the link from C to D may differ.
    assert (early[1] - early[0]) - (on_time[1] - on_time[0]) == pytest.approx(55 * waits, abs=25)
