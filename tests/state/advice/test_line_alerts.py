import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jsonschema import Draft202012Validator

from ridecast.schemas import all_schemas
from state.advice.holds import best_hold
from state.advice.inherited import close_inherited
from state.advice.stage import LineAdvice
from state.context import Context
from state.events import TripUpdate
from state.matching.messages import Progress
from state.outbox import Outbox
from state.settings import Settings
from state.standing.messages import StandingPrediction
from state.vehicles.settings import CrowdingSettings
from tests.state.vehicles.buses import (
    DATE,
    SIX,
    in_order,
    noisy,
    run,
    said,
    seconds_ahead,
    steady,
    timetable,
    trip,
)
from tests.support import check_promises

EIGHT = SIX + 7_200
LONG = "ABCDEFGHIJKL"
SCHEMA = Draft202012Validator(all_schemas()["output/alerts"])


def of_kind(kind, events, **options):
    alerts = [alert for alert in run(events, **options)["alerts"] if alert["kind"] == kind]
    for alert in alerts:
        SCHEMA.validate(alert)
    return alerts


def test_a_bus_too_near_the_one_in_front_is_held_before_they_bunch():
    visits = steady(stops=LONG) + trip("y", EIGHT - 360, LONG, vehicle_id="8")
    opened, *_, closed = of_kind("spacing", visits)
    assert opened["message"] == "Route 1: bus 8 is 4 min behind the last bus, and none is known behind it."
    assert opened["hold_stop_id"] == "B" and opened["hold_s"] >= 100
    assert closed["closing_reason"] == "resolved"


def test_a_gap_is_reported_and_affects_more_riders_the_longer_it_is():
    opened = [of_kind("gap", steady() + trip("y", EIGHT + late_s))[0] for late_s in (900, 2_400)]
    assert opened[0]["message"] == "Route 1: a gap of 25 min before bus y at stop B, usually 10 min."
    assert opened[0]["riders_affected"] < opened[1]["riders_affected"]
    assert not opened[0]["riders_are_counted"]


def test_a_gap_that_the_timetable_plans_is_none():
    network = timetable(13)
    network.timetable.trips["t12"] = network.timetable.trips["t12"]._replace(start_s=8 * 3600 + 900)
    assert of_kind("gap", steady() + trip("t12", EIGHT + 900), network=network) == []


@pytest.mark.parametrize(
    ("news", "reason"),
    [
        (trip("t6", SIX + 4_400), "resolved"),
        ([TripUpdate(SIX + 4_400, DATE, "t6", cancelled=True)], "cancelled"),
        ([], "lost"),
    ],
)
def test_a_trip_with_no_bus_is_missing_until_there_is_news(news, reason):
    visits = [visit for visit in steady() if visit.trip_id != "t6"]
    opened, closed = of_kind("missing", visits + news, network=timetable(12))
    assert opened["message"] == "Route 1: no bus has been seen on the 07:00 from stop A."
    assert opened["issued_at"] == pytest.approx(SIX + 4_200, abs=60)
    assert closed["closing_reason"] == reason


def test_a_silent_bus_is_missing_but_not_when_the_whole_feed_is_silent():
    visits = steady() + trip("x", EIGHT, "AB", vehicle_id="7")
    opened = of_kind("missing", visits + steady(3, EIGHT + 600, "u"))[0]
    assert opened["message"] == "Route 1: bus 7 has been silent since 08:02, short of stop C."
    assert of_kind("missing", visits + trip("u", EIGHT + 7_200)) == []


def test_a_silent_bus_is_given_up_ten_minutes_after_its_prediction_expires():
    visits = steady() + trip("x", EIGHT, "AB", vehicle_id="7") + steady(5, EIGHT + 600, "u")
    opened, closed = of_kind("missing", visits)
    assert closed["closing_reason"] == "lost"
    assert 480 <= closed["issued_at"] - opened["issued_at"] <= 600


def test_a_bus_that_turns_up_on_another_trip_is_not_missing():
    turned = trip("x", EIGHT, "AB", vehicle_id="7") + trip(
        "back", EIGHT + 400, direction_id="1", vehicle_id="7"
    )
    assert of_kind("missing", steady() + turned + steady(3, EIGHT + 600, "u")) == []


def test_a_bus_is_reported_before_it_fills():
    crowding = Settings(crowding=CrowdingSettings(seats=30, capacity=60))
    visits = steady(loads=[10, 20, 62, 62, 20, 0])
    alerts = of_kind("full", visits, flows=("arrivals", "crowding"), settings=crowding)
    opened, *_, closed = (alert for alert in alerts if alert["trip_id_performed"] == "t11")
    assert (opened["issued_at"], opened["stop_ids"], opened["capacity"]) == (EIGHT - 600, ["C", "D"], 60)
    assert opened["riders_are_counted"] and opened["riders_affected"] >= 60
    assert (closed["closing_reason"], closed["issued_at"]) == ("resolved", EIGHT - 240)


class Watch:
    """The stage alone, told of one bus on a feed of positions."""

    def __init__(self):
        self.stage, self.out = LineAdvice(Context()), Outbox()
        self.records = {
            (r["trip_id_performed"], r["stop_id"]): r for r in run(steady(stops=LONG))["arrivals"]
        }

    def predict(self, now, trip_id, stop_id, **changes):
        self.out.now, fields = now, self.records[trip_id, stop_id] | changes
        self.stage.on_message(StandingPrediction(0, "model", fields), self.out)

    def stand(self, now, still_s, stop_id):
        place = dict.fromkeys(Progress._fields) | {"service_date": DATE, "trip_id": "t11", "start_time": ""}
        place |= {"route_id": "1", "direction_id": "0", "phase": "at_stop", "passed_stop_id": stop_id}
        report = Progress(**place | {"time": now, "measured_at": now, "still_s": still_s})
        self.predict(now, "t11", stop_id, seen_at=now, cause="position")
        if LineAdvice.routes(Context())[Progress](report) is not None:
            self.stage.on_message(report, self.out)
        self.stage.on_tick(self.out)
        return [(a["status"], a["message"]) for a in self.out.records("alerts") if a["kind"] == "stalled"]


def test_a_bus_is_stalled_while_it_stands_on_its_way_but_not_at_its_terminal():
    watch = Watch()
    watch.predict(EIGHT - 600, "t11", "A")
    assert watch.stand(EIGHT - 540, 400, "A") == []
    watch.predict(EIGHT - 480, "t11", "B")
    assert watch.stand(EIGHT - 240, 240, "B") == []
    opened = ("open", "Route 1: bus t11 has stood at stop B since 07:52.")
    assert watch.stand(EIGHT - 120, 360, "B") == watch.stand(EIGHT - 60, 420, "B") == [opened]
    assert watch.stand(EIGHT, 0, "B") == [opened, ("closed", "The bus is moving again.")]


def test_a_bus_that_is_full_by_its_occupancy_is_given_no_count_of_riders():
    watch = Watch()
    watch.predict(EIGHT - 480, "t11", "B", occupancy=1.0)
    (said,) = (alert["message"] for alert in watch.out.records("alerts") if alert["kind"] == "full")
    assert said == "Route 1: bus t11 will be full at stop C, by the feed's occupancy."


def test_a_stalled_bus_that_goes_silent_is_lost_when_its_prediction_expires():
    watch = Watch()
    watch.predict(EIGHT - 600, "t11", "A")
    watch.predict(EIGHT - 480, "t11", "B")
    watch.stand(EIGHT - 120, 360, "B")
    watch.out.now = watch.records["t11", "B"]["expires_at"]
    watch.stage.on_tick(watch.out)
    stalled = [alert for alert in watch.out.records("alerts") if alert["kind"] == "stalled"]
    assert [alert["closing_reason"] for alert in stalled] == [None, "lost"]


@pytest.mark.parametrize(("cause", "stop_id"), [("visit", "B"), ("position", "C")])
def test_a_hold_skips_a_stop_that_the_bus_may_pass_before_its_next_position(cause, stop_id):
    watch = Watch()
    watch.predict(EIGHT - 600, "t11", "A")
    late = watch.records["t11", "A"]
    times = {name: np.add(late[name], 240) for name in ("arrival_times", "arrival_lows", "departure_times")}
    watch.predict(
        EIGHT - 250, "t11", "A", **times, trip_id_performed="y", arrived_at=EIGHT - 360, cause=cause
    )
    assert [alert["hold_stop_id"] for alert in watch.out.records("alerts")] == [stop_id]


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.floats(0, 600), st.floats(0, 1_200), st.floats(0, 80), st.integers(0, 300))
def test_a_hold_is_bounded_and_no_longer_with_more_aboard(front_s, back_s, aboard, longest_s):
    spacing = np.full(8, front_s), np.full(8, 0.01), back_s
    (seconds, saving_s), fuller = (
        best_hold(*spacing, riders, 75, 300, longest_s, np.nan) for riders in (aboard, aboard + 10)
    )
    assert fuller[0] <= seconds <= longest_s
    assert saving_s >= 0


def test_an_alert_that_an_earlier_release_left_open_is_closed():
    new = ("opened_at", "riders_affected", "riders_are_counted", "closing_reason", "hold_until")
    new += ("trip_id_performed", "vehicle_id")
    sent = of_kind("bunching", steady() + trip("y", EIGHT - 540))[0]
    close_inherited([{name: value for name, value in sent.items() if name not in new}], out := Outbox())
    (closed,) = out.records("alerts")
    SCHEMA.validate(closed)
    assert (closed["alert_id"], closed["status"]) == (sent["alert_id"], "closed")


def test_backtest_equals_live_and_every_alert_is_opened_once_and_current():
    visits = in_order(noisy(60))
    arrived_at = {(visit.trip_id, visit.stop_id): visit.arrival for visit in visits}
    alerts, standing = check_promises(visits, ("arrivals", "crowding"))["alerts"], {}
    assert sum(alert["hold_s"] > 0 for alert in alerts) > 20
    for alert in alerts:
        before = standing.pop(alert["alert_id"], None)
        assert (before is None) == (alert["status"] == "open")
        if before and before["hold_s"]:
            assert alert["issued_at"] <= arrived_at[before["trip_id_performed"], before["hold_stop_id"]]
        if alert["status"] != "closed":
            standing[alert["alert_id"]] = alert


def test_a_bus_that_is_reported_to_have_left_late_is_as_late_at_its_next_stops():
    def as_left(visit):
        left_at = visit.arrival + (110 if (visit.trip_id, visit.stop_id) == ("t11", "C") else 10)
        return visit._replace(time=left_at, departure=left_at)

    records = said(run(map(as_left, steady())), "t11")
    record = next(record for record in records if record["stop_id"] == "C")
    assert seconds_ahead(record) == pytest.approx([220, 340, 460], abs=12)


def test_a_feed_of_ever_new_stops_leaves_a_line_bounded_and_its_alerts_as_they_were(monkeypatch):
    monkeypatch.setattr("state.advice.stage._MOST_STOPS_ON_LINE", 60)
    watch = Watch()
    watch.predict(EIGHT - 600, "t11", "A")
    for number in range(40):
        stop_ids = [f"{number}{stop_id}" for stop_id in LONG[1:]]
        watch.predict(EIGHT - 590 + number, "t10", "A", stop_ids=stop_ids)
    (line,) = watch.stage._lines.values()
    assert len(line.chart.numbers) <= 60
    times = np.add(watch.records["t11", "A"]["arrival_times"], 240)
    watch.predict(EIGHT - 360, "t11", "A", arrival_times=times, trip_id_performed="y", arrived_at=EIGHT - 360)
    assert [(alert["kind"], alert["headway_s"]) for alert in watch.out.records("alerts")] == [
        ("spacing", 240)
    ]
    for number in range(40):
        stop_ids = [f"{number}{stop_id}" for stop_id in LONG[1:]]
        watch.predict(EIGHT - 300 + number, "t10", "A", stop_ids=stop_ids, trip_id_performed=f"z{number}")
    assert len(line.chart.numbers) <= 60 and "z39" in [key[1] for key in line.buses]
