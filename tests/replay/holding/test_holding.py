import json
from dataclasses import replace

import numpy as np
import pytest

from flows.dataflow import wire_flows
from flows.lockstep import Lockstep
from replay.city import TINY
from replay.city.city import City
from replay.holding.advised import POLL_S, FollowAdvice
from replay.holding.outcomes import HoldingTotals, measure
from replay.holding.rules import Drivers, KeepToTimetable, MinimumHeadway, Rule
from replay.holding.service import ControlledService
from replay.holding.study import ADVICE, NO_CONTROL, SHARES, HoldingResults, headway_rule
from state.advice.stage import LineAdvice
from state.context import Context
from tests.state.vehicles.buses import in_order, noisy, run

CITY = City(replace(TINY, peak_headways_min=(4, 30), rides_per_weekday=3_000, cards=2_000, taxi_zones=0))


def service(every=1):
    return ControlledService(CITY.bus_day(1), 600, every)


def driven(rule, compliance=1.0, every=1):
    return CITY.bus_day(1, Drivers(service(every), rule, compliance, 180)).movements


def test_with_nobody_obeying_the_day_is_as_with_no_control():
    np.testing.assert_equal(driven(MinimumHeadway(service(), 1), compliance=0), CITY.bus_day(1).movements)


def test_a_bus_kept_to_the_timetable_leaves_no_control_point_early():
    controlled, moved = service(3), driven(KeepToTimetable(service()), every=3)
    early_s = (controlled.schedule.due_s - moved.departure_s)[controlled.is_control_point]
    assert early_s.max() < 1e-6
    assert moved.held_s.any() and not moved.held_s[~controlled.is_control_point].any()


def test_riders_board_a_held_bus_and_every_one_is_counted_once():
    controlled, moved = service(), driven(MinimumHeadway(service(), 1))
    call = moved.board_call
    assert (moved.rides.ready_s > moved.arrival_s[call]).any()
    assert (moved.rides.ready_s <= moved.arrival_s[call] + moved.held_s[call]).all()
    assert moved.boardings.sum() == moved.alightings.sum() == len(call)
    np.testing.assert_array_equal(moved.load, np.cumsum(moved.boardings - moved.alightings))
    free, held = (measure(controlled, one, 0.25) for one in (driven(Rule()), moved))
    assert held.bunched_visits < free.bunched_visits and held.on_board_s > free.on_board_s


def test_the_adviser_hears_only_of_the_past_and_its_holds_are_obeyed():
    controlled, heard = service(), []
    first_stops = controlled.day.streets.lines[0].stops[:2]
    first_id, second_id = (controlled.day.streets.stop_ids[stop] for stop in first_stops)

    def adviser(visits, now):
        heard.extend((visit, now) for visit in visits)
        hold = {"status": "open", "kind": "spacing", "hold_s": 60, "hold_stop_id": second_id}
        return [
            hold | {"alert_id": v.trip_id, "vehicle_id": v.vehicle_id, "hold_until": v.time + 150}
            for v in visits
            if v.stop_id == first_id
        ]

    moved = driven(FollowAdvice(controlled, adviser))
    assert all(visit.arrival <= visit.departure <= now and now % POLL_S == 0 for visit, now in heard)
    held = np.flatnonzero(moved.held_s)
    assert len(held) > 50 and set(controlled.schedule.stop[held]) == {first_stops[1]}
    np.testing.assert_allclose(moved.departure_s[held], moved.departure_s[held - 1] + 150, atol=1)


def test_polled_stages_give_the_alerts_of_a_dataflow():
    visits, flows = in_order(noisy(40)), ("arrivals", "crowding")
    stages, alerts = Lockstep(wire_flows(Context(flows=flows)), LineAdvice, "alerts"), []
    for moment in sorted({visit.time for visit in visits}):
        alerts += stages.poll([visit for visit in visits if visit.time == moment], moment)
    assert alerts and alerts == run(visits, flows)["alerts"]


@pytest.mark.parametrize(("wait_s", "needed_s"), [(101, 0), (98.5, 15), (80, None)])
def test_the_holding_that_a_minimum_headway_needs_is_interpolated(wait_s, needed_s):
    results = HoldingResults()
    waits_s = {rule: 100 - n for n, rule in enumerate([NO_CONTROL, *map(headway_rule, SHARES)])}
    for rule, seconds in (waits_s | {ADVICE: wait_s}).items():
        results.by_seed[rule] = {1: [HoldingTotals(1, seconds, 0, 0, 1, 0, 1, 0, 10 * (100 - seconds))]}
    assert results.headway_holding_for_same_wait() == needed_s


def test_the_command_compares_every_rule_on_the_same_riders(cli):
    status, text, _ = cli("holding", "--city", "tiny", "--frequent-min", "15", "--json")
    rules = json.loads(text)["rules"]
    assert status == 0 and {NO_CONTROL, "timetable", "minimum headway 80%", ADVICE} <= set(rules)
    assert rules[NO_CONTROL]["holding_s_per_trip"] == 0 < rules["timetable"]["holding_s_per_trip"]
    assert rules[ADVICE]["riders"] == pytest.approx(rules[NO_CONTROL]["riders"], rel=0.01)


def test_a_city_with_no_frequent_line_is_refused(cli):
    status, _, error = cli("holding", "--city", "tiny")
    assert status != 0 and "no line of this city runs every 10 minutes" in error
