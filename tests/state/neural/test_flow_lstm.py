import numpy as np

from state.metro.features import LAGS
from state.neural.flow_lstm import FlowLstm, FlowNetwork
from state.neural.learner import OnlineNetwork
from tests.support import check_learner


def window(random, rows=200):
    """Flows that follow their newest lag and one other feature."""
    cases = {"usual": random.uniform(20, 80, rows), "windows_ahead": np.ones(rows)}
    cases |= {name: random.normal(size=rows) for name in LAGS} | {
        name: 7 * random.normal(size=rows) for name in "ab"
    }
    return cases, cases["usual"] + np.sqrt(1 + cases["usual"]) * cases["lag_1"] + 0.5 * cases["a"]


def test_it_learns_from_lags_and_features():
    random, model = np.random.default_rng(0), FlowLstm("ab", LAGS)
    for _ in range(80):
        model.learn_many(*window(random))
    cases, truth = window(random, rows=700)
    assert np.mean((model.predict_many(cases) - truth) ** 2) < 0.1 * np.mean((cases["usual"] - truth) ** 2)


def test_empty_and_absurd_windows_do_no_harm():
    random, model = np.random.default_rng(0), FlowLstm("ab", LAGS)
    model.learn_many(*window(random, rows=0))
    cases, truth = window(random)
    assert np.array_equal(model.predict_many(cases), cases["usual"])
    model.learn_many(cases | {"lag_1": cases["lag_1"] * 1e30}, truth * np.nan)
    assert np.abs(model.predict_many(cases) - cases["usual"]).max() < 10
    assert model.predict_many(window(random, rows=0)[0]).shape == (0,)


def test_the_online_network_keeps_the_promises_of_a_learner():
    random = np.random.default_rng(0)
    shapes = {"lags": (64, len(LAGS)), "features": (64, 3), "target": (64,)}
    examples = [{n: random.normal(size=s).astype(np.float32) for n, s in shapes.items()} for _ in range(4)]
    check_learner(
        lambda: OnlineNetwork(FlowNetwork(3), buffer_rows=200, batch_rows=256, predict_rows=512),
        examples,
        lambda network, rows: network.predict({name: rows[name] for name in ("lags", "features")}),
        lambda network, rows: network.learn(rows, steps=1),
    )
