"""Drives one shard of a stage through a frame."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from operator import itemgetter
from typing import Any

from state.context import Context
from state.ordering.frames import Switch, Timing
from state.outbox import Item, Outbox
from state.scoring.quality import publish_counts, publish_counts_if_due
from state.stage import Stage
from state.stored.snapshots import freeze, thaw

# Gives the context in which these stored timetables are in force.
Contexts = Callable[[tuple[str, ...]], Context]


class Shard:
    """With no `editions` it sees the network that the run started with."""

    def __init__(
        self, stage_type: type[Stage], contexts: Contexts, out: Outbox, editions: tuple[str, ...] = ()
    ) -> None:
        self._type, self._contexts, self._out = stage_type, contexts, out
        self.context, self.editions = contexts(editions), editions
        self._stage: Stage | None = None
        # The clock at the last tick that the stage got, or else at its first message.
        self._ticked_at = 0.0

    def run(self, items: list[Item], timing: Timing) -> bool:
        """Says whether anything may have changed."""
        ticked_at, has_news = self._ticked_at, bool(items or timing.switches or timing.end)
        for switch in timing.switches:
            cut = bisect_left(items, switch.order, key=itemgetter(0))
            ticks = bisect_left(timing.ticks, switch.order, key=itemgetter(0))
            self._run(items[:cut], Timing(timing.ticks[:ticks]))
            self._switch(switch)
            items, timing = items[cut:], timing._replace(ticks=timing.ticks[ticks:])
        self._run(items, timing)
        return has_news or self._ticked_at != ticked_at

    def _switch(self, switch: Switch) -> None:
        if switch.editions == self.editions:
            return
        before, self.context, self.editions = self.context, self._contexts(switch.editions), switch.editions
        if self._stage is not None:
            self._stage = stage = thaw(freeze(self._stage, before), self.context)
            self._out.order, self._out.now = switch.order, switch.time
            stage.on_timetable(self._out)

    def _run(self, items: list[Item], timing: Timing) -> None:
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
                publish_counts_if_due(out, self.context, self._ticked_at)
                self._ticked_at, out.pending = at, {}
                self._stage.on_tick(out)
        self._deliver(items[done:])
        if timing.end and self._stage is not None:
            out.order, out.now = timing.end
            self._stage.on_end(out)
            publish_counts(out, self.context, self._ticked_at)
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
            self._stage, self._ticked_at = self._type(self.context), items[0][1]
        self._stage.on_messages(items, self._out)
