"""Load what `--network` names: a GTFS feed, a lone stops.txt, or a lines table."""

import math
from pathlib import Path

from connectors.gtfs.feed import read_gtfs
from connectors.gtfs.files import is_feed, read_columns
from connectors.gtfs.stops import STOP_COLUMNS, read_stops
from connectors.gtfs.table import Table
from connectors.rows.cells import clean_id
from connectors.tables.limits import MAX_STOPS_PER_TRIP
from connectors.tables.sources import Source
from state.errors import RidecastError
from state.network import Network, Pattern


def load_network(path: Path) -> Network:
    """Raises `RidecastError`, with the file and the cause, for a network that cannot be used."""
    if not path.exists():
        raise RidecastError(f"{path}: there is no such file or folder.")
    if is_feed(path):
        return read_gtfs(path)
    # A lone table may come from a spreadsheet, so its ids are tidied as those of the input are.
    table = read_columns(
        Source(path), ["stop_id", "route_id", "stop_sequence", "trip_id", *STOP_COLUMNS], clean_id
    )
    if "stop_id" not in table or "trip_id" in table:
        raise RidecastError(
            f"{path}: this is not a network. Give a GTFS zip or folder, a stops.txt, "
            "or a table with route_id, stop_sequence and stop_id."
        )
    network = Network(stops=read_stops(table))
    if not network.stops:
        raise RidecastError(f"{path}: it lists no stops.")
    if "route_id" in table:
        network.patterns = _line_patterns(table)
        network.route_names = {pattern.route_id: pattern.route_id for pattern in network.patterns}
    table.warn()
    return network


def _line_patterns(table: Table) -> list[Pattern]:
    """Each line as listed (direction 0) and reversed (direction 1)."""
    table.require("stop_sequence")
    sequences, stops = table.numbers("stop_sequence"), table.texts("stop_id")
    patterns = []
    for route_id, rows in table.groups("route_id", sequences):
        stop_ids, numbers = tuple(stops[rows].tolist()), sequences[rows].tolist()
        if not route_id or "" in stop_ids:
            fault = "has a row with no route_id or stop_id"
        elif math.isnan(sum(numbers)) or len(set(numbers)) < len(numbers):
            fault = "needs a different number in each stop_sequence; list one direction only"
        elif not 2 <= len(stop_ids) <= MAX_STOPS_PER_TRIP:
            fault = f"needs from 2 to {MAX_STOPS_PER_TRIP} stops, not {len(stop_ids)}"
        else:
            patterns.append(Pattern(route_id, "0", stop_ids, "metro"))
            patterns.append(Pattern(route_id, "1", stop_ids[::-1], "metro"))
            continue
        raise RidecastError(f"{table.name}: line {route_id[:60]!r} {fault}.")
    return patterns
