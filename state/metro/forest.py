"""The pool's tree ensemble."""

import numpy as np
from numpy.typing import NDArray

from state.arrays import Ints, totals
from state.metro.cases import Cases
from state.scoring.task import Floats
from state.stored import stored

_TREES, _DEPTH = 10, 7
_LEAVES = 2**_DEPTH
_SPLITS_TRIED = 8
_MIN_LEAF_ROWS = 10
# The sample that trees are grown on. At this intake it spans about a week.
_SAMPLE_ROWS, _ROWS_PER_WINDOW = 16_000, 48
_FIRST_TREE_ROWS = 200
_LEAF_FADE = 0.997

Inputs = NDArray[np.float32]


@stored("metro.forest")
class Forest:
    """Extremely randomised trees (Geurts, Ernst and Wehenkel, 2006), kept up to date online.

    Leaves learn from every case. The oldest tree is regrown on a sample of recent cases each time
    that a tenth of the sample is new. River's forests cost milliseconds a case; a window has
    over a thousand.

    >>> x, ones = np.linspace(-2, 2, 900), np.ones(900)
    >>> cases = Cases(50 * ones, ones, ones, np.zeros((900, 6)), x[:, None], np.arange(900))
    >>> forest = Forest()
    >>> for _ in range(40):
    ...     forest.learn(cases, 50 + 5.0 * (abs(x) > 1))
    >>> forest.predict(cases)[[0, 450]].round().tolist()
    [55.0, 50.0]
    """

    def __init__(self) -> None:
        # Node n has the children 2n and 2n + 1, and the root is node 1.
        self._feature = np.zeros((_TREES, _LEAVES), np.int64)
        self._threshold = np.zeros((_TREES, _LEAVES), np.float32)
        self._sums, self._rows = np.zeros((2, _TREES * _LEAVES))
        # Inputs with the target as their last column, oldest first.
        self._sample: list[Inputs] = []
        self._fresh_rows = self._grown = self._lessons = 0

    def predict(self, cases: Cases) -> Floats:
        if not self._grown:
            return cases.usual
        means = self._sums / (self._rows + _MIN_LEAF_ROWS / 2)
        # A pool teaches no case whose usual count is zero.
        rows, answers = cases.usual > 0, cases.usual.copy()
        answers[rows] += cases.scale[rows] * means[self._leaves(_inputs(cases)[rows])].mean(axis=0)
        return answers

    def learn(self, cases: Cases, truth: Floats) -> None:
        if not len(truth):
            return
        inputs, target = _inputs(cases), cases.departures(truth)
        if self._grown:
            leaves = self._leaves(inputs)
            self._sums = self._sums * _LEAF_FADE + totals(
                leaves.ravel(), np.tile(target, len(leaves)), len(self._sums)
            )
            self._rows = self._rows * _LEAF_FADE + np.bincount(leaves.ravel(), minlength=len(self._rows))
        self._lessons += 1
        rng = np.random.default_rng(self._lessons)
        kept = rng.permutation(len(target))[:_ROWS_PER_WINDOW]
        self._sample.append(np.column_stack([inputs[kept], target[kept]]).astype(np.float32))
        del self._sample[: -_SAMPLE_ROWS // _ROWS_PER_WINDOW]
        self._fresh_rows += len(kept)
        if self._fresh_rows >= max(_FIRST_TREE_ROWS, sum(map(len, self._sample)) / _TREES):
            self._regrow(self._grown % _TREES, np.concatenate(self._sample), rng)
            self._grown += 1
            self._fresh_rows = 0

    def _leaves(self, inputs: Inputs) -> Ints:
        """For each grown tree and each row, the place of its leaf in `_sums`."""
        roots = np.arange(min(self._grown, _TREES))[:, None] * _LEAVES
        starts, values = np.arange(len(inputs)) * inputs.shape[1], inputs.ravel()
        node = np.ones((len(roots), len(inputs)), np.int64)
        for _ in range(_DEPTH):
            at = roots + node
            node = 2 * node + (values.take(starts + self._feature.take(at)) > self._threshold.take(at))
        return np.asarray(roots + node - _LEAVES)

    def _regrow(self, tree: int, sample: Inputs, rng: np.random.Generator) -> None:
        """A level at a time: each node takes the best of a few random splits."""
        target, rows = sample[:, -1].astype(float), np.arange(len(sample))
        node = np.zeros(len(sample), np.int64)
        for width in (2**depth for depth in range(_DEPTH)):
            count, total = np.bincount(node, minlength=width), totals(node, target, width)
            by_node, firsts = np.argsort(node, kind="stable"), np.cumsum(count) - count
            best, feature, threshold = np.zeros(width), np.zeros(width, np.int64), np.full(width, np.inf)
            for _ in range(_SPLITS_TRIED):
                tried = rng.integers(sample.shape[1] - 1, size=width)
                drawn = np.minimum(firsts + (rng.random(width) * count).astype(int), len(sample) - 1)
                cut = sample[by_node[drawn], tried]
                side = 2 * node + (sample[rows, tried[node]] > cut[node])
                sizes = np.bincount(side, minlength=2 * width).reshape(-1, 2)
                sums = totals(side, target, 2 * width).reshape(-1, 2)
                gain = (sums**2 / np.maximum(sizes, 1)).sum(axis=1) - total**2 / np.maximum(count, 1)
                better = (gain > best) & (sizes.min(axis=1) >= _MIN_LEAF_ROWS)
                best[better], feature[better], threshold[better] = gain[better], tried[better], cut[better]
            self._feature[tree, width : 2 * width], self._threshold[tree, width : 2 * width] = (
                feature,
                threshold,
            )
            node = 2 * node + (sample[rows, feature[node]] > threshold[node])
        leaves = slice(tree * _LEAVES, (tree + 1) * _LEAVES)
        self._sums[leaves], self._rows[leaves] = (
            totals(node, target, _LEAVES),
            np.bincount(node, minlength=_LEAVES),
        )


def _inputs(cases: Cases) -> Inputs:
    return np.column_stack([cases.features, cases.lags[:, -2:], cases.usual, cases.ahead]).astype(np.float32)
