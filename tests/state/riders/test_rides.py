import random

import pytest

from state.calendar import DAY_S
from state.events import Tap
from state.riders import volumes
from state.riders.commuters import Commuters
from state.riders.rides import Rides
from state.riders.scratch import MAX_ABOARD
from state.stored.snapshots import freeze
from tests.state.riders.chain import Chain


@pytest.mark.parametrize("seed", range(2))
def test_senseless_taps_give_sound_records_and_leave_nothing_open(seed):
    pick, chain = random.Random(seed).choice, Chain()
    for now in range(DAY_S, DAY_S + 6 * 3600, 120):
        taps = [
            Tap(
                now - pick([1, 1, 1, 1, 500, 20_000]),
                pick([False, True]),
                pick("abcdefghij"),
                pick([b"", b"p", b"q", b"r", b"s"]),
                pick(["", "t", f"{now}"]),
                *(
                    pick(["", "1", "2"]),
                    "",
                    pick(["", "v", "w"]),
                    pick(["", "x", "y"]),
                    "",
                    pick("ABCDEFGHI"),
                ),
                pick([1, 1, 1, 900]),
            )
            for _ in range(6)
        ]
        chain.step(taps, now=now - 1, tick=now)
    chain.step(tick=3 * DAY_S)
    for record in chain.records("alightings"):
        assert 0 <= record["probability"] <= sum(record["probabilities"]) <= 1.01
        assert record["arrival_times"] == sorted(record["arrival_times"])
    for record in chain.records("buses"):
        assert sorted([record["aboard"] + 0.11, *record["loads"], 0], reverse=True)[1:-1] == record["loads"]
    for record in chain.records("stop_demand"):
        assert all(0 <= low <= high for low, high in zip(record["lows"], record["highs"], strict=True))
    assert all(chain.records(topic) for topic in ("alightings", "buses", "stop_demand"))
    state = chain[Rides].ridership
    assert not [*chain[Commuters].cards.waiting, *state.rides, *state.live_buses(), *state.load_cases]
    assert chain[Rides].ledger.pending == chain[Rides].load_ledger.pending == state.open_rides == 0


def test_a_bus_that_nobody_leaves_has_a_bounded_number_of_riders():
    chain = Chain()
    chain.step([Tap(DAY_S - 1, False, "a", route_id="1", vehicle_id="v")] * (MAX_ABOARD + 50))
    state = chain[Rides].ridership
    (bus,) = state.buses.rows[state.buses.listed()]
    assert bus.rows == bus.aboard == MAX_ABOARD
    assert (state.rides.rows["row"][state.rides.listed()] < 0).tolist() == [True] * 50 + [False] * MAX_ABOARD


def test_state_levels_off_under_endless_new_ids(monkeypatch):
    monkeypatch.setattr(volumes, "MAX_STOPS", 50)
    chain, sizes = Chain(), []
    for day in range(1, 361):
        now, name = day * DAY_S, f"{day:03}"
        ids = (name.encode(), name, name, name, name, name, "", name)
        chain.step([Tap(now - 1, False, f"a{name}", *ids), Tap(now - 1, True, f"b{name}", *ids)], tick=now)
        if day % 10 == 0:
            sizes.append(len(freeze([chain[kind] for kind in chain.shards], chain.context)))
    assert max(sizes[-12:]) < max(sizes[:-12]) * 1.05
