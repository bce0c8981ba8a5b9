"""The ordering step of format 1."""

from typing import Any

from state.context import Context
from state.events import Pickup, StopVisit, Tap, TripUpdate
from state.stored.format_1.classes import TUPLE_FIELDS
from state.stored.format_1.old import converter
from state.stored.snapshots import RecordSet

_EVENTS: dict[str, Any] = {"Tap": Tap, "StopVisit": StopVisit, "TripUpdate": TripUpdate, "Pickup": Pickup}


@converter("sequencer")
def _sequencer(snapshot: dict[str, Any], context: Context) -> dict[str, Any]:
    """Remembered events were bare tuples, whose length tells their kind."""
    fields = {kind: TUPLE_FIELDS[f"state.events.{name}"].split() for name, kind in _EVENTS.items()}
    by_length = {len(names): kind for kind, names in fields.items()}

    def event(values: tuple[Any, ...]) -> Any:
        kind = by_length[len(values)]
        return kind(**dict(zip(fields[kind], values, strict=True)))

    return snapshot | {"remembered": [RecordSet(map(event, events)) for events in snapshot["remembered"]]}
