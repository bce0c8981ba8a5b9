from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from replay.city import DEMO, SINGAPORE, TINY, Simulation, buses
from replay.city.schedule import plan_service
from replay.city.streets import lay_streets
from state.calendar import HOUR_S, Calendar
from state.errors import RidecastError
from state.network import distance_m

TRIP = ["service_date", "trip_id_performed"]


@pytest.fixture(scope="module")
def demo():
    return Simulation(DEMO)


def headway_shares(visits):
    """Each peak-hour headway of the busiest route, over the timetable's."""
    visits = visits[visits.route_id == "B1"]
    at_stop = visits.groupby(["service_date", "stop_id"])
    planned_s = at_stop.schedule_arrival_time.transform(lambda due: np.diff(np.sort(due), prepend=np.nan))
    share = at_stop.actual_arrival_time.diff() / planned_s
    return visits.assign(share=share)[planned_s < 300]


def test_bunching_grows_along_the_route_and_comes_from_riders(monkeypatch):
    def bunched(first_stop, last_stop):
        city = Simulation(replace(DEMO, days=5, metro_rides_per_weekday=0))
        peak = headway_shares(city.true_visits)
        busy = peak.groupby(TRIP).departure_load.transform("max") > 15
        return (peak.share[busy & peak.trip_stop_sequence.between(first_stop, last_stop)] < 0.25).mean()

    early, late = bunched(1, 3), bunched(12, 15)
    assert late > 0.1
    assert late > 2 * early
    monkeypatch.setattr(buses, "_BOARDING_S", 0.0)
    monkeypatch.setattr(buses, "_ALIGHTING_S", 0.0)
    assert bunched(12, 15) < 0.8 * late


def test_buses_fill_up_and_leave_riders_behind(demo):
    visits = demo.true_visits
    assert visits.departure_load.max() == DEMO.bus_capacity
    assert set(visits.departure_load[visits.left_behind > 0]) == {DEMO.bus_capacity}


def test_rides_add_up_to_the_counts(demo):
    visits, rides = demo.true_visits, demo.true_rides
    for count, stop in (("boarding_1", "board_stop_id"), ("alighting_1", "alight_stop_id")):
        counted = visits[visits[count] > 0].set_index([*TRIP, "stop_id"])[count]
        assert counted.to_dict() == rides.groupby([*TRIP, stop]).size().to_dict()
    change = (visits.boarding_1 - visits.alighting_1).groupby([visits[c] for c in TRIP]).cumsum()
    assert (change == visits.departure_load).all()


def test_riders_tap_off_before_the_doors_open_and_on_during_the_dwell(demo):
    def at(stop):
        return demo.true_rides.merge(demo.true_visits, left_on=[*TRIP, stop], right_on=[*TRIP, "stop_id"])

    on, off = at("board_stop_id"), at("alight_stop_id")
    assert on.board_time.between(on.actual_arrival_time, on.actual_departure_time + 8).all()
    assert (on.board_time > on.actual_departure_time).any()
    assert (off.actual_arrival_time - off.alight_time).between(1, 16).all()


def test_no_bus_or_card_is_in_two_places(demo):
    visits, rides = demo.true_visits, demo.true_rides
    assert not (visits.actual_arrival_time < visits.groupby("vehicle_id").actual_departure_time.shift()).any()
    assert not (rides.board_time < rides.groupby("token_id").alight_time.shift()).any()


def test_routes_share_riders_on_common_stops(demo):
    assert (demo.true_rides.groupby(["board_stop_id", "alight_stop_id"]).route_id.nunique() > 1).any()


def test_commuters_have_habits_and_weekends_off(demo):
    rides = demo.true_rides.dropna(subset="token_id")
    repeats = rides.duplicated(["token_id", "board_stop_id", "alight_stop_id"]).groupby(rides.purpose).mean()
    assert repeats["commute"] > 0.7 > 0.4 > repeats["outing"]
    commutes = rides[rides.purpose == "commute"].groupby("service_date").size()
    assert commutes["2025-05-10"] < commutes["2025-05-09"] / 5
    assert set(rides.rider_category) == {"adult", "student", "senior"}


def test_taps_have_the_faults_of_real_ones(demo):
    rides = demo.true_rides
    taps = [tap for tap in demo.taps if tap.mode == "bus"]
    cash = rides.token_id.isna()
    assert cash.mean() == pytest.approx(DEMO.cash_riders, rel=0.3)
    assert not any(tap.is_exit for tap in taps if not tap.token)
    assert 1 - rides.tapped_off[~cash].mean() == pytest.approx(DEMO.missed_tap_offs, rel=0.2)
    assert len(taps) / (len(rides) + rides.tapped_off.sum()) - 1 == pytest.approx(DEMO.double_taps, rel=0.3)
    assert len({tap.transaction_id for tap in demo.taps}) == len(demo.taps)
    assert set(rides.transaction_id) <= {tap.transaction_id for tap in taps if not tap.is_exit}


def test_visitors_are_mostly_known_cards_who_come_before_and_leave_after(demo):
    (event,) = demo.known_events.itertuples()
    rides = demo.true_rides
    visits = rides[rides.purpose == "event"]
    near = {
        s for s in demo.network.stops if distance_m(demo.network.position(s), (event.lat, event.lon)) < 560
    }
    coming, going = visits[visits.alight_stop_id.isin(near)], visits[visits.board_stop_id.isin(near)]
    assert len(coming) + len(going) == len(visits)
    assert 0.5 < len(coming) / event.attendees <= 1  # full buses turn some away
    assert (event.start_time - coming.alight_time).between(0, 3 * HOUR_S).mean() > 0.8  # or late
    assert going.board_time.min() > event.end_time
    assert coming.token_id.isin(rides.token_id[rides.purpose != "event"].dropna()).mean() > 0.5


def test_taxis_follow_the_day_and_surge_after_an_event(demo):
    pickups = pd.DataFrame(demo.pickups)
    by_hour = ((pickups.time // HOUR_S + 2) % 24).value_counts()
    assert by_hour[18] > 3 * by_hour[4]
    end = demo.known_events.end_time[0]
    after, week_before = (
        pickups[pickups.time.between(at, at + HOUR_S)].zone_id.value_counts()
        for at in (end, end - 7 * 24 * HOUR_S)
    )
    assert after.sub(week_before, fill_value=0).max() > 80


def test_the_metro_is_in_the_taps_and_the_network(demo):
    stations = {tap.stop_id for tap in demo.taps if tap.mode == "metro"}
    platforms = {s for p in demo.network.patterns if p.mode == "metro" for s in p.stop_ids}
    assert stations == {demo.network.station(platform) for platform in platforms} != set()
    assert demo.true_metro_loads.riders_passing.sum() > sum(tap.mode == "metro" for tap in demo.taps) / 2


def test_events_leave_earlier_days_alone():
    quiet, busy = (Simulation(replace(TINY, days=3, events=events)) for events in (0, 2))
    assert sorted(busy.known_events["size"]) == ["large", "small"]
    last_morning = Calendar(TINY.timezone).service_origin("2025-05-07")
    assert [e for e in quiet.events if e.time < last_morning] == [
        e for e in busy.events if e.time < last_morning
    ]
    assert quiet.events != busy.events


def test_feeds_can_be_made_poorer():
    city = Simulation(replace(TINY, door_counters=0.5, trip_ids=False, missed_tap_offs=1))
    counted = {visit.vehicle_id for visit in city.visits if visit.load is not None}
    uncounted = {visit.vehicle_id for visit in city.visits if visit.load is None}
    assert counted and uncounted and not counted & uncounted
    assert not any(tap.trip_id or tap.direction_id or tap.is_exit for tap in city.taps)


def test_buses_keep_local_time_across_a_clock_change():
    city = Simulation(replace(TINY, first_date=date(2025, 3, 29)))
    first = city.true_visits.groupby("service_date").schedule_arrival_time.min()
    assert first["2025-03-30"] - first["2025-03-29"] == 23 * HOUR_S


def test_singapore_has_its_stops_and_buses():
    streets = lay_streets(SINGAPORE)
    schedule = plan_service(SINGAPORE, streets, weekend=False)
    starts_s, ends_s = schedule.due_s[schedule.first_call[:-1]], schedule.due_s[schedule.first_call[1:] - 1]
    on_the_road = max(((starts_s <= at) & (at < ends_s)).sum() for at in range(0, 24 * HOUR_S, 300))
    assert len(streets.stop_ids) == 4_900
    assert on_the_road == pytest.approx(3_800, rel=0.02)


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.integers(0, 2**32), st.floats(0.001, 3), st.integers(0, 4), st.sampled_from([0, 0.03, 1]))
def test_any_city_runs_and_everyone_gets_off(seed, scale, events, cash):
    city = Simulation(replace(TINY, seed=seed, days=1, events=events, cash_riders=cash).scaled(scale))
    assert len(city.known_events) == events
    assert city.true_visits.boarding_1.sum() == city.true_visits.alighting_1.sum() == len(city.true_rides) > 0
    assert (city.true_rides.alight_time > city.true_rides.board_time).all()


@pytest.mark.parametrize("bad", [{"days": 0}, {"seed": -1}, {"events": 99}, {"door_counters": float("nan")}])
def test_a_bad_parameter_is_named(bad):
    with pytest.raises(RidecastError, match=next(iter(bad))):
        replace(TINY, **bad)
