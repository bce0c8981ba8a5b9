import random
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from river import evaluate, linear_model, metrics

from ridecast.report.summary import summarise
from ridecast.report.totals import add_up
from state.context import Context
from state.outbox import Outbox
from state.scoring.ledger import Ledger
from state.scoring.measures import errors, probabilities
from state.scoring.task import Task
from state.settings import Settings
from state.stored.snapshots import freeze, thaw

AMOUNT = Task("amount", "An amount", ("ours", "naive"), ("naive",), errors, horizons=("near", "far"))
CHANCE = Task("chance", "A chance", ("ours",), (), probabilities, headline="brier")
START = 1_700_002_800.0


def started(task=AMOUNT, context=None, **options):
    ledger, out = Ledger(task, context or Context(), **{"expire_s": 600} | options), Outbox()
    out.now = START
    ledger.tick(out)
    return ledger, out


def reported(ledger, out):
    ledger.flush(out)
    return summarise(add_up(out.records("scores")))["tasks"][ledger.task.name]


def test_delayed_scoring_agrees_with_river():
    draw = random.Random(1)
    cases = [
        (START + 60 * n, x := draw.random(), 3 * x + draw.gauss(0, 0.1), draw.uniform(1, 500))
        for n in range(400)
    ]
    by_x = {x: (at, delay) for at, x, _, delay in cases}
    oracle = evaluate.progressive_val_score(
        [({"x": x}, y) for _, x, y, _ in cases],
        linear_model.LinearRegression(),
        metrics.MAE(),
        moment=lambda features: datetime.fromtimestamp(by_x[features["x"]][0], UTC),
        delay=lambda features, _: timedelta(seconds=by_x[features["x"]][1]),
    )
    ledger, out = started()
    model = linear_model.LinearRegression()
    steps = [(at, x, None) for at, x, _, _ in cases] + [(at + delay, x, y) for at, x, y, delay in cases]
    for out.now, x, y in sorted(steps):
        ledger.tick(out)
        if y is None:
            ledger.issue(x, model.predict_one({"x": x}), out.now)
        else:
            ledger.score(x, (y, ledger.case(x), 0))
            model.learn_one({"x": x}, y)
    task = reported(ledger, out)
    assert task["models"]["ours"]["abs_error"] == pytest.approx(oracle.get(), abs=1e-5)
    assert (task["counts"]["scored"], len(task["by"]["hour"])) == (400, 7)


def test_every_prediction_is_scored_expired_or_pending_and_misses_lower_coverage():
    ledger, out = started()
    ledger.issue("bus", "three stops", START, "A", count=3)
    ledger.score("bus", (1, 1, 1))
    ledger.issue("fresh", "case", START + 300, "A")
    ledger.miss("A", 3)
    out.now = START + 660
    assert ledger.tick(out) == [("bus", "three stops")]
    assert out.pending == {"amount": 1}
    task = reported(ledger, out)
    assert task["counts"] == {"issued": 4, "scored": 1, "expired": 2, "missed": 3, "pending": 1}
    assert task["coverage"] == 0.25


def test_the_oldest_keys_go_when_too_many_are_open():
    ledger, out = started(max_open=2)
    for key in "abca":
        ledger.issue(key, key, START)
    assert (ledger.tick(out), len(ledger)) == ([("b", "b")], 2)


def test_a_baseline_is_compared_only_on_the_cases_that_it_answered():
    ledger, out = started()
    ledger.issue("bus", None, START, count=2)
    ledger.score_many("bus", np.array([[10, 11, 14], [10, 100, np.nan]]), np.array([0, 1]))
    task = reported(ledger, out)
    assert (task["verdict"]["served_value"], task["verdict"]["baseline_value"]) == (1, 4)
    assert task["by"]["horizon"]["far"]["ours"]["abs_error"] == 90


@given(
    st.lists(st.tuples(st.booleans(), st.floats(0, 1), st.booleans(), st.booleans()), min_size=1, max_size=40)
)
def test_scores_merge_exactly_however_they_are_split(cases):
    def score(split):
        ledger, out = started(CHANCE, context := Context())
        for key, (happened, chance, flush, store) in enumerate(cases):
            ledger.issue(key, None, START)
            ledger.score(key, (happened, chance))
            if split and flush:
                ledger.flush(out)
            if split and store:
                ledger = thaw(freeze(ledger, context), context)
        return reported(ledger, out)

    assert score(split=True) == score(split=False)


def test_windows_follow_the_local_hour():
    ledger, out = started(context=Context(Settings(timezone="Asia/Kolkata")))
    ledger.miss()
    out.now = START + 1800
    ledger.tick(out)
    [record] = out.records("scores")
    assert (record["day"], record["hour"], record["window_start"]) == ("2023-11-15", 4, START - 1800)
