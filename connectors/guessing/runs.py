"""Tells the columns of stop visits apart by how they change along a trip."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from itertools import pairwise, permutations

import numpy as np

from connectors.guessing.sample import Values
from state.calendar import DAY_S, HOUR_S

_FEWEST_STEPS = 10
_MOST_COUNT_COLUMNS = 10


class Runs:
    """The rows of a sample, grouped by an id and the day, each group in time order."""

    def __init__(self, ids: Sequence[str], seconds: Sequence[float | None]) -> None:
        groups: dict[Hashable, list[tuple[float, int]]] = defaultdict(list)
        for row, (key, at) in enumerate(zip(ids, seconds, strict=False)):
            if key and at is not None:
                groups[key, (at - 3 * HOUR_S) // DAY_S].append((at, row))
        self.groups = [sorted(group) for group in groups.values()]
        self.steps = [(a, b) for group in self.groups for (_, a), (_, b) in pairwise(group)]

    @property
    def mean_step_s(self) -> float:
        return sum(group[-1][0] - group[0][0] for group in self.groups) / max(len(self.steps), 1)

    def _share(self, hits: float) -> float:
        return hits / len(self.steps) if len(self.steps) >= _FEWEST_STEPS else 0.0

    def constancy(self, texts: Sequence[Hashable]) -> float:
        return self._share(sum(texts[a] == texts[b] for a, b in self.steps))

    def counting(self, values: Values) -> float:
        """How often the number grows by its usual step, where it changes. A sequence nearly always does."""
        numbers = values.numbers
        moves = Counter((numbers[b] or 0) - (numbers[a] or 0) for a, b in self.steps)
        still = moves.pop(0, 0)
        if self._share(moves.total()) < 0.4:
            return 0.0
        return max(moves[1], moves[10]) / (len(self.steps) - still)

    def following(self, texts: Sequence[str]) -> float:
        """How well one value foretells the next. Stops do, as trips repeat their order."""
        moves = Counter((texts[a], texts[b]) for a, b in self.steps if texts[a] != texts[b])
        if self._share(moves.total()) < 0.4:
            return 0.0
        return sum(count - 1 for count in moves.values()) / moves.total() * _purity(moves)

    def uniqueness(self, calls: Sequence[str]) -> float:
        """The share of calls that their group makes only once. An id that many trips share has few."""
        made = [[calls[row] for _, row in group] for group in self.groups]
        total = sum(1 + sum(a != b for a, b in pairwise(group)) for group in made)
        return sum(len(set(group)) for group in made) / total if total else 1.0

    def is_one_at_a_time(self, texts: Sequence[str]) -> bool:
        """Whether each value makes several runs, and never two at once, as a vehicle does."""
        spans = defaultdict(list)
        for group in self.groups:
            spans[texts[group[0][1]]].append((group[0][0], group[-1][0]))
        gaps = [b[0] - a[1] for own in spans.values() for a, b in pairwise(sorted(own))]
        return len(spans) > 1 and len(gaps) >= 3 and sum(gap >= 0 for gap in gaps) >= 0.95 * len(gaps)

    def balanced(self, columns: Sequence[Values]) -> tuple[Values, ...]:
        """Boardings, alightings and load, if three columns add up so from stop to stop."""
        if len(self.steps) < _FEWEST_STEPS:
            return ()
        before, after = np.array(self.steps).T
        numbers = {v: np.array(v.numbers, dtype=float) for v in columns[:_MOST_COUNT_COLUMNS]}
        best: tuple[Values, ...] = ()
        best_share = 0.8
        for on, off, load in permutations(numbers, 3):
            ons, offs = numbers[on][after], numbers[off][after]
            is_right = abs(numbers[load][after] - numbers[load][before] - ons + offs) < 0.01
            if min((ons > 0).sum(), (offs > 0).sum()) >= _FEWEST_STEPS:
                share = min(is_right[ons > 0].mean(), is_right[offs > 0].mean())
                best, best_share = ((on, off, load), share) if share > best_share else (best, best_share)
        return best


def _purity(pairs: Counter[tuple[str, str]]) -> float:
    most: Counter[str] = Counter()
    for (first, _), count in pairs.items():
        most[first] = max(most[first], count)
    return most.total() / max(pairs.total(), 1)


def determines(causes: Sequence[str], effects: Sequence[str]) -> float:
    """How much of what is unknown about the second the first tells, from 0 to 1."""
    blind = max(Counter(effects).values(), default=0) / max(len(effects), 1)
    return (_purity(Counter(zip(causes, effects, strict=True))) - blind) / (1 - blind) if blind < 1 else 0.0
