from dataclasses import replace
from statistics import median

import pytest

from replay.city import TINY, Simulation
from state.events import Pickup, Tap
from state.settings import Settings
from state.trajectories.settings import TrajectorySettings
from tests.support import check_promises, run_flows

SETTINGS = Settings(timezone=TINY.timezone)


@pytest.fixture(scope="module")
def city():
    return Simulation(replace(TINY, days=1))


def test_backtest_equals_live_on_taps_without_trip_ids():
    taps = Simulation(replace(TINY, days=1, trip_ids=False)).taps[:350]
    assert check_promises(taps, ["arrivals"], SETTINGS)["visits"]


def test_taps_alone_feed_arrivals_and_crowding_with_visits_near_the_truth(city):
    records = run_flows(city.taps, ["arrivals", "crowding"], SETTINGS)
    assert any(record["stop_ids"] for record in records["arrivals"])
    assert any(record["loads"] for record in records["crowding"])
    truth = {(visit.trip_id, visit.stop_id): visit.arrival for visit in city.visits}
    for origin, limit_s in (("taps", 15), ("inferred", 40)):
        visits = [visit for visit in records["visits"] if visit["origin"] == origin]
        errors_s = [abs(v["arrival_time"] - truth[v["trip_id_performed"], v["stop_id"]]) for v in visits]
        assert median(errors_s) < limit_s
    quality = [r["counts"] for r in records["scores"] if r["task"] == "data_quality"]
    counted = sum(counts.get("visit_from_taps", 0) + counts.get("visit_inferred", 0) for counts in quality)
    assert counted == len(records["visits"])


def test_only_a_bus_without_real_visits_is_rebuilt(city):
    silent = city.taps[0].vehicle_id
    events = [e for e in city.events[:900] if not isinstance(e, Pickup)]
    events = [e for e in events if e.vehicle_id != silent or hasattr(e, "token")]
    assert {visit["vehicle_id"] for visit in run_flows(events, ["arrivals"], SETTINGS)["visits"]} == {silent}


def test_it_can_be_turned_off(city):
    settings = replace(SETTINGS, trajectories=TrajectorySettings(enabled=False))
    records = run_flows(city.taps[:200], ["arrivals"], settings)
    assert not records["visits"] + records["arrivals"]


def test_a_bus_on_which_nobody_taps_is_not_taken_to_be_held_up():
    taps = []
    for trip in range(14):
        for stop in range(12):
            if trip != 12 or stop < 3:
                at = 1_746_439_200.0 + 400 * trip + 100 * stop
                taps.append(Tap(at, False, f"S{stop}", route_id="R", trip_id=f"t{trip}"))
    arrivals = run_flows(sorted(taps, key=Tap.sort_key), ["arrivals"])["arrivals"]
    follower = next(r for r in arrivals if (r["trip_id_performed"], r["stop_id"]) == ("t13", "S2"))
    assert follower["headways"][:5] == pytest.approx([400] * 5, abs=40)
