import numpy as np
import pytest

from state.context import Context
from state.learning.logit import ConditionalLogit
from state.riders.blend import CountBlend
from state.riders.boarding import calibrate
from state.riders.models import KNOTS, StopChoice
from tests.support import check_learner


def choices(weights, count):
    random = np.random.default_rng(1)
    for _ in range(count):
        features = random.normal(size=(random.integers(2, 9), len(weights))).astype(np.float32)
        yield features, int(np.argmax(features @ weights + random.gumbel(size=len(features))))


def counts(batches):
    random = np.random.default_rng(2)
    for _ in range(batches):
        parts = random.uniform(5, 40, size=(50, 2))
        yield parts, random.poisson(parts @ [1.0, 0.4]).astype(float)


def test_the_choice_model_finds_the_true_weights_in_one_pass():
    model = ConditionalLogit([0.0, 0.0, 0.0])
    for features, chosen in choices(np.array([2.0, -1.0, 0.0]), 3000):
        model.learn_one(features, chosen)
    assert model.weights == pytest.approx([2, -1, 0], abs=0.15)


def test_the_blend_finds_its_weights_and_its_interval_holds_four_in_five():
    blend, held = CountBlend([1.0, 1.0]), []
    for parts, actual in counts(200):
        _, low, high = blend.predict_many(parts)
        held.append(np.mean((low <= actual) & (actual <= high)))
        blend.learn_many(parts, actual)
    assert blend.weights == pytest.approx([1, 0.4], abs=0.03)
    assert 0.78 <= np.mean(held[100:]) <= 0.88


def test_one_absurd_count_hardly_moves_the_blend():
    blend = CountBlend([1.0, 1.0])
    for number, (parts, actual) in enumerate(counts(50)):
        actual[0] = 1e7 if number == 40 else actual[0]
        blend.learn_many(parts, actual)
    assert blend.weights == pytest.approx([1, 0.4], abs=0.05)


def test_calibration_keeps_the_best_option_best_and_the_sum_at_one():
    model = StopChoice(Context())
    model.learn_many({"share": np.full(500, 0.5)}, np.zeros(500))
    probabilities = np.array([0.0, 0.5, 0.3, 0.2])
    calibrate(model.predict_many({"share": KNOTS}), probabilities, 1)
    assert probabilities.tolist() == pytest.approx([0, 0.375, 0.375, 0.25])


def test_the_learners_pass_the_common_checks():
    check_learner(
        lambda: ConditionalLogit([0.0, 0.0]),
        choices(np.array([1.0, -1.0]), 60),
        lambda model, example: model.predict_one(example[0]),
        lambda model, example: model.learn_one(*example),
    )
    check_learner(
        lambda: CountBlend([1.0, 1.0]),
        counts(20),
        lambda blend, example: blend.predict_many(example[0]),
        lambda blend, example: blend.learn_many(*example),
    )
    check_learner(
        lambda: StopChoice(Context()),
        [({"share": np.array([n / 50])}, np.array([float(n % 3 == 0)])) for n in range(51)],
        lambda model, example: model.predict_many(example[0]),
        lambda model, example: model.learn_many(*example),
    )
