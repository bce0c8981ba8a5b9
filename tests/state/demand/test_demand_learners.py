import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from state.arrays import NEW_ROW
from state.context import Context
from state.demand.arima import Arima
from state.demand.cadence import Cadence, grain_of
from state.demand.drift import LevelDrift
from state.demand.ensemble import Ensemble
from state.demand.features import GUESSES, DemandHistory
from state.demand.outages import OutageJudge
from state.demand.pooled_lift import PooledLift
from state.demand.seasons import Slot
from state.learning.seasonal_mean import SeasonalMean
from tests.support import check_learner


def with_zones(learner, zones):
    learner.take(np.full(zones, NEW_ROW))
    return learner


@given(st.lists(st.integers(0, 1000), min_size=1, max_size=12))
def test_the_poisson_rates_equal_the_papers_formulas(weeks):
    plain, weighted = SeasonalMean(1, 0.0, series=1), SeasonalMean(1, 0.4, series=1)
    for count in weeks:
        plain.learn(0, np.array([float(count)]))
        weighted.learn(0, np.array([float(count)]))
    weights = [0.4 * 0.6 ** (back - 1) for back in range(len(weeks), 0, -1)]
    assert plain.predict([0]).item() == pytest.approx(np.mean(weeks), abs=0.01)
    assert weighted.predict([0]).item() == pytest.approx(np.average(weeks, weights=weights), abs=0.01)


def test_the_ensemble_weighs_by_the_last_four_periods():
    def case(poisson, weighted_poisson, arima):
        said = {"poisson": poisson, "weighted_poisson": weighted_poisson, "arima": arima}
        return {name: np.array([value]) for name, value in (said | {"zone": 0, "horizon": 0}).items()}

    model = with_zones(Ensemble(Context(), 1), 1)
    for members in [[0.0, 0.0, 0.0]] * 3 + [[9.0, 0.0, 30.0]] * 4:
        model.learn_many(case(*members), np.array([9.0]))
    expected = np.average([20, 30, 70], weights=[1, 1 - 9 / 10, 1 - 21 / 40])
    assert model.predict_many(case(20.0, 30.0, 70.0)).item() == pytest.approx(expected)


@given(st.lists(st.sampled_from([0, 1, 50, 10**9]), min_size=1, max_size=60))
def test_arima_is_never_negative_or_infinite(counts):
    arima = Arima()
    for count in counts:
        arima.learn(count)
    assert all(0 <= count < np.inf for count in arima.predict(4))


def test_arima_learns_an_alternating_series():
    arima = Arima()
    for count in [10, 40] * 200:
        arima.learn(count)
    assert arima.predict(2) == pytest.approx([10, 40], rel=0.1)


def test_the_served_model_finds_the_good_guess_and_its_interval_holds_80_percent():
    random, model = np.random.default_rng(0), with_zones(PooledLift(Context(), 48), 20)
    errors, holds = [], []
    for _ in range(500):
        rates = random.uniform(30, 200, 20)
        cases = dict.fromkeys(GUESSES, rates * random.uniform(0.5, 1.5, 20)) | {"usual": rates}
        cases |= {"zone": np.arange(20), "horizon": np.zeros(20, int)}
        (median, low, high, _), counts = model.predict_many(cases), random.poisson(rates).astype(float)
        errors.append(np.abs(median - rates).mean())
        holds.append((low <= counts) & (counts <= high))
        said = {"pooled_lift": median, "pooled_lift.low": low, "pooled_lift.high": high}
        model.learn_many(cases | said, counts)
    assert errors[0] > 15
    assert np.mean(errors[250:]) < 2
    assert np.mean(holds[250:]) == pytest.approx(0.8, abs=0.03)


def test_one_odd_night_is_no_drift():
    drift = LevelDrift(window_periods=24)
    periods = [(1000, 1000)] * 12 + [(500, 50)] * 14 + [(1000, 1000)] * 12
    assert [drift.learn(total, expected) for total, expected in periods] == [None] * len(periods)


def test_a_stray_row_does_not_end_an_hourly_cadence_but_finer_counts_do():
    cadence = Cadence()
    for second in [3599] * 5 + [1234] + [3599] * 20:
        cadence.learn(grain_of(second))
    assert cadence.grain_s == 3600
    for second in [1799, 3599] * 12:
        cadence.learn(grain_of(second))
    assert cadence.grain_s == 1800


def test_a_weekly_day_of_rest_becomes_routine_on_its_third_time():
    judge, verdicts = OutageJudge(steps_per_period=1), []
    for day in range(28):
        rests = day % 7 == 6
        verdicts.append(judge.is_outage(Slot(0, 0, day % 7), [] if rests else [0], 0 if rests else 99, 99))
    assert [day for day, is_outage in enumerate(verdicts) if is_outage] == [6, 13]


def test_the_history_passes_the_generic_checks():
    random = np.random.default_rng(0)
    examples = [(Slot(n % 4, n % 8, n % 28), random.poisson(30, 3).astype(float)) for n in range(56)]
    check_learner(
        lambda: with_zones(DemandHistory(4), 3),
        examples,
        lambda model, example: model.guesses([example[0]]),
        lambda model, example: model.learn(*example),
    )
