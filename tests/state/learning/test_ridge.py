import math

import numpy as np
import pytest

from state.arrays import NEW_ROW
from state.learning.ridge import Ridge


def batches(count, rows=12):
    rng = np.random.default_rng(0)
    for _ in range(count):
        x, groups = rng.normal(size=(rows, 3)), rng.integers(4, size=rows)
        yield x, x[:, 0] * groups + rng.normal(size=rows), groups


def exact_fit(x, y, weights, penalty, prior):
    root = np.sqrt(weights)[:, None]
    design = np.vstack([x * root, np.sqrt(penalty) * np.eye(3)])
    return np.linalg.lstsq(design, np.append(y * root[:, 0], np.sqrt(penalty) * prior))[0]


def test_it_is_the_exact_fit_to_faded_and_weighted_cases():
    prior, seen = np.array([1.0, 2.0, 3.0]), list(batches(9))
    ridge = Ridge(3, penalty=5, fade=0.9, prior=prior)
    for x, y, groups in seen:
        ridge.learn_many(x, y, weights=groups + 1.0)
    x, y, groups = map(np.concatenate, zip(*seen, strict=True))
    weights = (groups + 1) * 0.9 ** np.arange(9)[::-1].repeat(12)
    assert ridge.weights == pytest.approx(exact_fit(x, y, weights, 5, prior))


@pytest.mark.parametrize("penalty", [2.0, math.inf])
def test_each_group_is_fitted_to_its_own_cases_around_the_shared_weights(penalty):
    ridge, seen = Ridge(3, penalty=penalty, group_penalty=7, fit_groups_every=4), list(batches(8))
    for batch in seen:
        ridge.learn_many(*batch)
    x, y, groups = map(np.concatenate, zip(*seen, strict=True))
    assert ridge.weights.any() == (penalty == 2)
    for group in range(4):
        own = exact_fit(x, y, 1.0 * (groups == group), 7, ridge.weights)
        assert ridge.predict_many(np.eye(3), np.full(3, group)) == pytest.approx(own)


def test_renumbered_groups_keep_what_they_learned_even_between_fits():
    ridge, x = Ridge(1, penalty=math.inf, group_penalty=1e-9, fit_groups_every=3), np.ones((2, 1))
    for outcomes in ([1.0, 10.0], [3.0, 30.0]):
        ridge.learn_many(x, np.array(outcomes), np.arange(2))
    ridge.take(np.array([1, NEW_ROW, 0]))
    ridge.learn_many(x[:0], np.zeros(0), np.arange(0))
    assert ridge.predict_many(np.ones((3, 1)), np.arange(3)) == pytest.approx([20, 0, 2])


@pytest.mark.parametrize("freak", [(1.0, 1e6), (1e4, 0.0), (1.0, np.nan), (np.inf, 1.0)])
@pytest.mark.filterwarnings("ignore:invalid value")
def test_one_freak_case_hardly_moves_a_robust_fit(freak):
    ridge = Ridge(1, plain_error=1, plain_norm=3)
    ridge.learn_many(np.ones((500, 1)), np.ones(500))
    ridge.learn_many(np.array([freak[:1]]), np.array(freak[1:]))
    assert ridge.weights == pytest.approx([1], abs=0.01)
