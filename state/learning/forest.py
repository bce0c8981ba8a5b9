"""A forest of regression trees that learns from a stream."""

import numpy as np

from state.arrays import Array, Ints, totals
from state.stored import stored


@stored("learning.forest")
class Forest:
    """Extremely randomised trees, kept up to date online.

    Leaves learn from every case. The oldest tree is regrown on a sample of recent cases each time
    that one tree's share of the sample is new. It predicts 0 until the first has grown.
    Source: Geurts, Ernst and Wehenkel, "Extremely Randomized Trees" (2006).

    Parameters
    ----------
    trees, depth
        The size of the forest.
    splits_tried
        Each node takes the best of this many random splits.
    least_leaf_cases
        No split leaves fewer on a side. A leaf's mean is shrunk as if half as many more had been 0.
    sample_cases, sampled_per_call
        The most cases kept to grow trees on, and how many each call of `learn_many` adds to them.
    first_tree_cases
        No tree is grown for fewer new cases in the sample.
    fade
        What each call leaves of the leaves' earlier cases.

    Examples
    --------
    >>> forest, x = Forest(), np.linspace(-2, 2, 900)[:, None]
    >>> for _ in range(40):
    ...     forest.learn_many(x, 5.0 * (abs(x[:, 0]) > 1))
    >>> forest.predict_many(np.array([[-2.0], [0.0]])).round().tolist()
    [5.0, 0.0]
    """

    def __init__(
        self,
        trees: int = 10,
        depth: int = 7,
        *,
        splits_tried: int = 8,
        least_leaf_cases: int = 10,
        sample_cases: int = 16_000,
        sampled_per_call: int = 48,
        first_tree_cases: int = 200,
        fade: float = 0.997,
    ) -> None:
        self.trees, self.depth, self.splits_tried, self.fade = trees, depth, splits_tried, fade
        self.least_leaf_cases, self.first_tree_cases = least_leaf_cases, first_tree_cases
        self.sample_cases, self.sampled_per_call = sample_cases, sampled_per_call
        # Node n has the children 2n and 2n + 1, and the root is node 1.
        self._feature = np.zeros((trees, 2**depth), np.int64)
        self._threshold = np.zeros((trees, 2**depth), np.float32)
        self._sums, self._rows = np.zeros((2, trees * 2**depth))
        # Features with the outcome as their last column, oldest first.
        self._sample: list[Array] = []
        self._fresh_rows = self._grown = self._calls = 0

    def predict_many(self, features: Array) -> Array:
        if not self._grown:
            return np.zeros(len(features))
        means = self._sums / (self._rows + self.least_leaf_cases / 2)
        return np.asarray(means[self._leaves(features)].mean(axis=0))

    def learn_many(self, features: Array, outcomes: Array) -> None:
        """A case whose outcome is not finite teaches nothing."""
        features, outcomes = features[np.isfinite(outcomes)], outcomes[np.isfinite(outcomes)]
        if not len(outcomes):
            return
        if self._grown:
            leaves, size = self._leaves(features), len(self._sums)
            self._sums = self._sums * self.fade + totals(leaves.ravel(), np.tile(outcomes, len(leaves)), size)
            self._rows = self._rows * self.fade + np.bincount(leaves.ravel(), minlength=size)
        self._calls += 1
        rng = np.random.default_rng(self._calls)
        kept = rng.permutation(len(outcomes))[: self.sampled_per_call]
        self._sample.append(np.column_stack([features[kept], outcomes[kept]]).astype(np.float32))
        del self._sample[: -self.sample_cases // self.sampled_per_call]
        self._fresh_rows += len(kept)
        if self._fresh_rows >= max(self.first_tree_cases, sum(map(len, self._sample)) / self.trees):
            self._regrow(self._grown % self.trees, np.concatenate(self._sample), rng)
            self._grown += 1
            self._fresh_rows = 0

    def _leaves(self, features: Array) -> Ints:
        """For each grown tree and each row, the place of its leaf in `_sums`."""
        roots = np.arange(min(self._grown, self.trees))[:, None] * 2**self.depth
        starts, values = np.arange(len(features)) * features.shape[1], features.astype(np.float32).ravel()
        node = np.ones((len(roots), len(features)), np.int64)
        for _ in range(self.depth):
            at = roots + node
            node = 2 * node + (values.take(starts + self._feature.take(at)) > self._threshold.take(at))
        return np.asarray(roots + node - 2**self.depth)

    def _regrow(self, tree: int, sample: Array, rng: np.random.Generator) -> None:
        """A level at a time."""
        target, rows = sample[:, -1].astype(float), np.arange(len(sample))
        node = np.zeros(len(sample), np.int64)
        for width in (2**depth for depth in range(self.depth)):
            count, total = np.bincount(node, minlength=width), totals(node, target, width)
            by_node, firsts = np.argsort(node, kind="stable"), np.cumsum(count) - count
            best, feature, threshold = np.zeros(width), np.zeros(width, np.int64), np.full(width, np.inf)
            for _ in range(self.splits_tried):
                tried = rng.integers(sample.shape[1] - 1, size=width)
                drawn = np.minimum(firsts + (rng.random(width) * count).astype(int), len(sample) - 1)
                cut = sample[by_node[drawn], tried]
                side = 2 * node + (sample[rows, tried[node]] > cut[node])
                sizes = np.bincount(side, minlength=2 * width).reshape(-1, 2)
                sums = totals(side, target, 2 * width).reshape(-1, 2)
                gain = (sums**2 / np.maximum(sizes, 1)).sum(axis=1) - total**2 / np.maximum(count, 1)
                better = (gain > best) & (sizes.min(axis=1) >= self.least_leaf_cases)
                best[better], feature[better], threshold[better] = gain[better], tried[better], cut[better]
            self._feature[tree, width : 2 * width] = feature
            self._threshold[tree, width : 2 * width] = threshold
            node = 2 * node + (sample[rows, feature[node]] > threshold[node])
        size = 2**self.depth
        leaves = slice(tree * size, (tree + 1) * size)
        self._sums[leaves], self._rows[leaves] = totals(node, target, size), np.bincount(node, minlength=size)
