import numpy as np
import pytest

from state.calendar import DAY_S, Calendar
from state.context import Context
from state.events import Tap
from state.network import Network, Pattern, Stop
from state.riders import lines as lines_module
from state.riders import volumes as volumes_module
from state.riders.commuters import Commuters
from state.riders.lines import LineIndex
from state.riders.places import id_code, locate, map_stops
from state.riders.rides import Rides
from state.riders.table import MAX_COLUMNS, travel_row
from state.riders.volumes import TOTAL, Volumes
from tests.state.riders.chain import Chain


def after(lines, stop_id):
    """The stops that the only line knows to come later, and the seconds to each."""
    (flows,) = lines.flows.values()
    travel_s = flows.table[travel_row(flows.stop_ids.index(stop_id))].tolist()
    return sorted(
        ((stop, s) for stop, s in zip(flows.stop_ids, travel_s, strict=True) if s), key=lambda f: f[1]
    )


def driven(*calls, network=None):
    chain = Chain(Context(network=network or Network()), [Commuters, Rides])
    chain.step([Tap(at, False, stop, route_id="1", vehicle_id="v") for stop, at in calls], now=DAY_S)
    return chain[Rides].ridership.lines


def test_stop_order_and_travel_times_are_learned_from_taps():
    assert after(driven(("a", 0), ("c", 100), ("c", 110), ("b", 250)), "a") == [("c", 100), ("b", 250)]


def test_an_older_tap_does_not_turn_the_bus_back():
    assert after(driven(("a", 0), ("c", 200), ("b", 100), ("d", 300)), "c") == [("d", 100)]


def test_no_travel_time_is_learned_across_a_long_silence():
    line = driven(("a", 0), ("b", 100), ("c", 2500), ("d", 2600))
    assert (after(line, "a"), after(line, "c")) == ([("b", 100)], [("d", 100)])


def test_a_wait_at_the_terminus_is_not_travel_time():
    assert after(driven(("a", 0), ("a", 400), ("b", 500)), "a") == [("b", 100)]


def test_a_looping_pattern_gives_each_stop_its_way_back_to_the_start():
    network = Network(patterns=[Pattern("1", "0", ("a", "b", "c", "a"), offsets_s=(0, 60, 60, 200))])
    line = driven(("a", 0), network=network)
    assert after(line, "b") == [("c", 1), ("a", 140)]


def test_a_line_full_of_stops_that_nobody_serves_starts_afresh():
    lines = LineIndex(Context())
    line = lines.add_line(lines.ids.number("1"), 0, 0)
    lines.add_stops(line, tuple(map(str, range(MAX_COLUMNS + 5))))
    assert len(lines.flows[line].stop_ids) == MAX_COLUMNS
    lines.tidy(0)
    assert len(lines) == 1
    lines.tidy(7 * DAY_S)
    assert len(lines) == 0


def test_idle_and_excess_lines_are_dropped(monkeypatch):
    monkeypatch.setattr(lines_module, "MAX_LINES", 3)
    lines = LineIndex(Context())
    made = [lines.add_line(lines.ids.number(str(n)), 0, 0) for n in range(10)]
    lines.pool.rows["used_at"][made] = range(10)
    lines.tidy(10)
    assert sorted(lines.flows) == sorted(made[7:])
    lines.free_dropped(in_use=made[:1])
    assert [*lines.dropped] == made[:1]
    lines.tidy(100 * DAY_S)
    assert len(lines) == 0


def test_stops_are_placed_in_metres_even_across_the_date_line():
    places = map_stops(Network({"w": Stop("", 0, 179.9995), "e": Stop("", 0, -179.9995), "x": Stop()}))
    west, east, unplaced, unknown = (np.array(locate(places, id_code(name))) for name in "wexy")
    assert east - west == pytest.approx([111.2, 0], abs=0.1)
    assert min(np.hypot(*(unplaced - other)) for other in (west, unknown)) > 50_000


def test_a_new_stop_takes_the_place_of_an_idle_one_without_its_past(monkeypatch):
    monkeypatch.setattr(volumes_module, "MAX_STOPS", 2)
    volumes = Volumes(Calendar())
    assert volumes.rows_of(["a", "b", "c", "b"]).tolist() == [0, 1, 2, 1]
    volumes.learn(0, np.full((3, 5), 7, np.float32))
    assert volumes.rows_of(["b", "d"]).tolist() == [1, 0]
    assert volumes.stop_ids == ["d", "b", "c"]
    assert volumes.usual(0)[:, TOTAL].tolist() == [0, 7, 7]
