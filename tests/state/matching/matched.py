"""The two stages of matching, driven without a dataflow."""

from state.context import Context
from state.events import Position, StopVisit, TripUpdate
from state.matching.register import RunRegister
from state.matching.stage import VehicleMatcher
from state.outbox import Outbox
from state.settings import Settings


def matched(events, network, timezone=""):
    """The visits and progress that later stages get, in order."""
    context = Context(Settings(timezone=timezone), network)
    matcher, register, sighted, out = VehicleMatcher(context), RunRegister(context), Outbox(), Outbox()
    for event in events:
        sighted.now = out.now = event.time
        if isinstance(event, Position):
            matcher.on_message(event, sighted)
            for _, _, sighting in sighted.sent:
                register.on_message(sighting, out)
            sighted.sent.clear()
        elif isinstance(event, StopVisit | TripUpdate):
            register.on_message(event, out)
            out.send(event)
    return [message for _, _, message in out.sent if not isinstance(message, TripUpdate)]
