from hypothesis import given
from hypothesis import strategies as st

from connectors.kafka.alignment import Aligner
from connectors.kafka.lanes import Lane
from state.events import Pickup


def aligner(lanes, deferred=()):
    made = Aligner(idle_s=1, window_s=5, max_jump_s=900, deferred=list(deferred))
    made.lanes += [Lane() for _ in range(lanes)]
    return made


def add(to, lane, *times, now=0.0, zone="zone"):
    for at in times:
        to.add(to.lanes[lane], at, [(Pickup(at, zone), "topic", at)], now)


def taken(source, now=0.0, **options):
    return [row[0].time for row in source.take(1000, now, **options)]


@given(st.lists(st.lists(st.integers(0, 800)).map(sorted), min_size=1, max_size=5), st.randoms())
def test_partitions_come_out_in_time_order_however_they_are_fetched(partitions, draw):
    source, out, unread = aligner(len(partitions)), [], [list(times) for times in partitions]
    while open_lanes := [n for n, lane in enumerate(source.lanes) if not lane.is_finished]:
        number = draw.choice(open_lanes)
        if unread[number]:
            add(source, number, unread[number].pop(0))
        else:
            source.lanes[number].is_finished = True
        out += taken(source, now=99)
    assert out == sorted(at for times in partitions for at in times)


def test_an_idle_partition_holds_others_back_only_briefly_and_not_after_an_outage():
    source = aligner(2)
    add(source, 0, 100, 200)
    source.lanes[0].is_drained = source.lanes[1].is_drained = True
    assert taken(source, now=0.5) == []
    assert taken(source, now=1.5, trust_drained=False) == []
    assert taken(source, now=1.5) == [100, 200]


def test_a_feed_at_real_speed_is_not_delayed_by_an_empty_partition():
    source, delays = aligner(2), []
    source.lanes[1].is_drained = True
    for second in range(10):
        add(source, 0, second, now=second)
        delays += [second - at for at in taken(source, now=second)]
    assert delays[-7:] == [0] * 7


def test_a_wrong_clock_does_not_block_its_partition():
    source = aligner(2)
    add(source, 0, 1)
    add(source, 0, 10**9, zone="wrong")
    add(source, 0, 3, 5)
    add(source, 1, 2, 4, 6)
    assert taken(source) == [1, 2, 10**9, 3, 4, 5]


def test_a_very_late_message_does_not_rush_those_before_it():
    source = aligner(2)
    add(source, 0, 5000, 5500, 6000, 100)
    add(source, 1, 5200, 5700, 6200)
    assert taken(source) == [5000, 5200, 5500, 5700, 6000, 100]


def test_a_rides_tap_off_waits_for_its_time_even_across_a_snapshot():
    source = aligner(1)
    source.add(source.lanes[0], 0, [(Pickup(10, "on"), "topic", 0), (Pickup(50, "off"), "topic", 0)], 0)
    assert taken(source) == [10]
    resumed = aligner(1, source.deferred)
    add(resumed, 0, 40, 60)
    assert taken(resumed) == [40, 50, 60]
