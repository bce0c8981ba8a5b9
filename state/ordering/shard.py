"""Drives one shard of a stage through a frame."""

from bisect import bisect_right
from operator import itemgetter
from typing import Any

from state.context import Context
from state.ordering.frames import Timing
from state.outbox import Item, Outbox
from state.scoring.quality import publish_counts, publish_counts_if_due
from state.stage import Stage


class Shard:
    def __init__(self, stage_type: type[Stage], context: Context, out: Outbox) -> None:
        self._type, self._context, self._out = stage_type, context, out
        self._stage: Stage | None = None
        # The clock at the last tick that the stage got, or else at its first message.
        self._ticked_at = 0.0

    def run(self, items: list[Item], timing: Timing) -> None:
        if self._stage is None and not items:
            return
        out, tick_s, done = self._out, self._type.tick_s, 0
        for order, previous, at in timing.ticks:
            if at // tick_s == previous // tick_s:
                continue
            due = bisect_right(items, order, done, key=itemgetter(0))
            self._deliver(items[done:due])
            done = due
            if self._stage is not None:
                out.order, out.now = order, at
                publish_counts_if_due(out, self._context, self._ticked_at)
                self._ticked_at, out.pending = at, {}
                self._stage.on_tick(out)
        self._deliver(items[done:])
        if timing.end and self._stage is not None:
            out.order, out.now = timing.end
            self._stage.on_end(out)
            publish_counts(out, self._context, self._ticked_at)
        if self._type.is_keyed_by_card and (out.published or out.counts):
            raise AssertionError(f"{self._type.name} is keyed by card, so it may only send messages")

    def snapshot(self) -> dict[str, Any]:
        return {"stage": self._stage, "ticked_at": self._ticked_at, "outbox": self._out.snapshot()}

    def restore(self, snapshot: dict[str, Any]) -> None:
        self._stage, self._ticked_at = snapshot["stage"], snapshot["ticked_at"]
        self._out.restore(snapshot["outbox"])

    def _deliver(self, items: list[Item]) -> None:
        if not items:
            return
        if self._stage is None:
            self._stage, self._ticked_at = self._type(self._context), items[0][1]
        self._stage.on_messages(items, self._out)
