import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

from state.context import Context
from state.learning.perceptron import Perceptron, encode
from state.transit.patterns import MAX_STOPS, TERMINUS, Patterns
from state.vehicles.lasso import LoadLasso
from state.vehicles.profile import HOURLY, SHARP, Profile
from tests.support import check_learner

CONTEXT = Context()
X = np.random.default_rng(0).normal(size=30_000)
INPUTS = encode([X, 1.0], len(X))


def test_perceptron_is_a_sound_learner():
    examples = [(INPUTS[n : n + 100], X[n : n + 100]) for n in range(0, 1_000, 100)]
    check_learner(
        lambda: Perceptron(2, (8, 4), (0.5,), memory=500),
        examples,
        lambda p, e: p.predict_many(e[0]),
        lambda p, e: p.learn_many(*e),
    )


def test_perceptron_finds_quantiles():
    learner = Perceptron(2, (16, 8), (0.1, 0.5, 0.9))
    for _ in range(3):
        learner.learn_many(INPUTS, X + np.random.default_rng(1).normal(size=len(X)))
    assert learner.predict_many(encode([1.0, 1.0], 1))[0] == pytest.approx([-0.28, 1, 2.28], abs=0.15)


def test_perceptron_calibrates_a_wrong_base():
    learner = Perceptron(2, (16, 8))
    for _ in range(3):
        learner.learn_many(INPUTS, np.random.default_rng(1).random(len(X)) < 0.2, base=1.0)
    assert expit(learner.predict_many(INPUTS) + 1).mean() == pytest.approx(0.2, abs=0.02)


def test_a_prediction_does_not_depend_on_the_cases_beside_it():
    inputs = np.random.default_rng(2).integers(-127, 128, (1_100, 80), np.int8)
    learner = Perceptron(80, (64, 24), (0.5,))
    for _ in range(3):
        learner.learn_many(inputs, inputs[:, 0] / 50)
    together = learner.predict_many(inputs)
    assert together.std() > 0
    assert np.array_equal(together, np.concatenate([learner.predict_many(row[None]) for row in inputs]))


def test_unknown_and_huge_inputs_are_tamed():
    assert encode([np.array([np.nan, np.inf, -1e30, 1])], 4).ravel().tolist() == [0, 127, -127, 24]


def lasso_cases(count):
    """The load is the usual 30, plus 10 for each usual headway of extra gap, plus the present surplus."""
    random = np.random.default_rng(3)
    for headway, surplus in zip(random.normal(0, 0.6, count), random.normal(0, 10, count), strict=True):
        inputs = np.zeros((1, 22), np.float32)
        inputs[0, [0, 1, 2, 3, 5, 21]] = 30, 30, 30, headway, surplus, 1
        yield np.array([0]), np.array([5]), inputs, np.array([30 + 10 * headway + surplus])


def new_lasso():
    lasso = LoadLasso(CONTEXT.calendar)
    lasso.reset(0)
    return lasso


def test_lasso_is_a_sound_learner():
    check_learner(
        new_lasso,
        lasso_cases(20),
        lambda m, e: m.predict_many(*e[:3]),
        lambda m, e: m.learn_many(*e),
        CONTEXT,
    )


def test_lasso_gains_from_each_level_of_data():
    lasso, errors = new_lasso(), []
    for *case, loads in lasso_cases(1_200):
        errors.append(np.abs(lasso.predict_many(*case)[0] - loads))
        lasso.learn_many(*case, loads)
    history, headways, counts = np.mean(errors[600:], 0)
    assert counts < 0.5 < headways < history - 0.5


def test_profile_borrows_only_where_it_has_no_cases():
    profile, (eight, fourteen, sunday_eight) = Profile(1), (16, 28, 96 + 16)
    profile.reset(0)
    profile.learn_many(np.zeros(40, int), np.array([eight, fourteen] * 20), np.array([[150.0], [90.0]] * 20))
    profile.learn_many(np.zeros(1, int), np.array([eight]), np.array([[np.nan]]))
    means, cases = profile.smoothed_means(np.zeros(3, int), np.array([eight, fourteen, sunday_eight]))
    assert means[SHARP, 0] == pytest.approx([150, 90, 150], abs=1)
    assert cases[HOURLY, 0] == pytest.approx([20, 20, 0], abs=0.01)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.lists(st.sampled_from("ABCDEF"), min_size=1, unique=True), min_size=1, max_size=8))
def test_a_path_never_repeats_a_place_and_follows_links_that_were_run(trips):
    patterns, links = Patterns(), set()
    for stops in trips:
        places = [(stop, 0) for stop in stops]
        for link in zip(places, [*places[1:], TERMINUS], strict=True):
            patterns.learn_one(places[0], *link)
            links.add(link)
    origin = (trips[0][0], 0)
    path = [origin, *patterns.predict_one(origin, origin, {origin})[0]]
    assert len(set(path)) == len(path) <= MAX_STOPS
    assert all((path[n], path[n + 1]) in links for n in range(len(path) - 1))
