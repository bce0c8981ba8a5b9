"""The stop patterns and headways that flows of format 1 learned by themselves."""

from typing import Any

from state.context import Context
from state.stored.format_1.old import Old, converter, fields_of, rename
from state.transit.patterns import Patterns


@converter("trajectories.route_history")
def _route_history(old: Old, context: Context) -> Old:
    return rename(old, courses="stop_orders")


@converter("neural.line")
def _line(old: Old, context: Context) -> Old:
    runs, old._patterns = old._patterns, Patterns(0.99)
    for stop_ids in runs:
        old._patterns.learn_run(stop_ids)
    for passings in old._passings.values():
        passings[:] = [_passing(*passing) for passing in passings]
    return old


@converter("neural.trip")
def _trip(old: Old, context: Context) -> Old:
    for call, visit in enumerate(old.visits):
        _passing(visit.arrival, old.headways_s, call).vehicle_id = visit.vehicle_id
    return rename(old, headways_s="passings")


def _passing(arrival: float, headways_s: list[Any], call: int) -> Any:
    """A trip and its line share the list, so whichever is converted first puts the passing there."""
    if not isinstance(headways_s[call], Old):
        headways_s[call] = fields_of(
            "neural.passing", vehicle_id="", arrival=arrival, headway_s=headways_s[call]
        )
    return headways_s[call]
