import numpy as np
import pytest
from river import stats

from state.arrays import NEW_ROW
from state.learning.seasonal_mean import SeasonalMean


def mean_of(values, **parameters):
    mean = SeasonalMean(1, series=1, **parameters)
    for value in values:
        mean.learn(0, np.array([value]))
    return mean.predict([0]).item()


def test_it_agrees_with_rivers_means():
    values, plain, fading = np.random.default_rng(0).uniform(0, 99, 200), stats.Mean(), stats.EWMean(0.2)
    for value in values:
        plain.update(value)
        fading.update(value)
    assert mean_of(values) == pytest.approx(plain.get(), rel=1e-5)
    assert mean_of(values, alpha=0.2) == pytest.approx(fading.get(), rel=1e-5)
    assert mean_of(values, most_cases=5) == pytest.approx(fading.get(), rel=1e-5)


def test_it_is_exact_until_the_most_cases_and_passes_over_unknowns():
    assert mean_of([3, np.nan, 6, 12], most_cases=3) == pytest.approx(7)
    assert mean_of([3, 6, 12, 1], most_cases=3) == pytest.approx(5)


def test_cases_in_any_order_find_their_cells():
    mean = SeasonalMean(2, series=2, quantities=2)
    mean.learn_many(np.array([1, 0, 1]), np.array([0, 1, 0]), np.array([[2, np.nan], [5, 6], [4, 8]]))
    np.testing.assert_equal(mean.predict([0, 1]), [[[np.nan] * 2, [5, 6]], [[3, 8], [np.nan] * 2]])


@pytest.mark.parametrize(("is_complete", "expected"), [(False, 8), (True, 4)])
def test_a_new_series_was_unknown_or_else_zero(is_complete, expected):
    mean = SeasonalMean(1, series=1, is_complete=is_complete)
    mean.learn(0, np.array([2.0]))
    mean.take(np.array([NEW_ROW, 0]))
    mean.learn(0, np.array([8.0, 4.0]))
    assert mean.predict([0]).ravel().tolist() == [expected, 3]
