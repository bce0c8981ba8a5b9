import pytest

from tests.state.vehicles.buses import SIX, mean, run, said, steady, trip

EIGHT = SIX + 7_200


def test_a_regular_line_is_at_no_risk():
    records = run(steady(20))
    assert records["alerts"] == []
    assert max(said(records, "t19")[0]["bunching_probabilities"]) < 0.05


def test_an_onset_is_warned_of_before_the_buses_meet():
    slow_leader = trip("x", EIGHT, link_s=[120, 120, 620, 120, 120])
    records = run(steady() + slow_leader + trip("y", EIGHT + 560) + trip("z", EIGHT + 4_000))
    assert mean(records, "bunching_trips", "corrected_headway", "stops_of_warning", horizon="onset") >= 1
    assert mean(records, "bunching_trips", "headway_persists", "recall", horizon="onset") == 0


def test_weighted_accuracy_counts_a_bunched_trip_ten_times():
    records = run(
        steady(3) + trip("x", SIX + 1_800, link_s=[120, 120, 120, 120, 10]) + trip("z", SIX + 9_000)
    )
    assert mean(records, "bunching_weighted", "headway_persists", "weighted_accuracy") == 1
    records = run(
        steady() + trip("x", EIGHT - 400, link_s=[120, 120, 120, 120, 10]) + trip("z", SIX + 20_000)
    )
    # The first trip has no headway, the next eleven are rightly called safe, and the onset is missed.
    assert mean(records, "bunching_weighted", "headway_persists", "weighted_accuracy") == pytest.approx(
        11 / 21
    )


@pytest.mark.parametrize(("origin", "is_held_up"), [("feed", True), ("taps", False)])
def test_a_silent_leader_is_held_up_unless_it_is_known_only_from_taps(origin, is_held_up):
    records = run(steady() + trip("x", EIGHT, "A", origin=origin) + trip("y", EIGHT + 600, "A"))
    assert (said(records, "y")[0]["headways"][-1] < 300) == is_held_up
