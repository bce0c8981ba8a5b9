from dataclasses import replace

import pytest

from state.advice.settings import AdviceSettings
from state.network import Network, Stop
from state.settings import Settings
from state.vehicles.settings import BunchingSettings
from tests.state.vehicles.buses import SIX, run, steady, timetable, trip

EIGHT = SIX + 7_200
NEARLY_EMPTY = Settings(advice=AdviceSettings(assumed_load=1))


def close_behind(gap_s=60, start=SIX, **options):
    leader = trip("x", start + 7_200, vehicle_id="7")
    return steady(start=start) + leader + trip("y", start + 7_200 + gap_s, vehicle_id="8", **options)


def bunching(visits, **options):
    return [alert for alert in run(visits, **options)["alerts"] if alert["kind"] == "bunching"]


def test_a_pair_gets_one_alert_whose_hold_moves_on_with_the_bus():
    network = Network({"B": Stop("Bridge Road")})
    opened, *updates, closed = alerts = bunching(close_behind(), network=network, settings=NEARLY_EMPTY)
    assert {(alert["alert_id"], alert["opened_at"]) for alert in alerts} == {(opened["alert_id"], EIGHT + 60)}
    assert (opened["status"], opened["follower_vehicle_id"], opened["leader_vehicle_id"]) == (
        "open",
        "8",
        "7",
    )
    assert opened["action"] == "Hold bus 8 for 180 s at Bridge Road, until 08:06:00."
    assert [alert["hold_stop_id"] for alert in (opened, *updates)] == ["B", "C", "D", "E", ""]
    assert updates[-1]["action"] == "Holding bus 8 would not help."
    assert (closed["status"], closed["closing_reason"], closed["hold_s"]) == ("closed", "trip_ended", 0)


def test_a_hold_is_at_the_next_control_point():
    settings = Settings(advice=AdviceSettings(control_points={"1": ("A", "D")}, assumed_load=1))
    alerts = bunching(close_behind(), settings=settings)
    assert {alert["hold_stop_id"] for alert in alerts if alert["issued_at"] < EIGHT + 420} == {"D"}
    assert {alert["hold_stop_id"] for alert in alerts if alert["issued_at"] >= EIGHT + 420} == {""}


def test_a_hold_can_be_kept_to_timepoints():
    network = timetable(13)
    network.timetable.trips = {
        name: one._replace(timepoints=(0, 3)) for name, one in network.timetable.trips.items()
    }
    visits = steady(11) + trip("t11", EIGHT - 60) + trip("t12", EIGHT)
    alerts = bunching(
        visits,
        network=network,
        settings=Settings(advice=AdviceSettings(hold_at="timepoints", assumed_load=1)),
    )
    assert {alert["hold_stop_id"] for alert in alerts} == {"D", ""}


def test_an_alert_says_where_and_when_before_the_buses_meet():
    slow_leader = trip("x", EIGHT, link_s=[120, 120, 620, 120, 120])
    alert = bunching(steady() + slow_leader + trip("y", EIGHT + 560) + trip("z", EIGHT + 4_000))[0]
    assert alert["stop_ids"] == ["D"]
    assert alert["issued_at"] < alert["expected_at"] == pytest.approx(EIGHT + 920, abs=150)


def test_the_risk_passes_only_once_the_buses_have_parted():
    closed = bunching(close_behind(link_s=[120, 500, 120, 120, 120]))[-1]
    assert (closed["closing_reason"], closed["issued_at"]) == ("resolved", EIGHT + 680)
    assert closed["message"] == "The risk has passed: they are 7 min apart."


def test_buses_that_always_run_together_are_never_called_clear():
    visits = steady(40) + [visit for n in range(2, 40, 3) for visit in trip(f"e{n}", SIX + n * 600 + 30)]
    reasons = [alert["closing_reason"] for alert in bunching(visits) if alert["status"] == "closed"]
    assert len(reasons) > 8
    assert "resolved" not in reasons


def test_an_alert_closes_when_its_bus_goes_silent():
    alerts = bunching(close_behind(stops="AB") + trip("z", EIGHT + 2_400))
    assert [alert["closing_reason"] for alert in alerts if alert["status"] == "closed"] == ["lost"]


def test_buses_that_overtake_each_other_keep_one_alert():
    alerts = bunching(close_behind(30, link_s=[120, 70, 120, 160, 120]))
    assert len({alert["alert_id"] for alert in alerts}) == 1
    assert {alert["follower_trip_id"] for alert in alerts} == {"x", "y"}
    assert [alert["status"] for alert in alerts if alert["status"] != "updated"] == ["open", "closed"]


def test_a_timetabled_trip_that_never_ran_is_nobodys_leader():
    network = timetable(12)
    network.timetable.trips["ghost"] = (late := network.timetable.trips["t9"])._replace(
        start_s=late.start_s - 45
    )
    assert bunching(steady(), network=network) == []


def test_a_hold_goes_at_most_halfway_to_the_bus_behind():
    visits = steady(stops=(stops := "ABCDEFGHIJKL")) + trip("x", EIGHT, stops)
    visits += trip("y", EIGHT + 20, stops, vehicle_id="8") + trip("z", EIGHT + 420, stops)
    alerts = bunching(visits, settings=replace(NEARLY_EMPTY, bunching=BunchingSettings(max_hold_s=600)))
    holds_s = [a["hold_s"] for a in alerts if a["vehicle_id"] == "8" and a["issued_at"] > EIGHT + 420]
    assert 150 <= max(holds_s) <= 200


def test_the_threshold_is_a_setting():
    assert (
        bunching(close_behind(), settings=Settings(bunching=BunchingSettings(alert_probability=0.99))) == []
    )


@pytest.mark.parametrize(("hours_later", "is_bunched"), [(0, False), (3, True)])
def test_the_share_can_be_larger_off_peak(hours_later, is_bunched):
    settings = Settings(bunching=BunchingSettings(off_peak_share=0.5))
    assert bool(bunching(close_behind(230, start=SIX + hours_later * 3_600), settings=settings)) == is_bunched
