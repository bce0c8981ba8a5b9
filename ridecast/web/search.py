"""Routes, stops and buses by a part of their name or id."""

import heapq
import re
import unicodedata
from functools import lru_cache
from typing import Literal

from ridecast.web import views
from ridecast.web.board import Board
from ridecast.web.fleet import Fleet, bus_id
from ridecast.web.line_views import place, route_name
from state.network import Network

_Kind = Literal["route", "bus", "stop"]
_KIND_ORDER = {"route": 0, "bus": 1, "stop": 2}
_LINES_NAMED = 3


def search(board: Board, text: str, limit: int) -> list[views.Match]:
    """Every word must be found. Whole names come first, then beginnings, and stops in use before others."""
    if not (wanted := _folded(text)):
        return []
    network, words = board.context.network, wanted.split()
    with board.lock:
        fleet, now = board.fleet, board.clock
        served = fleet.stop_ids()
        routes = {route_id for (route_id, _), _ in fleet.by_line()}
        records = [*board.vehicles(), *(run.latest for run in fleet.runs.values() if run.is_running(now))]
    buses = {bus_id(record): record["route_id"] for record in records}
    named: list[tuple[_Kind, str, str, bool]] = []
    named += [("route", r, route_name(network, r), r in routes) for r in routes | network.route_names.keys()]
    named += [("bus", bus, bus, True) for bus in buses]
    named += [("stop", s, network.stop_name(s) or s, s in served) for s in served | network.stops.keys()]
    ranked = []
    for kind, key, name, is_in_use in named:
        forms = _folded(name), _folded(key)
        if all(word in forms[0] or word in forms[1] for word in words):
            fit = 0 if wanted in forms else 1 if any(form.startswith(wanted) for form in forms) else 2
            ranked.append(((fit > 0, not is_in_use, fit, _KIND_ORDER[kind], len(name), name, key), kind))
    found: list[views.Match] = []
    with board.lock:
        for (*_, name, key), kind in heapq.nsmallest(limit, ranked):
            if kind == "bus":
                detail = f"on route {route_name(network, buses[key])}"
            else:
                detail = (_stop_detail if kind == "stop" else _route_detail)(fleet, network, key)
            found.append({"kind": kind, "id": key, "name": name, "detail": detail})
    return found


def _route_detail(fleet: Fleet, network: Network, route_id: str) -> str:
    patterns = [fleet.pattern(line) for line, _ in fleet.by_line() if line[0] == route_id]
    return " / ".join(place(network, stops[-1])["name"] for stops in patterns if stops) or "not running"


def _stop_detail(fleet: Fleet, network: Network, stop_id: str) -> str:
    """The two sides of a street often share a name, so this says where its buses go."""
    ways = [
        f"{route_name(network, line[0])} to {place(network, fleet.pattern(line)[-1])['name']}"
        for line in fleet.lines_at([stop_id])[:_LINES_NAMED]
    ]
    return ", ".join([f"stop {stop_id}", *ways])


@lru_cache(maxsize=100_000)
def _folded(text: str) -> str:
    """Without case, accents or punctuation.

    >>> _folded("Genève-Cornavin")
    'geneve cornavin'
    """
    bare = "".join(char for char in unicodedata.normalize("NFKD", text) if not unicodedata.combining(char))
    return " ".join(re.split(r"[\s+,./&-]+", bare.casefold())).strip()
