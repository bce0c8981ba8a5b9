from itertools import pairwise, permutations

import networkx as nx
import pytest

from replay.metro.gtfs import network_of
from replay.metro.layout import grid_layout
from state.context import Context
from state.metro.choice_sets import MAX_DETOUR_S, MAX_ROUTES, ChoiceSets
from state.metro.graph import Node
from state.metro.settings import MetroSettings
from state.network import Network, Pattern, Stop, Transfer
from state.stored.snapshots import freeze, thaw
from tests.state.metro.networks import lines


def paths(network, origin, destination, **settings):
    sets = ChoiceSets(network, MetroSettings(**settings))
    return ["".join(sets.stations_on(route)) for route in sets.between(origin, destination)]


def test_a_route_with_over_twice_the_fewest_links_is_left_out():
    assert paths(lines(("red", "AZ"), ("blue", "ABCDZ")), "A", "Z") == ["AZ", "ABCDZ"]
    assert paths(lines(("red", "AZ"), ("blue", "ABCDEZ")), "A", "Z") == ["AZ"]
    assert len(paths(lines(("red", "AZ"), ("blue", "ABCDEZ")), "A", "Z", max_length_ratio=3)) == 2


def test_three_transfers_are_allowed_only_on_the_route_with_fewest_links():
    hops = [("1", "AB"), ("2", "BC"), ("3", "CD"), ("4", "DZ")]
    assert paths(lines(*hops), "A", "Z") == ["ABCDZ"]
    both = lines(*hops, ("5", "AmnopqZ"))
    assert paths(both, "A", "Z") == ["AmnopqZ"]
    assert paths(both, "A", "Z", max_transfers=3) == ["AmnopqZ", "ABCDZ"]


def test_a_circle_line_goes_both_ways_and_through_its_first_station():
    assert paths(lines(("circle", "ABCDEA")), "E", "B") == ["EAB", "EDCB"]


def test_riders_change_direction_where_a_line_forks():
    sets = ChoiceSets(lines(("red", "ABC"), ("red", "ABX")), MetroSettings())
    (route,) = sets.between("C", "X")
    assert (sets.stations_on(route), sets.transfers_on(route)) == (list("CBX"), 1)


def test_platforms_are_joined_by_parent_station_or_by_a_transfer():
    red, blue = ("red", ["A", "p"]), ("blue", ["q", "Z"])
    assert paths(lines(red, blue), "A", "Z") == []
    stops = {"p": Stop(parent_station="H"), "q": Stop(parent_station="H")}
    assert paths(lines(red, blue, stops=stops), "A", "Z") == ["AHZ"]
    one_way = lines(red, blue, transfers=[Transfer("p", "q", 200)])
    assert (paths(one_way, "A", "Z"), paths(one_way, "Z", "A")) == (["ApqZ"], [])


def test_buses_are_no_part_of_the_metro():
    assert paths(Network(patterns=[Pattern("7", "0", ("A", "B"))]), "A", "B") == []


@pytest.mark.filterwarnings("error")
def test_sets_agree_with_brute_force():
    sets = ChoiceSets(network_of(grid_layout((0, 0))), MetroSettings())
    graph, found, wanted = sets.graph, 0, 0
    for origin, destination in list(permutations(sorted(graph.stations), 2))[::7]:
        ends = graph.nodes[Node("in", origin)], graph.nodes[Node("out", destination)]
        every = [
            tuple(graph.digraph[a][b]["number"] for a, b in pairwise(path))
            for path in nx.all_simple_paths(graph.digraph, *ends, cutoff=13)
        ]
        every = [
            route for route in every if len(sets.stations_on(route)) == len(set(sets.stations_on(route)))
        ]
        every = [route for route in every if all(min(two) < len(graph.segments) for two in pairwise(route))]
        fewest, cost_s = (
            min(map(len, every)),
            {route: graph.edge_cost_s[list(route)].sum() for route in every},
        )
        allowed = [route for route in every if len(route) <= 2 * fewest and sets.transfers_on(route) <= 2]
        near = [route for route in allowed if cost_s[route] < min(cost_s.values()) + MAX_DETOUR_S]
        ours = sets.between(origin, destination)
        assert ours[0] == min(allowed, key=cost_s.get)
        assert set(ours) <= set(allowed)
        found, wanted = found + len(ours), wanted + min(len(near), MAX_ROUTES)
    assert found >= 0.95 * wanted


def test_a_grid_of_400_stations_has_too_many_paths_for_brute_force():
    rows = [(f"r{y}", [f"{x},{y}" for x in range(20)]) for y in range(20)]
    columns = [(f"c{x}", [f"{x},{y}" for y in range(20)]) for x in range(20)]
    sets = ChoiceSets(lines(*rows, *columns), MetroSettings())
    routes = sets.between("0,0", "19,19")
    assert [sets.transfers_on(route) for route in routes] == [1, 1, 2, 2, 2, 2]


def test_a_snapshot_holds_no_graph():
    context = Context(network=lines(("red", "ABC")))
    sets = ChoiceSets(context.network, context.settings.metro)
    routes = sets.between("A", "C")
    frozen = freeze(sets, context)
    assert len(frozen) < 300
    assert thaw(frozen, context).between("A", "C") == routes
