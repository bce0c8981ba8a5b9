from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from state.calendar import DAY_S, HOUR_S, Calendar
from state.columns.hashing import hashes
from state.context import Context
from state.events import Tap
from state.riders import profiles
from state.riders.commuters import Commuters
from state.riders.contexts import context_at
from state.riders.paired_taps import DOUBLE_TAP, NEXT_BOARDING
from state.riders.places import id_code
from state.riders.settings import RiderSettings
from state.settings import Settings
from state.stored.snapshots import freeze
from tests.state.riders.chain import Chain

MONDAY = 4 * DAY_S
TRIPS = st.tuples(
    st.sampled_from([0x1A2B3C4D, 0x5E6F7081]), st.integers(0, 2), st.sampled_from([0x92A3B4C5, 0xD6E7F809])
)


def commuters(**options):
    return Chain(Context(Settings(riders=RiderSettings(**options))), [Commuters])


def take(chain, *taps):
    """The facts of each tap's message."""
    (sent,) = chain.step(taps).tables
    return [facts for facts in sent.table["facts"] if facts.kind != NEXT_BOARDING]


def kept(chain):
    """How many profiles and how many open tap-ons."""
    cards = chain[Commuters].cards
    return len(cards.cards.listed()), len(cards.waiting.listed())


@pytest.mark.parametrize(
    ("hour", "context"), [(5.99, 3), (6, 0), (10.49, 0), (10.5, 1), (15.99, 1), (16, 2), (19.99, 2), (20, 3)]
)
def test_contexts_follow_the_papers_hours(hour, context):
    assert context_at(Calendar(), MONDAY + hour * HOUR_S) == context
    assert context_at(Calendar(), MONDAY + 5 * DAY_S + hour * HOUR_S) == context + 4


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.lists(TRIPS, max_size=30))
def test_a_profile_counts_each_distinct_trip(rides):
    trips, size = np.zeros(profiles.MAX_TRIPS, profiles.TRIP), 0
    for at, (board, context, alight) in enumerate(rides):
        size = profiles.with_boarding(trips, size, board, context, at)
        size = profiles.with_ride(trips, size, board, context, alight, at)
    assert {trip[:3]: trip[3] for trip in trips[:size].tolist()} == Counter(rides)


def test_a_profile_stays_small_and_keeps_the_habit():
    trips, size = np.zeros(profiles.MAX_TRIPS, profiles.TRIP), 0
    for day in range(100):
        size = profiles.with_ride(trips, size, 0x1A2B3C4D, 0, 0x5E6F7081, day)
        size = profiles.with_ride(trips, size, 0x70000000 + day, 1, 0x5E6F7081, day)
    assert size == profiles.MAX_TRIPS
    assert 16 <= trips["rides"][-2] < 32


def test_having_got_off_at_a_stop_does_not_make_a_boarding_there_regular():
    morning, noon = MONDAY + 8 * HOUR_S, MONDAY + 12 * HOUR_S
    taps = (
        Tap(morning, False, "a", b"card"),
        Tap(morning + 600, True, "b", b"card"),
        Tap(noon, False, "b", b"card"),
    )
    assert not take(commuters(), *taps)[2].is_regular


def test_a_boarding_is_regular_in_its_own_context_on_any_route():
    def boarding(day, hour, route):
        return Tap(MONDAY + day * DAY_S + hour * HOUR_S, False, "a", b"card", route_id=route)

    found = take(
        commuters(), boarding(0, 8, "1"), boarding(1, 9, "2"), boarding(1, 17, "1"), boarding(5, 8, "1")
    )
    assert [message.is_regular for message in found] == [False, True, False, False]


@pytest.mark.parametrize("swept", [False, True])
def test_idle_profiles_expire_whenever_the_sweep_comes(swept):
    stage = commuters(profile_days=10)
    take(stage, Tap(MONDAY, False, "a", b"idle"), Tap(MONDAY + 9 * DAY_S, False, "a", b"busy"))
    if swept:
        stage.step(tick=MONDAY + 14 * DAY_S)
        assert kept(stage) == (1, 0)
    idle, busy = take(stage, *(Tap(MONDAY + 14 * DAY_S, False, "a", card) for card in (b"idle", b"busy")))
    assert (idle.is_regular, busy.is_regular) == (False, True)


def test_nothing_of_an_expired_profile_is_left_in_a_snapshot():
    chain, stops = commuters(profile_days=10), [f"stop {n}" for n in range(9)]
    take(chain, *(Tap(MONDAY + n * HOUR_S, n % 2 == 1, stop, b"card") for n, stop in enumerate(stops)))
    chain.step([Tap(MONDAY + 9 * DAY_S, False, "a", b"other")])
    traces = [hashes([b"card"]).tobytes(), *(np.uint32(id_code(stop)).tobytes() for stop in stops)]
    assert all(trace in freeze(chain[Commuters], chain.context) for trace in traces)
    chain.step(tick=MONDAY + 14 * DAY_S)
    assert not any(trace in freeze(chain[Commuters], chain.context) for trace in traces)


def test_endless_new_cards_stay_within_the_cap():
    stage = commuters(max_commuters=10 * Commuters.shards)
    take(stage, *(Tap(MONDAY + n, False, "a", b"%d" % n) for n in range(100)))
    stage.step(tick=MONDAY + 900)
    again = take(stage, *(Tap(MONDAY + 900, False, "a", b"%d" % n) for n in range(100)))
    assert [n for n, facts in enumerate(again) if facts.is_regular] == [*range(90, 100)]


def test_a_tap_off_finds_its_tap_on_after_the_card_has_boarded_again():
    first, second, off_first, off_second = take(
        commuters(),
        Tap(0, False, "a", b"card", route_id="1", vehicle_id="v"),
        Tap(600, False, "b", b"card", route_id="2", vehicle_id="w"),
        Tap(600, True, "b", b"card", vehicle_id="v"),
        Tap(900, True, "c", b"card"),
    )
    assert (off_first.ride, off_first.route_code) == (first.ride, id_code("1"))
    assert (off_second.ride, off_second.route_code) == (second.ride, id_code("2"))


@pytest.mark.parametrize(("at", "vehicle"), [(600, "another"), (4 * HOUR_S, "v")])
def test_a_tap_off_on_another_bus_or_hours_later_is_not_paired(at, vehicle):
    taps = Tap(0, False, "a", b"card", vehicle_id="v"), Tap(at, True, "b", b"card", vehicle_id=vehicle)
    assert take(commuters(), *taps)[1].ride == 0


def test_a_ride_without_a_card_is_paired_by_its_transaction():
    stage = commuters()
    on, off = take(stage, Tap(0, False, "a", transaction_id="t"), Tap(300, True, "b", transaction_id="t"))
    assert on.ride == off.ride != 0
    assert kept(stage) == (0, 0)


def test_double_taps_are_told_from_rides():
    taps = [
        Tap(at, is_exit, stop, b"card")
        for at, is_exit, stop in [(0, 0, "a"), (5, 0, "a"), (300, 1, "b"), (304, 1, "b")]
    ]
    assert [message.kind == DOUBLE_TAP for message in take(commuters(), *taps)] == [False, True, False, True]
