import numpy as np
import pytest

from state.context import Context
from state.neural.forecaster import HeadwayForecaster
from state.neural.seq2seq import SdSeq2seq
from state.neural.tasks import TRIP_HEADWAYS
from state.neural.tracker import PendingCase, ResolvedCase
from state.scoring.lineup import Lineup
from state.stored.snapshots import freeze, thaw
from tests.state.neural.lines import STOPS, planted, track

NEXT_TRIP = slice(len(STOPS))


@pytest.fixture(scope="module")
def steps():
    return track(planted(200))


def models(seed=0):
    return HeadwayForecaster(SdSeq2seq(32), len(STOPS), seed=seed), Lineup(TRIP_HEADWAYS, Context())


def replay(forecaster, lineup, steps):
    """Each resolved case with the forecast that was made for it."""
    issued, results = {}, []
    for step in steps:
        if isinstance(step, PendingCase):
            issued[step.number] = forecaster.predict(step.case, lineup)
        elif forecast := issued.pop(step.pending.number, None):
            forecaster.learn(step.pending.case, forecast, step.headways_s, lineup, steps=2)
            results.append((step, forecast))
    return results


def network_rmse_s(results):
    errors = [f.cases["sd_seq2seq"][NEXT_TRIP] - resolved.headways_s[0] for resolved, f in results[-50:]]
    return np.sqrt(np.mean(np.square(errors)))


def without_categories(step):
    pending = step if isinstance(step, PendingCase) else step.pending
    demand = pending.case.inputs["demand"] * np.array([1, 0, 0, 0, 0], np.uint8)
    case = pending.case._replace(inputs=pending.case.inputs | {"demand": demand})
    blind = PendingCase(pending.number, pending.line_key, pending.pattern, case)
    return blind if step is pending else ResolvedCase(blind, step.headways_s)


def test_it_learns_a_planted_pattern_that_only_the_demand_shows(steps):
    seeing = replay(*models(), steps)
    blind = replay(*models(), map(without_categories, steps))
    assert network_rmse_s(seeing) < 100
    assert network_rmse_s(blind) > 220
    assert (seeing[0][1].model, seeing[-1][1].model) == ("usual_headway", "sd_seq2seq")
    right = [
        (f.probabilities["sd_seq2seq"][NEXT_TRIP] > 0.5) == (a.headways_s[0] == 100) for a, f in seeing[-50:]
    ]
    assert np.mean(right) > 0.9


def test_it_resumes_from_a_snapshot_with_the_same_predictions(steps):
    both = models()
    replay(*both, steps[:40])
    frozen = freeze(both, Context())
    resumed = replay(*thaw(frozen, Context()), steps[40:70])
    unbroken = replay(*both, steps[40:70])
    assert len(resumed) > 5
    np.testing.assert_equal([f for _, f in resumed], [f for _, f in unbroken])
    assert b"jax" not in frozen


def test_the_seed_decides_the_weights(steps):
    first, again, other = (replay(*models(seed), steps[:24])[-1][1].cases["sd_seq2seq"] for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_the_network_is_served_only_while_it_wins(steps):
    (forecaster, lineup), case, leaders = models(), steps[0].case, []
    forecast = forecaster.predict(case, lineup)
    for name, headway_s in {"sd_seq2seq": 400, "usual_headway": 600, "previous_trip": 900}.items():
        forecast.cases[name] = np.full(2 * len(STOPS), headway_s)
    for truth_s in (400.0, 600.0):
        for _ in range(100):
            forecaster.learn(case, forecast, np.full((2, len(STOPS)), truth_s), lineup, steps=0)
        leaders.append(forecaster.predict(case, lineup).model)
    assert leaders == ["sd_seq2seq", "usual_headway"]
