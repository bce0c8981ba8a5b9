"""Stops at which GTFS lets nobody on or off. A bus is followed through them, but no record lists them."""

from typing import Any

import numpy as np

from state.timetable import Trip

BY_STOP = (
    *("stop_ids", "stop_sequences", "arrival_times", "departure_times", "arrival_lows", "arrival_highs"),
    *("headways", "bunching_probabilities"),
)
# A stop, and its sequence in the trip. With None for that, the trip serves the stop at none of its calls.
Unserved = tuple[tuple[str, int | None], ...]


def unserved_of(trip: Trip | None) -> Unserved:
    if trip is None or not trip.no_pickup:
        return ()
    calls = [call for call in trip.no_pickup if not trip.serves(call)]
    never = [trip.stop_ids[call] for call in calls if not trip.serves_stop(trip.stop_ids[call])]
    return (
        *((trip.stop_ids[call], trip.sequences[call]) for call in calls),
        *((stop, None) for stop in never),
    )


def without(fields: dict[str, Any], unserved: Unserved) -> dict[str, Any]:
    """An `arrivals` record with only the stops that are served."""
    stop_ids = fields["stop_ids"]
    calls = zip(stop_ids, fields["stop_sequences"] or [None] * len(stop_ids), strict=True)
    rows = [row for row, call in enumerate(calls) if call not in unserved]
    return fields if len(rows) == len(stop_ids) else only_rows(fields, rows)


def only_rows(fields: dict[str, Any], rows: list[int]) -> dict[str, Any]:
    return fields | {name: _some(fields[name], rows) for name in BY_STOP}


def _some(column: Any, rows: list[int]) -> Any:
    if isinstance(column, np.ndarray):
        return column[rows]
    return column and [column[row] for row in rows]
