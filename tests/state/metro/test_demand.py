import numpy as np
import pytest

from state.calendar import Calendar
from state.metro.cases import Cases, cases_of
from state.metro.demand import MetroDemand
from state.metro.forest import Forest
from state.metro.history import CountHistory
from state.metro.linear import Arima, Ridge, StationRidge, Usual
from state.metro.pool import Pool
from state.metro.windows import Windows
from tests.support import check_learner

# Windows of four hours keep these weeks short. The first is on a Monday.
PERIOD_S, MONDAY = 4 * 3600, 4 * 6


def lesson(rng, rule, rows=60):
    cases = Cases(
        np.full(rows, 100.0),
        np.full(rows, 10.0),
        np.ones(rows),
        *rng.normal(size=(2, rows, 6)),
        np.arange(rows),
    )
    return cases, cases.usual + cases.scale * rule(cases)


@pytest.mark.parametrize(
    ("member", "rule"),
    [
        (Ridge, lambda cases: cases.features[:, 0] - cases.features[:, 3]),
        (Arima, lambda cases: 0.6 * cases.lags[:, -1] + 0.3 * cases.lags[:, 0]),
        (Forest, lambda cases: np.abs(cases.features[:, 1])),
    ],
)
def test_each_member_learns_its_kind_of_rule(member, rule):
    rng, learner = np.random.default_rng(0), member()
    for _ in range(80):
        learner.learn(*lesson(rng, rule))
    cases, truth = lesson(rng, rule, 500)
    assert np.mean((learner.predict(cases) - truth) ** 2) < 0.3 * truth.var()


@pytest.mark.parametrize("member", [Ridge, StationRidge, Arima, Forest])
def test_members_pass_the_checks_for_every_learner(member):
    rng = np.random.default_rng(1)
    lessons = [lesson(rng, lambda cases: cases.features[:, 0], rows=4) for _ in range(180)]
    check_learner(member, lessons, lambda m, one: m.predict(one[0]), lambda m, one: m.learn(*one))


def test_each_station_learns_its_own_departure_from_the_shared_weights():
    rng, shared, own = np.random.default_rng(3), Ridge(), StationRidge()
    for _ in range(90):
        cases, _ = lesson(rng, lambda cases: 0)
        cases = cases._replace(features=8 * cases.features)
        truth = cases.usual + cases.scale * cases.features[:, 0] * (-1.0) ** cases.series / 2
        errors = [np.mean((ridge.predict(cases) - truth) ** 2) for ridge in (shared, own)]
        shared.learn(cases, truth)
        own.learn(cases, truth)
    assert errors[1] < 0.1 * errors[0]


class Fixed:
    def __init__(self, near, far):
        self.near, self.far = near, far

    def predict(self, cases):
        return np.where(cases.ahead == 1, self.near, self.far)

    def learn(self, cases, truth):
        pass


def test_each_horizon_serves_the_member_that_has_erred_least():
    pool = Pool({"calendar": Usual(), "near": Fixed(50.0, -9.0), "far": Fixed(np.nan, 50.0)})
    cases = cases_of(np.full((6, 1), 10.0), np.zeros((6, 1)), [np.zeros((1, 1))])
    first = pool.forecast(0, cases, np.ones((6, 1), bool))
    assert first[:, [0, 5], 0].tolist() == [[10, 10], [10, 10], [50, 0], [10, 50]]
    for number in range(6):
        pool.learn(number, np.array([50.0]))
    assert pool.chosen() == ["near"] + ["far"] * 5
    assert (pool.forecast(6, cases, np.ones((6, 1), bool))[0] == 50).all()


def test_rare_riders_do_not_bias_the_forest_upwards():
    rng, pool = np.random.default_rng(4), Pool({"forest": Forest()})
    cases = cases_of(np.tile([0.0, 0.2], (6, 20)), np.zeros((6, 40)), [np.zeros((1, 40))])
    for number in range(60):
        served = pool.forecast(number, cases, np.ones((6, 40), bool))[0]
        pool.learn(number, rng.poisson([0.05, 0.2] * 20).astype(float))
    assert served[0, :2] == pytest.approx([0.05, 0.2], abs=0.08)


def test_the_calendar_keeps_weekdays_and_weekends_apart():
    history = CountHistory(Windows(Calendar(), 0, PERIOD_S), 1)
    for day, count in enumerate([10, 20, 30, 40, 50, 2, 4]):
        history.add(MONDAY + 6 * day + 2, np.array([float(count)]))
    assert history.usual([MONDAY + 6 * 7 + 2, MONDAY + 6 * 12 + 2]).ravel().tolist() == [30, 3]


def test_windows_keep_the_local_clock_across_a_clock_change():
    calendar = Calendar("Europe/Zurich")
    windows = Windows(calendar, 1711600000)
    eight = [calendar.service_origin(day) + 8 * 3600 for day in ("2024-03-30", "2024-03-31")]
    before, after = map(windows.number, eight)
    assert (after - before, windows.slot(after), windows.hour(after)) == (69, windows.slot(before), 8)


def run(demand, flows_at, windows, delay=2):
    demand.widen(4)
    for number in range(MONDAY, MONDAY + windows):
        demand.forecast(number)
        demand.learn_gates(number, np.array([sum(flows_at(number)), 0, 0, 0]), np.zeros(4))
        if number - delay >= MONDAY:
            demand.pairs.numbers(np.zeros(3, int), np.array([1, 2, 3]))
            demand.learn_flows(number - delay, np.array(flows_at(number - delay), float))
        demand.give_up(number, number - delay)
    return demand.forecast(MONDAY + windows)


def test_entries_move_a_forecast_before_their_flows_are_known():
    level = np.random.default_rng(2).choice([1.0, 2.0], 100).repeat(6)

    def forecast_after(last_level):
        level[MONDAY + 6 * 17 :] = last_level
        demand = MetroDemand(Windows(Calendar(), 0, PERIOD_S), busy_pairs=2)
        answers = run(demand, lambda number: level[number] * np.array([600, 300, 100]), 6 * 17 + 2).flows[
            1:, 0, 0
        ]
        return dict(zip(demand.pool.members, answers, strict=True))

    busy, quiet = forecast_after(2.0), forecast_after(1.0)
    assert busy["ridge"] > 1.4 * quiet["ridge"]
    assert busy["arima"] == quiet["arima"]


def test_a_thin_pair_takes_its_share_of_the_entries():
    demand = MetroDemand(Windows(Calendar(), 0, PERIOD_S), busy_pairs=2)
    forecast = run(demand, lambda _: [60, 30, 10], 24)
    assert forecast.busy.tolist() == [0, 1]
    assert forecast.entries[0, 0] * demand.destinations(MONDAY + 24) == pytest.approx([60, 30, 10], rel=0.02)


def test_a_pair_that_grows_takes_a_place_and_none_of_its_past():
    demand = MetroDemand(Windows(Calendar(), 0, PERIOD_S), busy_pairs=2)
    forecast = run(demand, lambda number: [60, 5, 0 if number < MONDAY + 12 else 200], 26)
    assert forecast.busy.tolist() == [0, 2]
    assert forecast.flows[1, 0] == pytest.approx([60, 200])
