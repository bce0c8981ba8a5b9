import math

import pytest

from replay.dispatch.demand import Alighting, busiest_stops, gather_demand
from state.errors import RidecastError
from state.events import Tap


def record(issued_at, **chances):
    return {
        "id": "r1",
        "issued_at": issued_at,
        "transaction_id": "t1",
        "riders": 1,
        "stop_ids": list(chances),
        "probabilities": list(chances.values()),
        "arrival_times": [500 + 100 * "ABC".index(stop_id) for stop_id in chances],
    }


def test_a_revision_and_then_the_tap_off_withdraw_a_forecast():
    taps = [Tap(0, False, "X", b"card", "t1"), Tap(700, True, "C", b"card")]
    demand = gather_demand(taps, [record(0, A=0.6, B=0.3), record(510, B=0.8, C=0.2)], {"B"})
    spans = [(f.issued_at, f.withdrawn_at, f.due_at, f.probability) for f in demand.forecasts]
    assert spans == [(0, 510, 600, 0.3), (510, 700, 600, 0.8)]
    assert demand.alightings == []


def test_a_missed_tap_off_leaves_the_forecast_to_expire():
    (forecast,) = gather_demand([Tap(0, False, "X", b"card", "t1")], [record(0, A=1)], {"A"}).forecasts
    assert forecast.withdrawn_at == math.inf


def test_a_double_tap_is_one_rider_but_two_cash_fares_are_two():
    taps = [
        Tap(0, True, "A", b"card", riders=2),
        Tap(2, True, "A", b"card"),
        Tap(3, True, "A"),
        Tap(3, True, "A"),
    ]
    assert gather_demand(taps, [], {"A"}).alightings == [Alighting(0, "A", 2), *[Alighting(3, "A")] * 2]


def test_the_busiest_stops_go_by_tap_offs():
    taps = [Tap(0, True, stop_id) for stop_id in "CBBA"] + [Tap(0, False, "D")] * 5
    assert busiest_stops(taps, 2) == ["B", "A"]


@pytest.mark.parametrize("damage", [{"probabilities": None}, {"probabilities": [7]}, {"arrival_times": []}])
def test_a_damaged_record_is_named(damage):
    with pytest.raises(RidecastError, match="'r1'"):
        gather_demand([], [record(0, A=1) | damage], {"A"})
