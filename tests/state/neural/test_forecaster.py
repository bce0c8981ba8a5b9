import numpy as np
import pytest

from state.context import Context
from state.neural.forecaster import HeadwayForecaster
from state.neural.seq2seq import SdSeq2seq
from state.neural.tracker import OpenCase, ResolvedCase
from state.stored.snapshots import freeze, thaw
from tests.state.neural.lines import STOPS, planted, track


@pytest.fixture(scope="module")
def steps():
    return track(planted(200))


def replay(forecaster, steps, issued=None):
    """Each answer with the forecast that was made for it."""
    issued, results = issued or {}, []
    for step in steps:
        if isinstance(step, OpenCase):
            issued[step.number] = forecaster.predict(step.case)
        elif forecast := issued.pop(step.question.number, None):
            forecaster.learn(step.question.case, forecast, step.headways_s, steps=2)
            results.append((step, forecast))
    return results


def network_rmse_s(results):
    return np.sqrt(np.mean([(f.headways_s[0, 0] - answer.headways_s[0]) ** 2 for answer, f in results[-50:]]))


def without_categories(step):
    question = step if isinstance(step, OpenCase) else step.question
    demand = question.case.inputs["demand"] * np.array([1, 0, 0, 0, 0], np.uint8)
    case = question.case._replace(inputs=question.case.inputs | {"demand": demand})
    blind = OpenCase(question.number, question.line_key, question.pattern, case)
    return blind if step is question else ResolvedCase(blind, step.headways_s)


def test_it_learns_a_planted_pattern_that_only_the_demand_shows(steps):
    seeing = replay(HeadwayForecaster(SdSeq2seq(32), len(STOPS)), steps)
    blind = replay(HeadwayForecaster(SdSeq2seq(32), len(STOPS)), map(without_categories, steps))
    assert network_rmse_s(seeing) < 100
    assert network_rmse_s(blind) > 220
    assert (seeing[0][1].served, seeing[-1][1].served) == (1, 0)
    right = [(f.probabilities[0, 0] > 0.5) == (a.headways_s[0] == 100) for a, f in seeing[-50:]]
    assert np.mean(right) > 0.9


def test_it_resumes_from_a_snapshot_with_the_same_predictions(steps):
    forecaster = HeadwayForecaster(SdSeq2seq(32), len(STOPS))
    replay(forecaster, steps[:40])
    frozen = freeze(forecaster, Context())
    resumed = replay(thaw(frozen, Context()), steps[40:70])
    unbroken = replay(forecaster, steps[40:70])
    assert len(resumed) > 5
    np.testing.assert_equal([f for _, f in resumed], [f for _, f in unbroken])
    assert b"jax" not in frozen


def test_the_seed_decides_the_weights(steps):
    first, again, other = (
        replay(HeadwayForecaster(SdSeq2seq(32), len(STOPS), seed), steps[:24])[-1][1].headways_s
        for seed in (1, 1, 2)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_the_network_is_served_only_while_it_wins(steps):
    forecaster, case = HeadwayForecaster(SdSeq2seq(32), len(STOPS)), steps[0].case
    forecast = forecaster.predict(case)
    forecast = forecast._replace(headways_s=np.ones_like(forecast.headways_s) * [[[400]], [[600]], [[900]]])
    leaders = []
    for truth_s in (400.0, 600.0):
        for _ in range(40):
            forecaster.learn(case, forecast, np.full((2, len(STOPS)), truth_s), steps=0)
        leaders.append(forecaster.leader())
    assert leaders == ["sd_seq2seq", "usual_headway"]
