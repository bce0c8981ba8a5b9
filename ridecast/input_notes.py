"""What an input lacks, in the words of both `check` and `run`."""

from collections.abc import Iterator, Sequence

from connectors.contents import Contents, combined
from connectors.guessing.stub import flow_text
from connectors.reading import Input
from connectors.tables.table_input import TableInput
from state.context import Context


def shortcomings(contents: Contents, context: Context, *, has_visits: bool = False) -> Iterator[str]:
    """Those that matter to the context's flows."""
    traits, flows, network = contents.traits, set(context.flows), context.network
    has_coordinates = any(map(network.position, network.stops))
    if "entries" in traits and flows & {"riders", "events", "metro"}:
        if "cards" not in traits:
            yield "no card ids (token_id), so a tap-off cannot be matched to its tap-on"
        if "exits" not in traits and "cards" in traits and has_coordinates:
            yield "no tap-offs, so where riders got off is inferred from where their card next boards"
        elif "exits" not in traits:
            yield (
                "no tap-offs, so where riders get off can be neither learned nor scored; "
                "inferring it needs card ids, and stop coordinates from --network"
            )
    if "stopless taps" in traits and not has_visits:
        yield "taps with no stop: each needs its bus's visits or positions, or coordinates near a known stop"
    if "stopless positions" in traits and not network.timetable:
        yield "positions with no stop, and no GTFS feed from --network, so they give no stop visits"
    if "bus" in traits and "runs" not in traits and not has_visits and flows & {"arrivals", "crowding"}:
        yield "no vehicle_id or trip_id_performed, so these taps give no arrivals or crowding"
    if "metro" in traits and "metro" in flows and not network.patterns:
        yield "metro taps but no lines from --network, so there are station exits and no segment loads"
    known, stops = len(contents.stop_ids & network.stops.keys()), len(contents.stop_ids)
    if network.stops and 2 * known < stops:
        yield (
            f"{known:,} of {stops:,} stops are in the network; "
            "check that --network is this city's, with the same stop ids"
        )
    unknown, trips = len(contents.trip_ids - network.timetable.trips.keys()), len(contents.trip_ids)
    if network.timetable and 10 * unknown > trips:
        yield (
            f"{unknown:,} of the positions' {trips:,} trips are not in the GTFS, so they are matched by "
            "route, place and time; check that --network is the timetable of these days"
        )


def sample_warnings(inputs: Sequence[Input], context: Context) -> Iterator[str]:
    """Of all inputs together, since one may hold what another lacks. It reads nothing more."""
    tables = [source for source in inputs if isinstance(source, TableInput)]
    has_visits = any(source.kinds & {"stop_visits", "positions"} for source in inputs)
    for note in shortcomings(combined(table.sample for table in tables), context, has_visits=has_visits):
        yield f"in a sample of the input: {note}"
    for table in {table.table.names: table for table in reversed(tables)}.values():
        if table.unread:
            yield (
                f"{table.name} has unread columns; if these fit, set input.columns: "
                f"{flow_text(table.unread)}, as `ridecast check --write-config` does. "
                "If not, list them in input.ignore"
            )
