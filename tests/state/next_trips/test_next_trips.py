"""Buses that shuttle between A and F, with a timetable and without."""

import random

import pytest

from state.events import Heartbeat
from state.network import Network
from state.next_trips.sharding import shards_by_route
from state.scoring.settings import TaskModels
from state.settings import Settings
from state.timetable import Frequency, Service, Timetable, Trip
from tests.state.vehicles.buses import SIX, STOPS, in_order, mean, run, said, trip
from tests.support import check_promises

BACK = STOPS.lower()[::-1]
EVERY_DAY = {"all": Service(frozenset(range(7)), "2020-01-01", "2030-01-01")}


def scheduled(minute, stops=STOPS, route="1", **fields):
    numbers = range(len(stops))
    sequences, offsets_s = tuple(n + 1 for n in numbers), tuple(120 * n for n in numbers)
    direction = str(int(stops == BACK))
    return Trip(route, direction, "all", tuple(stops), sequences, (360 + minute) * 60, offsets_s, **fields)


def network(**trips):
    return Network(timetable=Timetable(trips, EVERY_DAY))


def shuttle(trips, layover_s=lambda: 300, link_s=120, bus="7", start=SIX):
    visits = []
    for n in range(trips):
        stops, direction = (BACK, "1") if n % 2 else (STOPS, "0")
        visits += trip(f"{bus}/{n}", start, stops, link_s, direction_id=direction, vehicle_id=bus)
        start = visits[-1].time + layover_s()
    return visits


def standing(records, at):
    """By trip id, the records that then have stops."""
    latest = {r["trip_id_performed"]: r for r in records["arrivals"] if r["issued_at"] <= at}
    return {name: r for name, r in latest.items() if r["stop_ids"] and r["expires_at"] > at}


def until(minute):
    return [Heartbeat(SIX + 60 * at) for at in range(minute, 0, -5)]


def test_a_late_bus_delays_its_next_trip_on_another_route():
    blocks = network(a=scheduled(0, block_id="K"), b=scheduled(14, BACK, "2", block_id="K"))
    records = run(trip("a", SIX, link_s=300, vehicle_id="7") + until(26), network=blocks)
    for at in range(int(SIX) + 600, int(SIX) + 1_500, 50):
        shown = standing(records, at)
        assert shown["b"]["arrival_times"][0] >= shown["a"]["arrival_times"][-1]
    assert (shown["b"]["vehicle_id"], shown["b"]["live"], shown["b"]["route_id"]) == ("7", True, "2")
    assert shown["b"]["delay"] > 600


def test_an_early_bus_waits_for_the_timetable():
    blocks = network(a=scheduled(0, block_id="K"), b=scheduled(20, BACK, block_id="K"))
    shown = standing(run(trip("a", SIX, vehicle_id="7") + until(16), network=blocks), SIX + 900)["b"]
    assert shown["arrival_times"][0] == pytest.approx(SIX + 1_200, abs=45)


def test_a_trip_with_no_bus_is_marked_and_then_dropped():
    records = run(
        trip("a", SIX, vehicle_id="7") + until(30), network=network(a=scheduled(0), b=scheduled(20))
    )
    ghost = standing(records, SIX + 1_100)["b"]
    assert (ghost["live"], ghost["vehicle_id"], ghost["cause"]) == (False, "", "timetable")
    assert set(ghost["headways"]) == {None}
    assert "b" not in standing(records, SIX + 1_260)


def test_a_trip_whose_bus_has_vanished_is_no_longer_live():
    blocks = network(a=scheduled(0, block_id="K"), b=scheduled(30, BACK, block_id="K"))
    records = run(trip("a", SIX, vehicle_id="7")[:5] + until(40), network=blocks)
    assert standing(records, SIX + 1_000)["b"]["live"]
    assert not standing(records, SIX + 1_700)["b"]["live"]


def test_a_bus_never_seen_leads_no_other():
    trips = network(a=scheduled(0), ghost=scheduled(19), b=scheduled(20))
    records = run(trip("a", SIX) + trip("b", SIX + 1_200), network=trips)
    first = next(record for record in said(records, "b") if record["status"] == "running")
    assert first["headways"] == pytest.approx([1_200] * 5, abs=30)


def test_no_run_is_invented_where_only_a_headway_is_promised():
    often = scheduled(0, frequencies=(Frequency(6 * 3_600, 9 * 3_600, 600),))
    records = run(trip("a", SIX) + until(30), network=network(a=scheduled(0), often=often))
    assert {record["trip_id_performed"] for record in records["arrivals"]} == {"a"}


def test_without_blocks_a_bus_takes_the_trip_that_buses_usually_take():
    trips = {f"7/{n}": scheduled(15 * n, BACK if n % 2 else STOPS) for n in range(6)}
    records = run(shuttle(5) + until(72), network=network(**trips, other=scheduled(83, BACK)))
    shown = standing(records, SIX + 68 * 60)
    assert (shown["7/5"]["vehicle_id"], shown["other"]["live"]) == ("7", False)


@pytest.fixture(scope="module")
def untimetabled():
    return run(shuttle(7, lambda: 420) + until(170))


def test_without_a_timetable_the_next_trip_and_its_layover_are_learned(untimetabled):
    start = SIX + 6 * 1_020
    (shown,) = [one for one in standing(untimetabled, start - 600).values() if one.get("provisional")]
    assert (shown["vehicle_id"], shown["direction_id"], shown["stop_ids"]) == ("7", "0", list(STOPS))
    assert shown["arrival_times"] == pytest.approx([start + 120 * n for n in range(6)], abs=20)
    assert shown["trip_id_performed"] not in standing(untimetabled, start)


def test_an_overdue_departure_slips_until_the_bus_is_given_up(untimetabled):
    due = SIX + 7 * 1_020
    for at in due, due + 120, due + 240:
        assert min(one["arrival_times"][0] for one in standing(untimetabled, at).values()) > at
    assert standing(untimetabled, due + 420) == {}


def test_the_models_learn_that_buses_run_faster_than_the_timetable():
    trips = network(**{f"t{n}": scheduled(10 * n) for n in range(30)})
    records = run([v for n in range(30) for v in trip(f"t{n}", SIX + 600 * n + 90, link_s=70)], network=trips)
    served, timetable = (
        mean(records, "upcoming_arrivals", name, since=SIX + 14_400) for name in ("auto", "schedule")
    )
    assert served < timetable / 3


def test_the_timetable_itself_can_be_served():
    settings = Settings(models={"upcoming_arrivals": TaskModels(serve="schedule")})
    records = run(trip("a", SIX), network=network(a=scheduled(0), b=scheduled(20)), settings=settings)
    (shown,) = said(records, "b")
    assert (shown["model"], shown["arrival_times"]) == ("schedule", [SIX + 1_200 + 120 * n for n in range(6)])


def test_routes_that_share_a_block_share_a_shard():
    trips = {str(n): scheduled(0, route=str(n), block_id=str(n // 2)) for n in range(80)}
    shards = shards_by_route(Timetable(trips | {"x": scheduled(0, route="1", block_id="1")}))
    assert all(shards[str(n)] == shards[str(n + 1)] for n in (1, *range(0, 80, 2)))
    assert len(set(shards.values())) > 8


def test_backtest_equals_live():
    chance = random.Random(0)
    visits = shuttle(6, lambda: chance.randrange(200, 500)) + shuttle(5, bus="8", start=SIX + 400)
    visits += trip("a", SIX, link_s=200, route_id="2", vehicle_id="9")
    blocks = network(a=scheduled(0, route="2", block_id="K"), b=scheduled(14, BACK, "3", block_id="K"))
    records = check_promises(in_order(visits), ["arrivals"], network=blocks)
    assert any(record.get("provisional") for record in records["arrivals"])
