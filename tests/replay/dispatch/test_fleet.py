import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from replay.dispatch.demand import Alighting, Demand, Forecast
from replay.dispatch.fleet import Fleet
from replay.dispatch.staging import Order
from replay.dispatch.study import PERFECT, PROACTIVE, REACTIVE, STAND_BY, STRATEGIES, Service, Study


def outcome(strategy, alightings, forecasts=(), vehicles=1, **service):
    return Study(Demand(alightings, list(forecasts)), Service(**service)).outcome(strategy, vehicles)


def test_a_busy_vehicle_finishes_its_drop_off_and_serves_the_oldest_rider_first():
    riders = [Alighting(0, "A"), Alighting(10, "B"), Alighting(20, "A")]
    found = outcome(REACTIVE, riders)
    assert found.mean_wait_s == (120 + 350 + 580) / 3
    assert found.p95_wait_s == pytest.approx(350 + 0.9 * 230)
    assert (found.utilisation, found.empty_trips, found.wasted_trips) == (0.5, 3, 0)


@pytest.mark.parametrize(("issued_at", "wait_s"), [(0, 0), (950, 70), (1001, 120)])
def test_a_forecast_helps_only_from_when_it_was_issued(issued_at, wait_s):
    forecast = Forecast(issued_at, 1000, "A", 0.9)
    assert outcome(PROACTIVE, [Alighting(1000, "A")], [forecast]).mean_wait_s == wait_s


@pytest.mark.parametrize(("expiry_s", "wait_s"), [(60, 0), (900, 120)])
def test_expiry_frees_a_vehicle_from_a_rider_who_never_came(expiry_s, wait_s):
    forecasts = [Forecast(0, 1000, "A", 1.0), Forecast(0, 1400, "B", 1.0)]
    found = outcome(PROACTIVE, [Alighting(1400, "B")], forecasts, expiry_s=expiry_s)
    assert found.mean_wait_s == wait_s
    assert found.wasted_trips >= 1


def test_unlikely_riders_add_up_to_a_vehicle():
    def wait_s(parties):
        forecasts = [Forecast(0, 1000, "A", 0.05) for _ in range(parties)]
        return outcome(PROACTIVE, [Alighting(1000, "A")], forecasts).mean_wait_s

    assert (wait_s(1), wait_s(4)) == (120, 0)


def test_riders_off_one_bus_share_a_vehicle():
    riders = [Alighting(1000, "A"), Alighting(1010, "A", riders=2), Alighting(1015, "A")]
    found = Fleet(1, capacity=3, travel_s=120).serve(riders, [Order(0, "A", 1)])
    assert found.mean_wait_s == (1010 + 240 - 1015) / 4


def test_standing_by_needs_no_forecast():
    assert outcome(STAND_BY, [Alighting(0, "A"), Alighting(1000, "A")]).mean_wait_s == 60


def test_the_night_does_not_count_against_utilisation():
    assert outcome(REACTIVE, [Alighting(0, "A"), Alighting(86_400, "A")]).utilisation == 0.5


def test_the_smallest_fleet_is_found_between_the_sizes_tried():
    study = Study(Demand([Alighting(1000, "A", riders=7)], []), Service())
    assert study.smallest_fleet(PERFECT, [2, 20], "mean_wait_s", 0) == 7
    assert study.smallest_fleet(REACTIVE, [2, 20], "mean_wait_s", 30) is None


times, stops = st.integers(0, 3000), st.sampled_from("ABC")


@settings(derandomize=True, max_examples=100, deadline=None)
@given(
    st.lists(st.builds(Alighting, times, stops, st.integers(1, 3)), min_size=1, max_size=25).map(sorted),
    st.lists(st.builds(Forecast, times, times, stops, st.floats(0, 1)), max_size=25),
    st.integers(1, 6),
)
def test_everyone_is_served_and_plenty_of_vehicles_meet_the_papers_limits(riders, forecasts, vehicles):
    study = Study(Demand(riders, forecasts), Service())
    for strategy in STRATEGIES:
        found = study.outcome(strategy, vehicles)
        assert 0 < found.utilisation <= 0.5
        assert 0 <= found.empty_trips - found.wasted_trips - sum(rider.riders for rider in riders) <= vehicles
    waits_s = {strategy: study.outcome(strategy, 200).mean_wait_s for strategy in STRATEGIES}
    assert waits_s[PERFECT] == 0 <= waits_s[PROACTIVE] <= waits_s[REACTIVE] == 120
