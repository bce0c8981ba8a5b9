import numpy as np
import pytest

from state.calendar import DAY_S, Calendar
from state.context import Context
from state.events import Tap
from state.network import Network, Pattern, Stop
from state.riders import lines as lines_module
from state.riders import volumes as volumes_module
from state.riders.bus import BusRun
from state.riders.lines import LineIndex
from state.riders.places import locate, map_stops, stop_code
from state.riders.table import ELSEWHERE, MAX_COLUMNS
from state.riders.volumes import TOTAL, Volumes


def tap(route="1", at=0.0):
    return Tap(at, False, "a", route_id=route, vehicle_id="v")


def after(line, stop_id):
    stop_ids, travel_s = line.stops_after(line.columns[stop_id])
    return list(zip(stop_ids, travel_s.tolist(), strict=True))


def driven(*calls):
    lines = LineIndex(Context())
    line = lines.line_of(tap())
    bus = BusRun(line, tap(), 1)
    for stop_id, at in calls:
        bus.see(lines.column(line, stop_id), float(at))
    return line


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
    line = LineIndex(Context(network=network)).line_of(tap())
    assert after(line, "b") == [("c", 1), ("a", 140)]


def test_a_line_full_of_stops_that_nobody_serves_starts_afresh():
    lines = LineIndex(Context())
    line = lines.line_of(tap())
    columns = [lines.column(line, str(n)) for n in range(MAX_COLUMNS + 5)]
    assert columns[MAX_COLUMNS - 2 :] == [MAX_COLUMNS - 1] + [ELSEWHERE] * 6
    for day in (0, 7):
        lines.tidy(day * DAY_S)
    assert lines.line_of(tap()) is not line


def test_idle_and_excess_lines_are_dropped(monkeypatch):
    monkeypatch.setattr(lines_module, "MAX_LINES", 3)
    lines = LineIndex(Context())
    made = [lines.line_of(tap(str(n), at=n)) for n in range(10)]
    lines.tidy(10)
    assert len(lines) == 3
    assert lines.line_of(tap("9")) is made[9]
    lines.tidy(100 * DAY_S)
    assert len(lines) == 0


def test_stops_are_placed_in_metres_even_across_the_date_line():
    places = map_stops(Network({"w": Stop("", 0, 179.9995), "e": Stop("", 0, -179.9995), "x": Stop()}))
    west, east, unplaced, unknown = (np.array(locate(places, stop_code(name))) for name in "wexy")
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
