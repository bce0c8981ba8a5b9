from dataclasses import replace

import pytest

from replay.city import TINY, Simulation
from state.network import distance_m


@pytest.fixture(scope="module")
def plain():
    return Simulation(TINY)


def test_a_transfer_leaves_from_where_the_first_bus_arrived_and_soon_after():
    city = Simulation(replace(TINY, transfers=0.6))
    rides = city.true_rides.dropna(subset="token_id")
    before = rides.groupby("token_id").shift()[rides.is_transfer]
    second = rides[rides.is_transfer]
    assert len(second) > 0.05 * len(rides)
    assert (second.board_stop_id.str[:-1] == before.alight_stop_id.str[:-1]).all()
    assert (second.board_time - before.alight_time).between(45, 2_600).all()
    assert (second.route_id != before.route_id).mean() > 0.8
    assert city.true_visits.boarding_1.sum() == len(city.true_rides)


def test_an_entry_only_city_has_the_same_rides_and_no_tap_offs(plain):
    city = Simulation(replace(TINY, entry_only=True, cash_taps=False))
    assert city.taps == [tap for tap in plain.taps if tap.token and not tap.is_exit]
    assert city.true_rides.equals(plain.true_rides.assign(tapped_off=False))


def test_each_fare_box_has_its_own_clock_and_may_give_only_coordinates(plain):
    city = Simulation(replace(TINY, days=1, tap_place="coordinates", clock_offset_s=200))
    true, offsets_s = {tap.transaction_id: tap for tap in plain.taps}, {}
    for tap in city.taps:
        assert not tap.stop_id
        assert (
            distance_m((tap.latitude, tap.longitude), city.network.position(true[tap.transaction_id].stop_id))
            < 70
        )
        offsets_s.setdefault(tap.vehicle_id, set()).add(tap.time - true[tap.transaction_id].time)
    assert {len(found) for found in offsets_s.values()} == {1}
    assert 60 < max(abs(found.pop()) for found in offsets_s.values()) < 220
