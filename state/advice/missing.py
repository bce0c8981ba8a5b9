"""The alert about a trip that has no bus, or whose bus has gone silent on the way."""

import math

from state.advice.bus import WatchedBus
from state.advice.findings import Closing, Finding, Review
from state.advice.settings import AdviceSettings

# With no timetabled trip of the line seen for this long, the feed does not show which trips run.
_UNTRACKED_S = 3_600
# A bus that falls silent with fewer stops to go has more likely signed off early than broken down.
_FEWEST_STOPS = 4
# After this long nobody is still waiting for it.
LONGEST_OPEN_S = 1_800
# A bus's prediction expires some ten minutes into its silence. After as long again it is given up.
_SILENT_OPEN_S = 600


def missing_span(bus: WatchedBus, settings: AdviceSettings) -> tuple[float, float]:
    """From when until when a run with no live prediction counts as missing. Infinite if it never does."""
    if bus.fields["status"] in ("finished", "cancelled") or len(bus.stop_ids) < _FEWEST_STOPS:
        return math.inf, math.inf
    if bus.has_started:
        return bus.fields["expires_at"], bus.fields["expires_at"] + _SILENT_OPEN_S
    overdue_at = math.inf if math.isnan(bus.scheduled_start) else bus.scheduled_start + settings.missing_s
    return overdue_at, overdue_at + LONGEST_OPEN_S


def given_up(bus: WatchedBus) -> Closing:
    return Closing(
        "lost", "The bus has not been heard of again." if bus.has_started else "No bus has appeared."
    )


def check_missing(review: Review, overdue_at: float, heard_at: float) -> Finding | None:
    """For a run within that span. `heard_at` is when any bus was last seen."""
    bus = review.bus
    # When the whole feed is silent, no one bus is missing.
    if heard_at < overdue_at or (not bus.has_started and review.line.tracked_at < review.now - _UNTRACKED_S):
        return None
    stop = review.stop(bus.stop_ids[0])
    if bus.has_started:
        due_at = float(bus.fields["arrival_times"][0])
        message = f"bus {bus.name} has been silent since {review.clock(bus.seen_at)[:5]}, short of {stop}."
        action = f"Call the driver of bus {bus.name}."
    else:
        due_at = bus.scheduled_start
        message = f"no bus has been seen on the {review.clock(due_at)[:5]} from {stop}."
        action = f"Find the bus for trip {bus.key[1]}, or cancel the trip."
    return Finding(lambda: (f"{review.route}: {message}", action), bus.stop_ids[:1], due_at, review.riders())
