import math

import numpy as np
import pytest

from state.context import Context
from state.scoring.measures import errors, probabilities
from state.scoring.tally import NO_SLICE, Tally
from state.scoring.task import Task
from state.stored.snapshots import freeze, thaw

SIZE = Task("tallied_size", "A size", ("ours", "naive"), ("naive",), errors)
ODDS = Task("tallied_odds", "Some odds", ("ours",), (), probabilities, headline="brier")


def drained(tally):
    return {(number, model): fields for number, model, fields in tally.drain()}


def test_sums_are_those_of_plain_arithmetic_across_a_snapshot():
    random = np.random.default_rng(0)
    rows, slices = random.normal(0, 50, (9_000, 3)), random.choice([NO_SLICE, 0, 1, 7], 9_000)
    rows[random.random(rows.shape) < 0.1] = np.nan
    tally = Tally(SIZE)
    tally.add_many(slices[:8_500], rows[:8_500])
    tally = thaw(freeze(tally, Context()), Context())
    for number, row in zip(slices[8_500:].tolist(), rows[8_500:].tolist(), strict=True):
        tally.add(number, row)
    found = drained(tally)
    assert list(found) == [(number, model) for number in (0, 1, 7) for model in ("naive", "ours")]
    for number in (0, 1, 7):
        cases = [row for row in rows[slices == number].tolist() if not math.isnan(row[0] + row[2])]
        sums = found[number, "naive"]["sums"]
        assert list(sums) == ["abs_error", "error", "paired", "squared_error"]
        assert sums["error"] == [len(cases), sum(round((naive - true) * 10_000) for true, _, naive in cases)]
        paired = [round(abs(ours - true) * 10_000) for true, ours, _ in cases if not math.isnan(ours)]
        assert sums["paired"] == [len(paired), sum(paired)]
    assert not drained(tally)


def test_an_absurd_value_cannot_overflow_a_sum():
    tally = Tally(SIZE)
    tally.add_many(np.zeros(2, np.int64), np.array([[0, np.inf, -1e30]] * 2))
    found = drained(tally)
    assert found[0, "ours"]["sums"]["error"] == [2, 2 * 10**14]
    assert found[0, "naive"]["sums"]["error"] == [2, -2 * 10**14]


def test_bins_add_up_across_a_snapshot():
    tally = Tally(ODDS)
    tally.add_many(np.array([0, 0, NO_SLICE]), np.array([[1, 1.0], [0, 0.255], [1, 0.5]]))
    tally = thaw(freeze(tally, Context()), Context())
    tally.add_many(np.array([0, 0, 0]), np.array([[1, 0.25], [0, 0.0], [1, np.nan]]))
    assert drained(tally)[0, "ours"]["bins"] == [[0, 1, 0], [25, 2, 1], [99, 1, 1]]


def test_sums_made_elsewhere_join_those_made_here():
    tally = Tally(SIZE)
    tally.add_many(np.array([1]), np.array([[0.0, 2.0, np.nan]]))
    tally.add_summed(1, ["error", "abs_error"], np.array([[[[1, -5], [1, 5]], [[0, 0], [0, 0]]]]))
    ((key, fields),) = drained(tally).items()
    assert key == (1, "ours")
    assert (fields["sums"]["abs_error"], fields["sums"]["error"]) == ([2, 20_005], [2, 19_995])


def test_rows_without_their_horizons_are_refused():
    tally = Tally(SIZE)
    tally.add_many(np.zeros(1, np.int64), np.zeros((2, 3)))
    with pytest.raises(ValueError, match="each case of tallied_size needs one horizon"):
        drained(tally)
