import numpy as np

from state.metro.cases import LAGS, Cases
from state.neural.flow_lstm import FlowLstm, FlowNetwork
from state.neural.learner import OnlineNetwork
from tests.support import check_learner


def window(random, rows=200):
    """Flows that follow their newest lag and their first feature."""
    usual, scale = random.uniform(20, 80, rows), random.uniform(2, 6, rows)
    lags, features = random.normal(size=(rows, LAGS)), random.normal(size=(rows, 2))
    cases = Cases(usual, scale, np.ones(rows), lags, features, np.arange(rows))
    return cases, usual + scale * (lags[:, -1] + 0.5 * features[:, 0])


def test_it_learns_from_lags_and_features():
    random, member = np.random.default_rng(0), FlowLstm()
    for _ in range(80):
        member.learn(*window(random))
    cases, truth = window(random, rows=700)
    assert np.mean((member.predict(cases) - truth) ** 2) < 0.1 * np.mean((cases.usual - truth) ** 2)


def test_empty_and_absurd_windows_do_no_harm():
    random, member = np.random.default_rng(0), FlowLstm()
    member.learn(*window(random, rows=0))
    cases, truth = window(random)
    assert np.array_equal(member.predict(cases), cases.usual)
    member.learn(cases._replace(lags=cases.lags * 1e30), truth * np.nan)
    assert np.isfinite(member.predict(cases)).all()
    assert member.predict(window(random, rows=0)[0]).shape == (0,)


def test_the_online_network_keeps_the_promises_of_a_learner():
    random = np.random.default_rng(0)
    shapes = {"lags": (64, LAGS), "features": (64, 3), "target": (64,)}
    examples = [{n: random.normal(size=s).astype(np.float32) for n, s in shapes.items()} for _ in range(4)]
    check_learner(
        lambda: OnlineNetwork(FlowNetwork(3), buffer_rows=200, batch_rows=256, predict_rows=512),
        examples,
        lambda network, rows: network.predict({name: rows[name] for name in ("lags", "features")}),
        lambda network, rows: network.learn(rows, steps=1),
    )
