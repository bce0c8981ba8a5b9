from collections import Counter
from dataclasses import replace

import pytest

from replay.city import TINY, Simulation
from state.context import Context
from state.events import Position, StopVisit, Tap
from state.fares.locator import TapLocator
from state.network import Network, Pattern, Stop
from state.outbox import Outbox

# Stops a to d lie 1 km apart, and A to D across the road.
STOPS = {
    name: Stop(name, 50 + 0.009 * "abcd".index(name.lower()), 8 + 0.0003 * name.isupper())
    for name in "abcdABCD"
}
NETWORK = Network(STOPS, [Pattern("1", "0", tuple("abcd")), Pattern("1", "1", tuple("DCBA"))])


def locate(events, network=NETWORK):
    """The taps sent on with the moment of each, and the counts."""
    stage, out, events = TapLocator(Context(network=network)), Outbox(), sorted(events, key=lambda e: e.time)
    tick = events[0].time // 60 * 60
    for event in [*events, None]:
        while (tick := tick + 60) <= (event or events[-1]).time + 1_800 * (event is None):
            out.now = tick
            stage.on_tick(out)
        tick -= 60
        if event:
            out.now = event.time
            stage.on_message(event, out)
    return [(tap, at) for _, at, tap in out.sent], out.counts


def visit(at, stop_id, trip_id="out", vehicle_id="v"):
    return StopVisit(at, "2025-01-01", trip_id, int(at), stop_id, at, None, "1", "0", vehicle_id)


def tap(at, **fields):
    return Tap(at, False, "", **{"vehicle_id": "v"} | fields)


@pytest.mark.parametrize("is_bare", [False, True])
def test_taps_on_wrong_clocks_find_their_stops_and_times(is_bare):
    city = Simulation(replace(TINY, tap_place="none", clock_offset_s=400, trip_ids=not is_bare))
    true = {tap.transaction_id: tap for tap in Simulation(TINY).taps}
    visits = [v._replace(departure=None, boardings=None) if is_bare else v for v in city.visits]
    found, _ = locate([*visits, *city.taps], Network())
    second_day = [(tap, true[tap.transaction_id]) for tap, _ in found if tap.transaction_id > "T002"]
    assert len(second_day) > 0.99 * sum(name > "T002" for name in true)
    right = Counter((one.stop_id, one.trip_id) == (real.stop_id, real.trip_id) for one, real in second_day)
    assert right[True] > 0.97 * len(second_day)
    assert sum(abs(one.time - real.time) < 15 for one, real in second_day) > 0.9 * len(second_day)


def test_a_tap_at_a_visit_is_sent_at_once_and_takes_its_ids():
    ((found, at),), _ = locate([visit(100, "a"), visit(200, "b"), tap(204)])
    assert (found.stop_id, found.route_id, found.trip_id, found.time, at) == ("b", "1", "out", 204, 204)


def test_a_rider_who_boards_in_a_layover_belongs_to_the_next_run():
    runs = [visit(100, "c"), visit(200, "d"), visit(700, "D", "back")]
    ((found, at),), _ = locate([*runs, tap(450)])
    assert (found.stop_id, found.trip_id, found.is_late(at)) == ("D", "back", False)


def test_an_upload_of_old_taps_is_located_and_stays_late():
    stage, out = TapLocator(Context()), Outbox()
    for out.now, event in [(100, visit(100, "a")), (200, visit(200, "b")), (900, tap(103))]:
        stage.on_message(event, out)
    ((_, at, found),) = out.sent
    assert (found.stop_id, found.is_late(at)) == ("a", True)


def test_visits_that_name_only_the_trip_locate_taps_that_name_it_too():
    found, _ = locate([visit(100, "a", vehicle_id=""), tap(103, trip_id="out")])
    assert [one.stop_id for one, _ in found] == ["a"]


def test_coordinates_give_the_side_of_the_road_that_the_bus_is_on():
    def near(at, stop_id, **fields):
        return tap(at, route_id="1", latitude=STOPS[stop_id].lat, longitude=STOPS[stop_id].lon, **fields)

    found, _ = locate([near(0, "d"), near(100, "c"), near(200, "B", vehicle_id="w", direction_id="0")])
    assert [one.stop_id for one, _ in found] == ["D", "C", "b"]


def test_positions_alone_locate_a_tap():
    reports = [Position(at, "v", 50.009 + (at - 100) * 1e-5, 8.0) for at in (80, 120)]
    found, counts = locate([*reports, tap(100)])
    assert ([one.stop_id for one, _ in found], counts) == (["b"], {"tap_located_by_positions": 1})


def test_what_cannot_be_located_is_counted_by_cause():
    lost = [
        tap(5_000),
        tap(100, vehicle_id="w"),
        tap(100, vehicle_id=""),
        tap(9, latitude=1.0, longitude=1.0),
    ]
    found, counts = locate([visit(100, "a"), *lost])
    causes = ("at_that_time", "vehicle_never_seen", "without_vehicle", "near_any_stop")
    assert (found, counts) == ([], {f"tap_not_located_{cause}": 1 for cause in causes})
