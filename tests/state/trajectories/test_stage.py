from collections import defaultdict
from itertools import pairwise

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from state.context import Context
from state.events import StopVisit, Tap
from state.network import Network, Pattern
from state.outbox import Outbox
from state.stored.snapshots import freeze
from state.timetable import Timetable, Trip
from state.trajectories.stage import Trajectories
from state.transit.stop_order import MAX_STOPS, StopOrder

NOON = 1_746_446_400.0  # 2025-05-05, 12:00 UTC


def on(at, stop, card="", **fields):
    return Tap(NOON + at, False, stop, card.encode(), **{"route_id": "R", "vehicle_id": "bus"} | fields)


def off(at, stop, card="", **fields):
    return on(at, stop, card, **fields)._replace(is_exit=True)


def ridden(start, stops, **fields):
    """A stop every 100 s. One rider goes all the way, and one from each stop to the next; `-` has no taps."""
    calls = [(start + 100 * n, stop) for n, stop in enumerate(stops) if stop != "-"]
    taps = []
    for (left, origin), (reached, end) in [(calls[0], calls[-1]), *pairwise(calls)]:
        card = f"{start}-{len(taps)}"
        taps += [on(left + 2, origin, card, **fields), off(reached, end, card, **fields)]
    return sorted(taps, key=Tap.sort_key)


class Feed:
    def __init__(self, events, network=None):
        self.stage, self.out = Trajectories(Context(network=network or Network())), Outbox()
        self.out.now = events[0].time
        self.add(events)

    def add(self, events):
        for event in events:
            self.wait(event.time - self.out.now)
            self.stage.on_message(event, self.out)
        self.wait(120)
        return self

    def wait(self, seconds):
        until = self.out.now + max(0, seconds)
        for tick_at in range(int(self.out.now // 60 + 1) * 60, int(until) + 1, 60):
            self.out.now = tick_at
            self.stage.on_tick(self.out)
        self.out.now = until
        return self

    @property
    def visits(self):
        return [visit for _, _, visit in self.out.sent]

    @property
    def runs(self):
        """Each run's stops, in lower case where inferred."""
        runs = defaultdict(str)
        for v in self.visits:
            runs[v.service_date, v.trip_id, v.start_time] += (
                v.stop_id.lower() if v.origin == "inferred" else v.stop_id
            )
        return list(runs.values())


def history(stops, runs=3):
    return [tap for n in range(runs) for tap in ridden(-3000 * (runs - n), stops, trip_id=f"{stops}{n}")]


def test_a_visit_has_its_times_categories_and_load():
    taps = [on(2, "A", "x", rider_category="adult"), on(5, "A", "y", rider_category="senior", riders=2)]
    taps += [off(90, "B", "x", rider_category="adult"), on(102, "B", "z", rider_category="adult")]
    feed = Feed(taps)
    first, second = feed.visits
    assert (first.arrival, first.departure, first.load) == (NOON, NOON + 7, None)
    assert first.by_category == (("adult", 1, 0), ("senior", 2, 0))
    assert (second.arrival, second.boardings, second.alightings, second.load) == (NOON + 100, 1, 1, 3)
    assert [visit.time for visit in feed.visits] == [now for _, now, _ in feed.out.sent]
    assert feed.out.records("visits")[0]["dwell_s"] == 7


def test_it_learns_how_early_riders_tap_off():
    taps = [
        tap._replace(time=tap.time - 12 * tap.is_exit)
        for n in range(10)
        for tap in ridden(3000 * n, "ABCDEF", trip_id=f"t{n}")
    ]
    assert Feed(taps).visits[-1].arrival == NOON + 27_500


def test_a_tap_on_after_leaving_adds_a_rider_but_no_dwell_and_no_visit():
    feed = Feed([on(2, "A", "x"), off(14, "B", "x"), on(16, "A", "y"), on(70, "A", "z"), on(202, "C", "w")])
    assert feed.runs == ["ABC"]
    assert (feed.visits[0].departure, feed.visits[0].boardings, feed.visits[2].load) == (NOON + 5, 2, 3)
    assert feed.out.counts["tap_too_late_for_its_visit"] == 1


def test_stops_without_taps_are_filled_from_history():
    feed = Feed([*history("ABCD"), on(2, "A", "x", trip_id="t"), off(600, "D", "x", trip_id="t")])
    assert feed.runs[-1] == "AbcD"
    inferred = feed.visits[-3:-1]
    assert [visit.arrival - NOON for visit in inferred] == pytest.approx([200, 400], abs=6)
    assert [(v.departure - v.arrival, v.boardings, v.load) for v in inferred] == [(0, 0, 1)] * 2


def test_the_order_is_pieced_together_from_partial_runs():
    runs = ["AB-D", "A-CD", "-BC-"] * 2 + ["A--D"]
    assert (
        Feed([t for n, stops in enumerate(runs) for t in ridden(3000 * n, stops, trip_id=f"t{n}")]).runs[-1]
        == "AbcD"
    )


def test_neither_one_diversion_nor_an_unknown_branch_is_filled_in():
    order = StopOrder()
    for stops in ["ABXD", "ABYD"] * 8 + ["AZBXD"]:
        order.learn(stops, *[[100 * n for n in range(len(stops))]] * 2)
    assert (order.between("A", "D"), order.between("A", "Y")) == (["B"], ["B"])


def test_quiet_ends_are_filled_in_but_a_short_turn_is_not_extended():
    assert Feed(history("ABCDEF", 6) + ridden(0, "-BCDE-", trip_id="t")).wait(1800).runs[-1] == "aBCDEf"
    assert Feed(history("ABCDEF", 6) + ridden(0, "ABC", trip_id="t")).wait(1800).runs[-1] == "ABC"


def test_the_network_gives_the_order_and_direction_at_once():
    network = Network(patterns=[Pattern("R", "0", tuple("ABC")), Pattern("R", "1", tuple("CBA"))])
    feed = Feed(ridden(0, "C-A"), network)
    assert (feed.runs, {visit.direction_id for visit in feed.visits}) == (["CbA"], {"1"})


def test_the_timetable_gives_sequences_and_the_date_of_a_trip_past_midnight():
    trip = Trip("R", "1", "daily", tuple("ABC"), (10, 20, 35), 28 * 3600, (0, 100, 200))
    feed = Feed(ridden(16 * 3600, "A-C", trip_id="t"), Network(timetable=Timetable({"t": trip})))
    assert [(v.sequence, v.scheduled_arrival - NOON) for v in feed.visits] == [
        (10, 57_600),
        (20, 57_700),
        (35, 57_800),
    ]
    assert {(v.service_date, v.direction_id) for v in feed.visits} == {("2025-05-05", "1")}


def test_a_change_of_direction_starts_a_run():
    legs = [ridden(300 * n, stops, direction_id=str(n % 2)) for n, stops in enumerate(["ABC", "CBA", "AXC"])]
    assert Feed([tap for leg in legs for tap in leg]).runs == ["ABC", "CBA", "AXC"]


@pytest.mark.parametrize("back", ["DCBA", "DXYA", "WXYZ"])
def test_directions_are_learned_when_taps_name_none(back):
    legs = [ridden(400 * n, back if n % 2 else "ABCD") for n in range(40)]
    feed = Feed([tap for leg in legs for tap in leg])
    assert feed.runs[-4:] == ["ABCD", back] * 2
    out, home = feed.visits[-8:-4], feed.visits[-4:]
    assert len({v.direction_id for v in out}) == len({v.direction_id for v in home}) == 1
    assert out[0].direction_id != home[0].direction_id


def test_a_gap_starts_a_run_unless_a_rider_was_aboard_and_no_run_spans_two_days():
    assert Feed(ridden(0, "AB") + ridden(2000, "CD")).runs == ["AB", "CD"]
    assert Feed([on(0, "A", "x"), off(2000, "B", "x")]).runs == ["AB"]
    assert Feed([on(0, "A", "x"), off(86_400, "B", "x")]).runs == ["A", "B"]


def test_a_named_trip_may_call_twice_at_a_stop_and_swap_its_vehicle():
    assert Feed(ridden(0, "ABCA", trip_id="t")).runs == ["ABCA"]
    assert Feed(ridden(0, "AB", trip_id="t") + ridden(300, "CD", trip_id="t", vehicle_id="spare")).runs == [
        "ABCD"
    ]


def test_frequency_based_runs_that_share_a_trip_id_are_told_apart():
    taps = [tap for n in range(3) for tap in ridden(130 * n, "ABCD", trip_id="t", vehicle_id=f"bus {n}")]
    assert Feed(sorted(taps, key=Tap.sort_key)).runs == ["ABCD"] * 3


def test_real_visits_win_until_the_bus_falls_silent():
    real = StopVisit(NOON + 4, "2025-05-05", "t", 1, "A", NOON, vehicle_id="bus")
    first, *rest = ridden(0, "ABC")
    feed = Feed([first, real, *rest, *ridden(300, "XY", vehicle_id="other")])
    assert feed.runs == ["XY"]
    assert feed.add(ridden(4000, "DE")).runs == ["XY", "DE"]


def test_double_taps_cash_and_tap_offs_without_a_tap_on():
    taps = [on(2, "A", "x"), on(3, "A", "x"), on(4, "A"), on(4, "A"), off(100, "B", "stranger")]
    feed = Feed([*taps, off(200, "C", "x"), off(201, "C", "x"), on(300, "D", vehicle_id="")])
    assert [(v.boardings, v.alightings, v.load) for v in feed.visits] == [
        (3, None, None),
        (0, 1, 3),
        (0, 1, 2),
    ]
    assert feed.out.counts["tap_without_vehicle_or_trip"] == 1


def test_loads_are_unknown_where_nobody_taps_off():
    taps = [on(3000 * n + 100 * k, stop, riders=3) for n in range(6) for k, stop in enumerate("ABCD")]
    feed = Feed(taps).add([on(20_000, "A"), on(20_300, "D")])
    assert feed.runs[-1] == "AbcD"
    assert (feed.visits[-1].load, feed.visits[-1].alightings) == (None, None)


def test_taps_uploaded_late_give_late_visits_with_their_own_times():
    feed = Feed([on(900, "X", vehicle_id="other"), *ridden(0, "ABC")])
    late = [visit for visit in feed.visits if visit.vehicle_id == "bus"]
    assert [visit.arrival - NOON for visit in late] == [0, 100, 200]
    assert all(visit.time < NOON + 900 for visit in late)


def test_state_stays_bounded_under_endless_ids():
    feed, sizes = Feed(ridden(0, "AB")), []
    for n in range(1, 145):
        feed.add(
            ridden(3600 * n, [f"{n}", f"{n}+"], trip_id=f"t{n}", vehicle_id=f"v{n}", direction_id=f"d{n}")
        )
        sizes += [len(freeze(feed.stage, feed.stage.context))] * (n % 72 == 0)
    assert sizes[1] < 1.1 * sizes[0]
    order = StopOrder()
    for n in range(2 * MAX_STOPS):
        order.learn(["A", str(n)], [0, 60], [0, 60])
    assert "A" in order
    assert sum(str(n) in order for n in range(2 * MAX_STOPS)) == MAX_STOPS - 1


ANY_TAP = st.tuples(
    st.sampled_from([-200, 0, 3, 40, 100, 1500, 8000]),
    st.booleans(),
    st.sampled_from("ABCDE"),
    *(st.sampled_from(["", "1", "2"]) for _ in range(4)),
)


@settings(derandomize=True, max_examples=100, deadline=None, phases=[Phase.generate])
@given(st.lists(ANY_TAP, min_size=1, max_size=40))
def test_any_taps_give_visits_that_move_forward(rows):
    taps, at = history("ABCDE", 2), 0
    for wait_s, is_exit, stop, card, vehicle, trip, direction in rows:
        at += wait_s
        taps.append(
            (off if is_exit else on)(at, stop, card, vehicle_id=vehicle, trip_id=trip, direction_id=direction)
        )
    feed, latest = Feed(taps).wait(1800), {}
    for _, now, visit in feed.out.sent:
        key = (visit.service_date, visit.trip_id, visit.start_time)
        assert visit.arrival <= visit.departure <= visit.time <= now
        assert visit.load is None or visit.load >= 0
        assert visit.sequence > latest.get(key, (0, 0))[0]
        assert visit.arrival >= latest.get(key, (0, 0))[1]
        latest[key] = (visit.sequence, visit.arrival)
