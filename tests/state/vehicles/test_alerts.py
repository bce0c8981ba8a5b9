from dataclasses import replace

import pytest

from replay.city import DEMO, Simulation
from state.network import Network, Stop
from state.settings import Settings
from state.vehicles.settings import BunchingSettings
from tests.state.vehicles.buses import SIX, mean, run, said, steady, trip

EIGHT = SIX + 7_200


def close_behind(gap_s=60, start=SIX, **options):
    leader = trip("x", start + 7_200, vehicle_id="7")
    return steady(start=start) + leader + trip("y", start + 7_200 + gap_s, vehicle_id="8", **options)


def test_a_regular_line_has_no_alert():
    records = run(steady(20))
    assert records["alerts"] == []
    assert max(said(records, "t19")[0]["bunching_probabilities"]) < 0.05


def test_a_pair_gets_one_alert_with_a_hold():
    opened, _, closed = run(close_behind())["alerts"]
    assert (opened["status"], closed["status"], closed["alert_id"]) == ("open", "closed", opened["alert_id"])
    assert (opened["follower_vehicle_id"], opened["leader_vehicle_id"]) == ("8", "7")
    assert opened["action"] == "Hold bus 8 for 180 s at stop B."


def test_an_alert_calls_stops_by_their_names():
    opened = run(close_behind(), network=Network({"B": Stop("Bridge Road")}))["alerts"][0]
    assert (opened["action"], opened["hold_stop_id"]) == ("Hold bus 8 for 180 s at Bridge Road.", "B")


def test_no_hold_is_suggested_at_the_last_stop():
    _, ending, _ = run(close_behind())["alerts"]
    assert (ending["status"], ending["hold_stop_id"], ending["hold_s"]) == ("updated", "F", 0)
    assert ending["action"] == "Holding bus 8 would not help."


def test_a_bus_that_may_be_overtaken_is_not_said_to_bunch_with_the_one_far_ahead():
    city = Simulation(replace(DEMO, days=3, metro_rides_per_weekday=0, taxi_zones=0))
    alerts = run([visit for visit in city.visits if visit.route_id == "B1"])["alerts"]
    shares = [alert["headway_s"] / alert["usual_headway_s"] for alert in alerts if alert["status"] == "open"]
    assert len(shares) > 50
    assert max(shares) < 0.75


def test_an_alert_says_where_and_when_before_the_buses_meet():
    slow_leader = trip("x", EIGHT, link_s=[120, 120, 620, 120, 120])
    records = run(steady() + slow_leader + trip("y", EIGHT + 560) + trip("z", EIGHT + 4_000))
    alert = records["alerts"][0]
    assert alert["stop_ids"] == ["D"]
    assert alert["issued_at"] < alert["expected_at"] == pytest.approx(EIGHT + 920, abs=150)
    assert mean(records, "bunching_trips", "corrected_headway", "stops_of_warning", horizon="onset") >= 1
    assert mean(records, "bunching_trips", "headway_persists", "recall", horizon="onset") == 0


def test_an_alert_closes_when_the_risk_passes():
    _, closed = run(close_behind(link_s=[120, 500, 120, 120, 120]))["alerts"]
    assert (closed["message"], closed["issued_at"]) == ("The risk has passed.", EIGHT + 680)


def test_an_alert_closes_when_its_bus_goes_silent():
    _, closed = run(close_behind(stops="AB") + trip("z", EIGHT + 1_200))["alerts"]
    assert closed["message"] == "The bus has gone silent."


def test_buses_that_overtake_each_other_keep_one_alert():
    alerts = run(close_behind(30, link_s=[120, 70, 120, 160, 120]))["alerts"]
    assert len({alert["alert_id"] for alert in alerts}) == 1
    assert {alert["follower_trip_id"] for alert in alerts} == {"x", "y"}
    assert [alert["status"] for alert in alerts if alert["status"] != "updated"] == ["open", "closed"]


def test_a_hold_goes_at_most_halfway_to_the_bus_behind():
    visits = close_behind(200, link_s=[120, 10, 120, 120, 120]) + trip("z", EIGHT + 300)
    alert = next(alert for alert in run(visits)["alerts"] if alert["follower_trip_id"] == "y")
    assert alert["hold_s"] == pytest.approx((210 - 90) / 2, abs=20)


def test_the_threshold_is_a_setting():
    assert (
        run(close_behind(), settings=Settings(bunching=BunchingSettings(alert_probability=0.99)))["alerts"]
        == []
    )


@pytest.mark.parametrize(("hours_later", "is_bunched"), [(0, False), (3, True)])
def test_the_share_can_be_larger_off_peak(hours_later, is_bunched):
    settings = Settings(bunching=BunchingSettings(off_peak_share=0.5))
    assert (
        bool(run(close_behind(230, start=SIX + hours_later * 3_600), settings=settings)["alerts"])
        == is_bunched
    )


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
