"""A metro as a graph whose edges are PIPE's transit links."""

import zlib
from collections import Counter, defaultdict
from itertools import pairwise
from typing import NamedTuple

import networkx as nx
import numpy as np

from state.network import Network, distance_m
from state.stored import stored

# What is assumed before any trip is seen, where the network does not say.
_WALK_S, _WAIT_S, _DWELL_S, _RIDE_S = 75.0, 150.0, 25.0, 130.0
_USUAL_SPEED_M_S, _TOP_SPEED_M_S = 13.0, 45.0
_SHORTEST_RIDE_S = 20.0
# These steer the search for routes, and are no part of a travel time.
_TRANSFER_DISLIKE_S, _RARE_TRAIN_DISLIKE_S = 120.0, 180.0
_RARE_SHARE = 0.1


@stored("metro.link")
class Link(NamedTuple):
    """A part of a trip that has its own time. A ride takes as long in either direction."""

    kind: str  # entry, ride, transfer or exit
    from_station: str
    to_station: str
    route_id: str = ""


@stored("metro.node")
class Node(NamedTuple):
    kind: str  # in, platform or out
    station: str
    route_id: str = ""
    direction_id: str = ""


@stored("metro.edge")
class Edge(NamedTuple):
    start: Node
    end: Node
    link: Link
    prior_s: float
    low_s: float = 0.0
    dislike_s: float = 0.0


@stored("metro.segment")
class Segment(NamedTuple):
    route_id: str
    direction_id: str
    from_station: str
    to_station: str


class MetroGraph:
    """Nodes, edges, links and segments are numbered by their places in these lists."""

    def __init__(self, network: Network) -> None:
        rides = _rides(network)
        self.edges = rides + _walks(network, rides)
        # Rides come first, in the order of travel, so a ride's edge number is its segment's too.
        self.segments = [
            Segment(start.route_id, start.direction_id, start.station, end.station)
            for start, end, *_ in rides
        ]
        self.nodes = {
            node: n for n, node in enumerate(sorted({node for edge in self.edges for node in edge[:2]}))
        }
        self.stations = frozenset(node.station for node in self.nodes)
        by_link = {edge.link: edge for edge in self.edges}
        self.links = {link: number for number, link in enumerate(by_link)}
        self.prior_s = np.array([edge.prior_s for edge in by_link.values()])
        self.low_s = np.array([edge.low_s for edge in by_link.values()])
        self.edge_link = np.array([self.links[edge.link] for edge in self.edges], np.int32)
        self.edge_start = np.array([self.nodes[edge.start] for edge in self.edges], np.int64)
        self.edge_end = np.array([self.nodes[edge.end] for edge in self.edges], np.int64)
        self.edge_cost_s = np.array([edge.prior_s + edge.dislike_s for edge in self.edges])
        self.digraph: nx.DiGraph[int] = nx.DiGraph()
        for number, edge in enumerate(self.edges):
            cost_s = edge.prior_s + edge.dislike_s
            self.digraph.add_edge(self.nodes[edge.start], self.nodes[edge.end], weight=cost_s, number=number)
        # The same for two networks only if what was learned on one holds for the other.
        self.fingerprint = zlib.crc32(repr([edge[:2] for edge in self.edges]).encode(errors="replace"))


def _rides(network: Network) -> list[Edge]:
    trips: Counter[tuple[Node, Node]] = Counter()
    timetabled_s: dict[tuple[Node, Node], float] = {}
    for pattern in network.patterns:
        if pattern.mode != "metro":
            continue
        line = pattern.route_id, pattern.direction_id
        platforms = [Node("platform", network.station(stop_id), *line) for stop_id in pattern.stop_ids]
        for call, (start, end) in enumerate(pairwise(platforms)):
            if start != end:
                trips[start, end] += pattern.trips
                if (
                    pattern.offsets_s
                    and (ride_s := pattern.offsets_s[call + 1] - pattern.offsets_s[call]) > 0
                ):
                    timetabled_s.setdefault((start, end), ride_s)
    most_trips: Counter[str] = Counter()
    for (start, _), count in trips.items():
        most_trips[start.route_id] = max(most_trips[start.route_id], count)
    edges = []
    for (start, end), count in trips.items():
        here, there = network.position(start.station), network.position(end.station)
        length_m = distance_m(here, there) if here and there else 0.0
        ride_s = timetabled_s.get((start, end)) or (
            length_m / _USUAL_SPEED_M_S + _DWELL_S if length_m else _RIDE_S
        )
        # A station with wrong coordinates must not put the lower bound above the timetable.
        low_s = min(max(length_m / _TOP_SPEED_M_S, _SHORTEST_RIDE_S), ride_s / 2)
        dislike_s = _RARE_TRAIN_DISLIKE_S * (count < _RARE_SHARE * most_trips[start.route_id])
        link = ride_link(start.station, end.station, start.route_id)
        edges.append(Edge(start, end, link, ride_s, low_s, dislike_s))
    return edges


def ride_link(a: str, b: str, route_id: str) -> Link:
    return Link("ride", min(a, b), max(a, b), route_id)


def _walks(network: Network, rides: list[Edge]) -> list[Edge]:
    """Entries, exits and transfers: within a station, and to those that `transfers.txt` joins to it."""
    platforms: defaultdict[str, list[Node]] = defaultdict(list)
    for platform in dict.fromkeys(node for ride in rides for node in ride[:2]):
        platforms[platform.station].append(platform)
    neighbours: defaultdict[tuple[str, str], set[str]] = defaultdict(set)
    for start, end, *_ in rides:
        neighbours[start.station, start.route_id].add(end.station)
        neighbours[end.station, end.route_id].add(start.station)
    walks_s = {(station, station): _WALK_S for station in platforms}
    for from_stop_id, to_stop_id, min_time_s in network.transfers:
        here, there = network.station(from_stop_id), network.station(to_stop_id)
        if here in platforms and there in platforms:
            walks_s[here, there] = max(min_time_s or 0.0, _WALK_S)
    edges = []
    for (here, there), walk_s in walks_s.items():
        gate_s = _WALK_S + walk_s * (here != there)
        edges += [Edge(at, Node("out", there), Link("exit", here, there), gate_s) for at in platforms[here]]
        for target in platforms[there]:
            edges.append(
                Edge(Node("in", here), target, Link("entry", here, there, target.route_id), gate_s + _WAIT_S)
            )
            link = Link("transfer", here, there, target.route_id)
            # Changing direction on one line makes sense only where it forks.
            forks = len(neighbours[there, target.route_id]) > 2
            edges += [
                Edge(source, target, link, walk_s + _WAIT_S, dislike_s=_TRANSFER_DISLIKE_S)
                for source in platforms[here]
                if source != target and (source.route_id != target.route_id or forks)
            ]
    return edges


def transfer_walk_s(prior_s: float) -> float:
    """The walk in a transfer link's assumed time."""
    return prior_s - _WAIT_S
