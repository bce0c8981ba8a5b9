import numpy as np
import pytest
from river import linear_model, optim

from state.vehicles.link_regression import LinkRegression, regression_s
from tests.support import check_learner


def new_regression(**parameters):
    """For seven links of one line, with that line's weights."""
    model = LinkRegression(**parameters)
    for link in range(7):
        model.reset(link)
    return model, np.zeros((1, 48))


def learn(regression, link, hour, seconds):
    model, hour_weights = regression
    model.learn_many(hour_weights, *(np.array([value]) for value in (0, link, hour, float(seconds))))


def predict(regression, link, hour, otherwise_s=0.0):
    model, hour_weights = regression
    return regression_s(model.table[link], hour_weights[0], hour, otherwise_s)


def test_it_is_a_sound_learner():
    examples = [(n % 7, n % 48, 60.0 + n % 13) for n in range(336)]
    check_learner(new_regression, examples, lambda m, e: predict(m, *e), lambda m, e: learn(m, *e))


def test_it_learns_the_peak():
    regression = new_regression()
    for _ in range(300):
        learn(regression, 0, 8, 150)
        learn(regression, 0, 14, 90)
    assert [round(predict(regression, 0, hour)) for hour in (8, 14)] == [150, 90]


def test_its_steps_are_those_of_rivers_regression():
    ours = new_regression(rate=0.02, robust_s=120)
    rivers = linear_model.LinearRegression(optim.SGD(0.02), intercept_lr=0.0, clip_gradient=240)
    random, first_s = np.random.default_rng(0), {}
    for link, hour in random.integers((5, 48), size=(500, 2)).tolist():
        seconds = random.exponential(150)
        indicators = {f"{link}": 1, f"{link} {hour // 3}": 1, f"at {hour}": 0.5}
        expected_s = max(first_s[link] + rivers.predict_one(indicators), 0) if link in first_s else -1
        assert predict(ours, link, hour, otherwise_s=-1) == pytest.approx(expected_s)
        learn(ours, link, hour, seconds)
        rivers.learn_one(indicators, seconds - first_s.setdefault(link, seconds))
