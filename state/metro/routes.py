"""The routes of every pair seen so far, as arrays."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from state.arrays import Ints
from state.metro.choice_sets import ChoiceSets, Route
from state.stored import stored


@stored("metro.routes")
class Routes:
    """A pair's routes have consecutive numbers. A pair that no train joins has one, with no edges."""

    def __init__(self, choice_sets: ChoiceSets) -> None:
        self.choice_sets = choice_sets
        self.pair: Ints = np.zeros(0, np.int64)
        # Pair p has the routes first[p]:first[p + 1], and route r the edges[starts[r]:starts[r + 1]].
        self.first: Ints = np.zeros(1, np.int64)
        self.starts: Ints = np.zeros(1, np.int64)
        self.edges = np.zeros(0, np.int32)

    def __len__(self) -> int:
        return len(self.pair)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "links"}

    @property
    def pairs(self) -> int:
        return len(self.first) - 1

    @cached_property
    def links(self) -> csr_array:
        """Ones, with a row for each route and a column for each link."""
        graph = self.choice_sets.graph
        parts = np.ones(len(self.edges)), graph.edge_link[self.edges], self.starts.astype(np.int32)
        return csr_array(parts, shape=(len(self), len(graph.links)))

    def add(self, pairs: Iterable[tuple[str, str]]) -> None:
        sets = [self.choice_sets.between(*pair) or [()] for pair in pairs]
        routes = [route for choices in sets for route in choices]
        sizes = np.array([len(choices) for choices in sets], np.int64)
        self.pair = np.append(self.pair, np.repeat(self.pairs + np.arange(len(sets)), sizes))
        self.first = np.append(self.first, self.first[-1] + sizes.cumsum())
        self.starts = np.append(
            self.starts, self.starts[-1] + np.cumsum(list(map(len, routes)), dtype=np.int64)
        )
        self.edges = np.append(self.edges, np.array([edge for route in routes for edge in route], np.int32))
        vars(self).pop("links", None)

    def route(self, number: int) -> Route:
        return tuple(self.edges[self.starts[number] : self.starts[number + 1]].tolist())

    def of_pairs(self, pairs: Ints) -> tuple[Ints, Ints]:
        """Every route of every pair given: the pair's place in `pairs`, and the route."""
        sizes = self.first[pairs + 1] - self.first[pairs]
        places = np.repeat(np.arange(len(pairs)), sizes)
        return places, np.arange(len(places)) + (self.first[pairs] - sizes.cumsum() + sizes)[places]
