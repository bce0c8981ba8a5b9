import random

import pytest

from state.calendar import DAY_S
from state.context import Context
from state.events import Tap
from state.outbox import Outbox
from state.riders import volumes
from state.riders.bus import MAX_ABOARD
from state.riders.commuters import Commuters
from state.riders.rides import Rides
from state.riders.stop_demand import StopDemand
from state.stored.snapshots import freeze


class Chain:
    """The three stages, with no engine between them."""

    def __init__(self):
        self.context, self.out = Context(), Outbox()
        self.stages = self.commuters, self.rides, _ = [
            kind(self.context) for kind in (Commuters, Rides, StopDemand)
        ]

    def step(self, now, taps):
        self.out.sent = [(0, now - 1, tap) for tap in taps]
        for stage in self.stages:
            items = [item for item in self.out.sent if type(item[2]) in stage.routes(self.context)]
            self.out.sent = []
            if items:
                stage.on_messages(items, self.out)
            self.out.now = now
            stage.on_tick(self.out)
            stage.on_frame_end(self.out)


@pytest.mark.parametrize("seed", range(3))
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
        chain.step(now, taps)
    chain.step(3 * DAY_S, [])
    for record in chain.out.records("alightings"):
        assert 0 <= record["probability"] <= sum(record["probabilities"]) <= 1.01
        assert record["arrival_times"] == sorted(record["arrival_times"])
    for record in chain.out.records("buses"):
        assert sorted([record["aboard"] + 0.11, *record["loads"], 0], reverse=True)[1:-1] == record["loads"]
    for record in chain.out.records("stop_demand"):
        assert all(0 <= low <= high for low, high in zip(record["lows"], record["highs"], strict=True))
    assert all(chain.out.records(topic) for topic in ("alightings", "buses", "stop_demand"))
    assert not (chain.commuters.waiting or len(chain.rides.ledger) or chain.rides.running.buses)


def test_a_bus_that_nobody_leaves_has_a_bounded_number_of_riders():
    chain = Chain()
    chain.step(DAY_S, [Tap(DAY_S - 1, False, "a", route_id="1", vehicle_id="v")] * (MAX_ABOARD + 50))
    assert len(chain.rides.running.buses["v"].posteriors) == MAX_ABOARD


def test_state_levels_off_under_endless_new_ids(monkeypatch):
    monkeypatch.setattr(volumes, "MAX_STOPS", 50)
    chain, sizes = Chain(), []
    for day in range(1, 241):
        now, name = day * DAY_S, f"{day:03}"
        ids = (name.encode(), name, name, name, name, name, "", name)
        chain.step(now, [Tap(now - 1, False, f"a{name}", *ids), Tap(now - 1, True, f"b{name}", *ids)])
        if day % 120 == 0:
            sizes.append(len(freeze(chain.stages, chain.context)))
    assert sizes[1] < sizes[0] * 1.05
