import numpy as np
import pytest

from state.calendar import DAY_S
from state.context import Context
from state.events import Tap
from state.metro.card_histories import NO_GUESS, CardHistories
from state.metro.gates import MAX_CATEGORIES, MAX_STATIONS, Gates
from state.metro.settings import MetroSettings
from state.outbox import Outbox
from tests.support import check_learner


def enter(time, station, card=b"a", **fields):
    return Tap(time, False, station, card, mode="metro", **fields)


def leave(time, station, card=b"a", **fields):
    return Tap(time, True, station, card, mode="metro", **fields)


def window_of(taps, until=1200, known="ABC", start=0):
    gates, out = Gates(Context()), Outbox()
    gates._exit_seen_at = 0.0  # it has exit gates
    for tap in taps:
        gates.tap(tap, frozenset(known), start, out)
    return gates.close_window(until, out), out.counts, gates


@pytest.mark.parametrize(
    ("taps", "oddities", "trips", "inside"),
    [
        ([enter(0, "A"), leave(500, "B")], [], 1, 0),
        ([enter(0, "A"), leave(500, "B"), enter(510, "B"), leave(520, "B")], ["exit_at_same_station"], 1, 0),
        ([enter(0, "A"), leave(500, "?")], ["unknown_station"], 0, 0),
        ([leave(500, "B")], ["exit_without_entry"], 0, 0),
        ([enter(0, "A"), enter(3, "A"), leave(500, "B")], ["double_tap"], 1, 0),
        ([enter(0, "A"), leave(500, "B"), leave(502, "B")], ["double_tap"], 1, 0),
        ([enter(0, "A"), enter(900, "C")], ["entry_without_exit"], 0, 1),
        ([enter(0, "A"), leave(7300, "B")], ["entry_without_exit", "exit_without_entry"], 0, 0),
        ([enter(900, "A"), leave(500, "B")], ["exit_without_entry"], 0, 1),
        ([enter(0, "A", b"")], ["tap_without_card"], 0, 0),
        ([enter(0, "A", b"", transaction_id="7"), leave(500, "B", b"", transaction_id="7")], [], 1, 0),
    ],
)
def test_odd_taps_are_counted(taps, oddities, trips, inside):
    seen, counts, _ = window_of(taps)
    assert counts == {f"metro_{name}": 1 for name in oddities}
    assert (len(seen.destination), len(seen.inside.time)) == (trips, inside)


def test_every_rider_through_a_gate_counts_once():
    cash = [enter(5, "A", b""), enter(5, "A", b"")]
    seen, _, _ = window_of([enter(0, "A", riders=3), enter(2, "A", riders=3), *cash, leave(9, "B", b"other")])
    assert (seen.entries.tolist(), seen.exits.tolist()) == ([5, 0], [0, 1])


def test_a_late_trip_is_learned_but_not_counted_in_the_wrong_window():
    seen, counts, _ = window_of([enter(0, "A"), leave(500, "B")], until=2400, start=1200)
    assert (seen.entries.sum(), seen.exits.sum(), seen.exit_time.tolist()) == (0, 0, [500])
    assert counts == {"metro_tap_after_its_window": 2}


def test_a_rider_who_never_taps_out_expires():
    seen, counts, _ = window_of([enter(0, "A"), enter(0, "A", b"")], until=8400)
    assert (len(seen.inside.time), len(seen.anonymous.time), counts["metro_entry_without_exit"]) == (0, 0, 1)


def test_endless_new_stations_and_categories_are_capped():
    taps = [enter(0, f"s{n}", b"%d" % n, rider_category=f"c{n}") for n in range(MAX_STATIONS + 5)]
    seen, counts, gates = window_of(taps, known="")
    assert (len(gates.stations), counts) == (MAX_STATIONS, {"metro_too_many_stations": 5})
    assert len(gates.categories) == seen.inside.category.max() == MAX_CATEGORIES - 1


def test_the_guess_is_the_commonest_destination_from_that_station():
    habits = CardHistories(MetroSettings())
    for origin, destination in [(1, 2), (1, 2), (1, 3), (3, 4), (3, 5)]:
        habits.learn(b"a", 0, origin, destination)
    assert [habits.guess(b"a", origin)[0] for origin in (1, 3, 5)] == [2, 5, 3]


def test_trust_is_earned_only_by_beating_chance():
    habits, kinds = CardHistories(MetroSettings()), np.repeat([0, 1], 1000)
    hits = np.concatenate([np.arange(1000) < 200, np.arange(1000) < 600]).astype(float)
    habits.judge(kinds, hits, np.full(2000, 0.2))
    assert habits.trust(np.array([0, 1, 2])) == pytest.approx([0, 0.5, 0], abs=0.01)


def test_idle_and_surplus_cards_are_forgotten():
    habits = CardHistories(MetroSettings(max_cards=2, card_idle_days=1))
    for time, card in enumerate([b"a", b"b", b"c", b"a"]):
        habits.learn(card, time, 1, 2)
    habits.expire(10)
    assert [habits.guess(card, 1)[0] for card in (b"a", b"b", b"c")] == [2, NO_GUESS, 2]
    habits.expire(DAY_S + 2.5)
    assert [habits.guess(card, 1)[0] for card in (b"a", b"c")] == [2, NO_GUESS]


def test_habits_pass_the_checks_for_every_learner():
    trips = [(b"%d" % (n % 5), n % 3, n % 7) for n in range(100)]
    check_learner(
        lambda: CardHistories(MetroSettings()),
        trips,
        lambda habits, trip: habits.guess(*trip[:2]),
        lambda habits, trip: habits.learn(trip[0], 0.0, *trip[1:]),
    )
