"""The alert about a trip that has no bus, or whose bus has gone silent on the way."""

from state.advice.findings import Closing, Finding, Review

# With no timetabled trip of the line seen for this long, the feed does not show which trips run.
_UNTRACKED_S = 3_600
# A bus that falls silent with fewer stops to go has more likely signed off early than broken down.
_FEWEST_STOPS = 4
# After this long nobody is still waiting for it.
LONGEST_OPEN_S = 1_800
# A bus's prediction expires some ten minutes into its silence. After as long again it is given up.
_SILENT_OPEN_S = 600


def check_missing(review: Review, heard_at: float) -> Finding | Closing | None:
    """For a run that has no live prediction. `heard_at` is when any bus was last seen."""
    bus, line, now = review.bus, review.line, review.now
    sent, settings = bus.alerts.get("missing"), review.context.settings.advice
    if bus.fields["status"] in ("finished", "cancelled") or len(bus.stop_ids) < _FEWEST_STOPS:
        return None
    if bus.has_started:
        due_at, overdue_at = float(bus.fields["arrival_times"][0]), bus.fields["expires_at"]
    else:
        due_at, overdue_at = bus.scheduled_start, bus.scheduled_start + settings.missing_s
    if not overdue_at <= now:
        return None
    if bus.has_started and now >= overdue_at + _SILENT_OPEN_S:
        return Closing("lost", "The bus has not been heard of again.")
    if now >= overdue_at + LONGEST_OPEN_S:
        return Closing("lost", "No bus has appeared.")
    if sent:
        return None
    # When the whole feed is silent, no one bus is missing.
    if heard_at < overdue_at or (not bus.has_started and line.tracked_at < now - _UNTRACKED_S):
        return None
    stop = review.stop(bus.stop_ids[0])
    if bus.has_started:
        message = f"bus {bus.name} has been silent since {review.clock(bus.seen_at)[:5]}, short of {stop}."
        action = f"Call the driver of bus {bus.name}."
    else:
        message = f"no bus has been seen on the {review.clock(due_at)[:5]} from {stop}."
        action = f"Find the bus for trip {bus.key[1]}, or cancel the trip."
    return Finding(f"{review.route}: {message}", action, bus.stop_ids[:1], due_at, review.riders())
