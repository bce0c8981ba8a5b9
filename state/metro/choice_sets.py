"""The routes that riders may take between two stations."""

from array import array
from functools import cached_property
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from state.arrays import Ints
from state.metro.graph import MetroGraph, Node
from state.metro.settings import MetroSettings
from state.network import Network
from state.scoring.task import Floats
from state.stored import stored

MAX_ROUTES = 6
# Taps cannot tell a longer detour from a rider who lingered.
MAX_DETOUR_S = 900.0
_MAX_TRIES = 40

# Edge numbers, from the entry gate to the exit gate.
Route = tuple[int, ...]


class Tree(NamedTuple):
    """The quickest ways from, or to, one gate. Both are by node."""

    cost_s: Floats
    edge: "array[int]"  # the next one towards the gate, or -1


@stored("metro.choice_sets")
class ChoiceSets:
    """PIPE's route choice sets (section 3.2), found when first needed and with no brute force.

    A candidate is the quickest way to some link, that link, and the quickest way onward. So one
    shortest-path tree from each entry gate and one to each exit gate serve every pair.

    >>> from state.network import Pattern
    >>> lines = [Pattern("red", "0", tuple("ABCD"), "metro"), Pattern("blue", "0", tuple("AXD"), "metro")]
    >>> sets = ChoiceSets(Network(patterns=lines), MetroSettings())
    >>> ["".join(sets.stations_on(route)) for route in sets.between("A", "D")]
    ['AXD', 'ABCD']
    """

    def __init__(self, network: Network, settings: MetroSettings) -> None:
        self._network = network
        self._settings = settings
        self._trees: dict[Node, Tree] = {}

    def __getstate__(self) -> dict[str, Any]:
        # The graph and its trees are never stored.
        return {"_network": self._network, "_settings": self._settings}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update(fields, _trees={})

    @cached_property
    def graph(self) -> MetroGraph:
        return MetroGraph(self._network)

    def between(self, origin: str, destination: str) -> list[Route]:
        """Quickest first; none if no train joins the two."""
        if (
            origin == destination
            or origin not in self.graph.stations
            or destination not in self.graph.stations
        ):
            return []
        routes = self._candidates(self._tree(Node("in", origin)), self._tree(Node("out", destination)))
        fewest = min(map(len, routes), default=0)
        return [
            route
            for route in routes
            if len(route) <= self._settings.max_length_ratio * fewest
            and (len(route) == fewest or self.transfers_on(route) <= self._settings.max_transfers)
        ][:MAX_ROUTES]

    def segments_on(self, route: Route) -> list[int]:
        rides = len(self.graph.segments)
        return [edge for edge in route if edge < rides]

    def transfers_on(self, route: Route) -> int:
        return len(route) - len(self.segments_on(route)) - 2

    def stations_on(self, route: Route) -> list[str]:
        ends = self._end_stations
        stations = [self.graph.edges[route[0]].start.station]
        for edge in route:
            if ends[edge] != stations[-1]:
                stations.append(ends[edge])
        return stations

    @cached_property
    def _end_stations(self) -> list[str]:
        return [edge.end.station for edge in self.graph.edges]

    @cached_property
    def _ends(self) -> tuple[list[int], list[int]]:
        return self.graph.edge_start.tolist(), self.graph.edge_end.tolist()

    def _candidates(self, outward: Tree, inward: Tree) -> list[Route]:
        starts, ends = self._ends
        routes: dict[Route, None] = {}
        for via in self._detours(outward, inward).tolist():
            edges = [via]
            while (edge := outward.edge[starts[edges[-1]]]) >= 0:
                edges.append(edge)
            edges.reverse()
            while (edge := inward.edge[ends[edges[-1]]]) >= 0:
                edges.append(edge)
            if (route := tuple(edges)) not in routes and self._is_sensible(route):
                routes[route] = None
                if len(routes) > MAX_ROUTES:
                    break
        return list(routes)

    def _detours(self, outward: Tree, inward: Tree) -> Ints:
        """Edges to pass through, cheapest first. One on the outward tree would repeat another's route."""
        graph = self.graph
        onward_s = inward.cost_s[graph.edge_end]
        cost_s = outward.cost_s[graph.edge_start] + graph.edge_cost_s + onward_s
        near = np.flatnonzero(cost_s - MAX_DETOUR_S < cost_s.min())
        off_tree = np.frombuffer(outward.edge, np.int32)[graph.edge_end[near]] != near
        near = near[off_tree | (onward_s[near] == 0)]
        return np.asarray(near[np.argsort(cost_s[near], kind="stable")[:_MAX_TRIES]])

    def _is_sensible(self, route: Route) -> bool:
        """It has no loop, and a ride between any two walks."""
        rides = len(self.graph.segments)
        walks = [place for place, edge in enumerate(route) if edge >= rides]
        if any(place + 1 in walks for place in walks):
            return False
        stations = self.stations_on(route)
        return len(set(stations)) == len(stations)

    def _tree(self, gate: Node) -> Tree:
        if gate not in self._trees:
            graph = self._reversed if gate.kind == "out" else self.graph.digraph
            before, cost_s = nx.dijkstra_predecessor_and_distance(graph, self.graph.nodes[gate])
            tree = self._trees[gate] = Tree(np.full(len(graph), np.inf), array("i", [-1]) * len(graph))
            tree.cost_s[list(cost_s)] = list(cost_s.values())
            for node, ways in before.items():
                if ways:
                    tree.edge[node] = graph[ways[0]][node]["number"]
        return self._trees[gate]

    @cached_property
    def _reversed(self) -> "nx.DiGraph[int]":
        return self.graph.digraph.reverse()
