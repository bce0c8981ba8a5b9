"""Publishes the oddities that a step has counted."""

from state.context import Context
from state.outbox import Outbox
from state.scoring.records import QUALITY_TASK, score_window


def publish_counts(out: Outbox, context: Context, counted_at: float) -> None:
    """`counted_at` is any time in the window that the counts belong to."""
    if not out.counts:
        return
    window_s = context.settings.scores.window_s
    start = context.calendar.floor(counted_at, window_s)
    counts, out.counts = dict(sorted(out.counts.items())), {}
    fields = {"task": QUALITY_TASK, "role": "counts", "route_id": "", "horizon": "", "counts": counts}
    window = {"issued_at": start + window_s, **score_window(context.calendar, start)}
    out.publish("scores", "input", QUALITY_TASK, window | fields)


def publish_counts_if_due(out: Outbox, context: Context, previous_tick: float) -> None:
    """Call on a tick, with the clock at the one before."""
    if out.counts and previous_tick < context.calendar.floor(out.now, context.settings.scores.window_s):
        publish_counts(out, context, previous_tick)
