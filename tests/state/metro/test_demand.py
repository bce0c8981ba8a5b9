import numpy as np
import pytest

from state.calendar import Calendar
from state.context import Context
from state.metro.count_forecaster import CountForecaster, served
from state.metro.count_history import CountHistory
from state.metro.demand import MetroDemand
from state.metro.models import DepartureForest, HorizonRidge
from state.metro.settings import MetroSettings
from state.metro.tasks import EXITS
from state.metro.windows import Windows
from state.settings import Settings
from tests.support import check_learner

# Windows of four hours keep these weeks short. The first is on a Monday.
PERIOD_S, MONDAY = 4 * 3600, 4 * 6
TWO_PAIRS = Context(Settings(metro=MetroSettings(busy_pairs=2)))
EXTRAS, LAGS = ("a", "b", "c"), ("lag_2", "lag_1")


def lesson(rng, rule, rows=60, extra=10):
    cases = {"usual": np.full(rows, 99.0), "windows_ahead": np.ones(rows), "station": np.arange(rows)}
    cases |= {name: extra * rng.normal(size=rows) for name in EXTRAS}
    cases |= {name: rng.normal(size=rows) for name in LAGS}
    return cases, cases["usual"] + rule(cases)


@pytest.mark.parametrize(
    ("model", "rule"),
    [
        (HorizonRidge(EXTRAS, LAGS), lambda cases: cases["a"] - cases["c"]),
        (HorizonRidge((), LAGS), lambda cases: 6 * cases["lag_1"] + 3 * cases["lag_2"]),
        (DepartureForest(EXTRAS, LAGS), lambda cases: np.abs(cases["b"])),
    ],
)
def test_each_model_learns_its_kind_of_rule(model, rule):
    rng = np.random.default_rng(0)
    for _ in range(80):
        model.learn_many(*lesson(rng, rule))
    cases, truth = lesson(rng, rule, 500)
    assert np.mean((model.predict_many(cases) - truth) ** 2) < 0.3 * truth.var()


@pytest.mark.parametrize(
    "make", [lambda: HorizonRidge(EXTRAS, LAGS, by_station=True), lambda: DepartureForest(EXTRAS, LAGS)]
)
def test_models_pass_the_checks_for_every_learner(make):
    rng = np.random.default_rng(1)
    lessons = [lesson(rng, lambda cases: cases["a"], rows=4) for _ in range(180)]
    check_learner(make, lessons, lambda m, one: m.predict_many(one[0]), lambda m, one: m.learn_many(*one))


def test_each_station_learns_its_own_departure_from_the_shared_weights():
    rng, ridges = (
        np.random.default_rng(3),
        [HorizonRidge(EXTRAS, LAGS, by_station=own) for own in (False, True)],
    )
    for _ in range(90):
        cases, truth = lesson(rng, lambda cases: cases["a"] * (-1.0) ** cases["station"] / 4, extra=80)
        errors = [np.mean((ridge.predict_many(cases) - truth) ** 2) for ridge in ridges]
        for ridge in ridges:
            ridge.learn_many(cases, truth)
    assert errors[1] < 0.1 * errors[0]


def test_each_horizon_serves_the_model_that_has_erred_least():
    forecaster, columns = CountForecaster(EXITS, Context()), dict.fromkeys(EXITS.roster.features, 0.0)
    # The calendar is right for the window that starts now, and the travel model two windows on.
    columns |= {"usual": np.array([[50.0], [10.0]]), "carried": np.array([[10.0], [50.0]])}
    columns["usual_or_carried"] = columns["usual_by_carried"] = columns["carried"]
    for number in range(4):
        forecast = forecaster.forecast(number, (0, 2), np.arange(1), columns, np.ones((2, 1), bool))
        forecaster.learn(number, np.array([50.0]))
    assert (forecast[0].model, forecast[2].model) == ("calendar", "pipe_corrected")
    assert served(forecast).tolist() == [[50], [50]]


def test_rare_riders_do_not_bias_the_forest_upwards():
    rng, forest = np.random.default_rng(4), DepartureForest((), ())
    cases = {"usual": np.tile([0.0, 0.2], 120), "windows_ahead": np.ones(240)}
    for _ in range(60):
        forest.learn_many(cases, rng.poisson([0.05, 0.2] * 120).astype(float))
    assert forest.predict_many(cases)[:2] == pytest.approx([0, 0.2], abs=0.05)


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
        demand = MetroDemand(TWO_PAIRS, Windows(Calendar(), 0, PERIOD_S))
        forecast = run(demand, lambda number: level[number] * np.array([600, 300, 100]), 6 * 17 + 2)
        return {name: counts[0] for name, counts in forecast.flows[0].counts.items()}

    busy, quiet = forecast_after(2.0), forecast_after(1.0)
    assert busy["ridge"] > 1.4 * quiet["ridge"]
    assert busy["arima"] == quiet["arima"]


def test_a_thin_pair_takes_its_share_of_the_entries():
    demand = MetroDemand(TWO_PAIRS, Windows(Calendar(), 0, PERIOD_S))
    forecast = run(demand, lambda _: [60, 30, 10], 24)
    assert forecast.flows[0].series.tolist() == [0, 1]
    assert served(forecast.entries)[0, 0] * demand.destinations(MONDAY + 24) == pytest.approx(
        [60, 30, 10], rel=0.02
    )


def test_a_pair_that_grows_takes_a_place_and_none_of_its_past():
    demand = MetroDemand(TWO_PAIRS, Windows(Calendar(), 0, PERIOD_S))
    forecast = run(demand, lambda number: [60, 5, 0 if number < MONDAY + 12 else 200], 26)
    assert forecast.flows[0].series.tolist() == [0, 2]
    assert forecast.flows[0].counts["calendar"] == pytest.approx([60, 200])
