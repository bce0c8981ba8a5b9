import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from state.context import Context
from state.events import Batch, Heartbeat, Pickup, Rejection, Tap, TimetableChange
from state.ordering.sequencer import Sequencer
from state.outbox import Outbox
from state.stored.snapshots import freeze, thaw

START = 1_700_000_040.0
CONTEXT = Context()


def tap(second, bus="bus", card=b"card"):
    return Tap(START + second, False, "stop", card, vehicle_id=bus)


def steady(seconds):
    return [tap(second, f"bus {second % 5}") for second in seconds]


class Ordered:
    def __init__(self, arrivals, batch=1000, wall_time=None, finish=True, restore=False):
        sequencer = Sequencer(CONTEXT, Outbox())
        rows = [(item, "feed", n) for n, item in enumerate(arrivals)]
        batches = [Batch(0, rows[n : n + batch], False, wall_time) for n in range(0, len(rows), batch)]
        self.stream, self.records = [], []
        for each in batches + [Batch(0, [], True)] * finish:
            frame = sequencer.take(each)
            ticks = [(tick.order, tick.time, "tick") for tick in frame.timing.ticks]
            self.stream += [entry[1:] for entry in sorted(frame.sent + ticks + [*frame.timing.switches])]
            self.records += [(topic, record) for _, topic, _, record in frame.published]
            if restore:
                stored, sequencer = freeze(sequencer.snapshot(), CONTEXT), Sequencer(CONTEXT, Outbox())
                sequencer.restore(thaw(stored, CONTEXT))
        self.totals = frame.totals
        self.events = [item for _, item in self.stream if item != "tick"]
        self.ticks = [at for at, item in self.stream if item == "tick"]
        self.rejected = [record for topic, record in self.records if topic == "rejected"]


@given(st.lists(st.integers(0, 2000), min_size=1, max_size=60), st.integers(1, 9), st.integers())
def test_arrival_order_within_the_window_changes_nothing(seconds, batch, seed):
    events = [tap(second, f"bus {n}") for n, second in enumerate(sorted(seconds))]
    jitter = random.Random(seed)
    jumbled = sorted(events, key=lambda event: event.time + jitter.uniform(0, 5))
    assert Ordered(jumbled, batch).stream == Ordered(events).stream


@given(st.lists(st.tuples(st.integers(0, 50) | st.integers(0, 10**8), st.sampled_from("abcd!")), max_size=40))
def test_any_arrivals_are_all_accounted_for_whatever_the_batches_and_snapshots(arrivals):
    items = [Rejection("bad", "row") if bus == "!" else tap(second, bus) for second, bus in arrivals]
    whole, single = Ordered(items), Ordered(items, batch=1, restore=True)
    assert (single.stream, single.records) == (whole.stream, whole.records)
    assert len(whole.events) + whole.totals.duplicate + len(whole.rejected) == len(items)
    clock = [at for at, _ in whole.stream]
    assert clock == sorted(clock)


def test_a_tick_comes_before_the_events_of_its_minute():
    assert Ordered([tap(59), tap(60), tap(61)]).stream == [
        (START + 59, tap(59)),
        (START + 60, "tick"),
        (START + 60, tap(60)),
        (START + 61, tap(61)),
    ]


def test_a_batch_uploaded_minutes_late_is_counted_and_passed_on_as_late():
    upload = [tap(10, "slow"), tap(20, "slow")]
    ordered = Ordered([*steady(range(300)), *upload, *steady(range(300, 320))])
    assert ordered.totals.late == 2
    assert [event for at, event in ordered.stream if event != "tick" and event.time < at] == upload


def test_repeats_are_dropped_but_equal_cash_fares_and_pickups_are_not():
    cash, taxi = tap(1, card=b""), Pickup(START + 1, "zone")
    ordered = Ordered([tap(0), tap(0), cash, cash, taxi, taxi, *steady(range(2, 200)), tap(0)])
    assert (ordered.totals.duplicate, ordered.totals.late) == (2, 0)
    assert (ordered.events.count(cash), ordered.events.count(taxi)) == (2, 2)


@pytest.mark.parametrize("ahead_s", [3 * 3600, 40 * 365 * 86400])
@pytest.mark.parametrize("place", [0, 1, 50])
def test_a_device_far_ahead_is_rejected_and_makes_no_one_late(ahead_s, place):
    good, wrong = steady(range(100)), [tap(ahead_s + n, "wrong", b"secret") for n in range(12)]
    ordered = Ordered(good[:place] + wrong + good[place:])
    assert (ordered.events, ordered.totals.late) == (good, 0)
    assert [record["position"] for record in ordered.rejected] == list(range(place, place + 12))
    assert ordered.rejected[0]["row"]["token"] == "***"


def test_a_device_a_few_minutes_fast_is_held_until_its_time():
    good, fast = steady(range(400)), [tap(250 + n, "fast") for n in range(9)]
    ordered = Ordered(good[:10] + fast + good[10:])
    assert (ordered.totals.late, ordered.totals.rejected, len(ordered.events)) == (0, 0, 409)


def test_a_last_row_years_ahead_does_not_take_the_clock_with_it():
    ordered = Ordered([*steady(range(30)), tap(10**9, "wrong")])
    assert (len(ordered.rejected), ordered.totals.clock) == (1, START + 29)


def test_a_feed_that_stops_for_days_resumes_after_few_ticks():
    later = 9 * 86400
    ordered = Ordered(steady([*range(10), *range(later, later + 30)]), finish=False)
    assert (ordered.totals.rejected, len(ordered.events)) == (0, 34)
    assert ordered.ticks[-2:] == [START + 6 * 3600, START + later]


def test_one_bus_alone_moves_the_clock():
    assert len(Ordered([tap(40 * n) for n in range(300)], finish=False).events) >= 296


def test_the_wall_clock_vouches_for_the_first_live_events():
    assert Ordered([tap(0), tap(30)], wall_time=START + 31, finish=False).events == [tap(0)]


def test_a_heartbeat_releases_a_lone_device_and_keeps_the_ticks_coming():
    waiting = Ordered([tap(0), Heartbeat(START + 4)], finish=False)
    released = Ordered([tap(0), Heartbeat(START + 6), Heartbeat(START + 130)], finish=False)
    assert (waiting.events, released.events[0]) == ([], tap(0))
    assert (released.ticks, released.totals.events) == ([START + 60, START + 120], 1)


def test_a_bracketed_poll_is_released_at_once_after_any_gap():
    arrivals = []
    for second in (0, 90_000):
        arrivals += [Heartbeat(START + second, "opens"), tap(second), Heartbeat(START + second, "closes")]
    ordered = Ordered(arrivals, finish=False)
    assert [event for event in ordered.events if isinstance(event, Tap)] == [tap(0), tap(90_000)]
    assert (ordered.totals.late, ordered.totals.held) == (0, 0)


@pytest.mark.parametrize(("ahead_s", "wall_time"), [(120, START + 10), (7200, None)])
def test_a_heartbeat_from_a_fast_clock_makes_nothing_late(ahead_s, wall_time):
    arrivals = [*steady(range(10)), Heartbeat(START + ahead_s), *steady(range(10, 20))]
    ordered = Ordered(arrivals, wall_time=wall_time)
    assert (ordered.events, ordered.totals.late) == (steady(range(20)), 0)


@pytest.mark.parametrize("batch", [1, 1000])
def test_a_timetable_changes_once_at_its_time_however_early_or_often_it_is_sent(batch):
    change = TimetableChange(START + 70, ("new",))
    ordered = Ordered([change, *steady(range(0, 100, 4)), change, *steady([100])], batch, restore=True)
    place = ordered.events.index(("new",))
    assert ordered.events[place - 1 : place + 2] == [*steady([68]), ("new",), *steady([72])]
    assert (ordered.events.count(("new",)), ordered.totals.late) == (1, 0)
