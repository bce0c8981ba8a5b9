import numpy as np
import pytest
from river import linear_model, optim

from state.vehicles.link_regression import LinkRegression


def test_its_steps_are_those_of_rivers_regression():
    ours = LinkRegression(rate=0.02, robust_s=120)
    rivers = linear_model.LinearRegression(optim.SGD(0.02), intercept_lr=0.0, clip_gradient=240)
    random, first_s = np.random.default_rng(0), {}
    for link, hour, is_weekend in random.integers((5, 24, 2), size=(500, 3)).tolist():
        seconds = random.exponential(150)
        indicators = {f"{link}": 1, f"{link} {is_weekend} {hour // 3}": 1, f"at {is_weekend} {hour}": 0.5}
        expected_s = max(first_s.setdefault(link, seconds) + rivers.predict_one(indicators), 0)
        if link in ours.first_s:
            assert ours.predict_one(link, hour, is_weekend, 0) == pytest.approx(expected_s)
        ours.learn_one(link, hour, is_weekend, seconds)
        rivers.learn_one(indicators, seconds - first_s[link])
