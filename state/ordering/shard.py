"""Drives one shard of a stage through a frame."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from operator import itemgetter
from typing import Any

from state.arrays import Array
from state.columns.table import Messages
from state.context import Context
from state.ordering.frames import Switch, Tick, Timing
from state.outbox import Item, Outbox
from state.scoring.quality import publish_counts, publish_counts_if_due
from state.stage import ColumnStage, Inbox, Stage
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

    def run(self, items: list[Item], timing: Timing, tables: Sequence[Messages] = ()) -> bool:
        """Says whether anything may have changed."""
        ticked_at, has_news = self._ticked_at, bool(items or tables or timing.switches or timing.end)
        for switch in timing.switches:
            cut = bisect_left(items, switch.order, key=itemgetter(0))
            ticks = bisect_left(timing.ticks, switch.order, key=itemgetter(0))
            earlier = [one.take(one.orders < switch.order) for one in tables]
            self._run(items[:cut], [*filter(len, earlier)], Timing(timing.ticks[:ticks]))
            self._switch(switch)
            items, timing = items[cut:], timing._replace(ticks=timing.ticks[ticks:])
            tables = [*filter(len, (one.take(one.orders >= switch.order) for one in tables))]
        self._run(items, tables, timing)
        return has_news or self._ticked_at != ticked_at

    def _switch(self, switch: Switch) -> None:
        if switch.editions == self.editions:
            return
        before, self.context, self.editions = self.context, self._contexts(switch.editions), switch.editions
        if self._stage is not None:
            self._stage = stage = thaw(freeze(self._stage, before), self.context)
            self._out.order, self._out.now = switch.order, switch.time
            stage.on_timetable(self._out)

    def _run(self, items: list[Item], tables: Sequence[Messages], timing: Timing) -> None:
        if self._stage is None and not (items or tables):
            return
        out, tick_s = self._out, self._type.tick_s
        ticks = [tick for tick in timing.ticks if tick.time // tick_s != tick.previous // tick_s]
        if self._stage is None:
            order, now = items[0][:2] if items else min((m.orders.item(0), m.nows.item(0)) for m in tables)
            self._stage, self._ticked_at = self._type(self.context), now
            ticks = [tick for tick in ticks if tick.order >= order]
        stage = self._stage
        if not isinstance(stage, ColumnStage):
            cuts = [bisect_right(items, tick.order, key=itemgetter(0)) for tick in ticks]
            for rows in self._between(ticks, cuts, len(items)):
                stage.on_messages(items[rows.start : rows.stop], out)
        elif tables or ticks:
            stage.on_frame(Inbox(tables, partial(self._between_orders, ticks)), out)
        stage.on_frame_end(out)
        if timing.end:
            out.order, out.now = timing.end
            stage.on_end(out)
            publish_counts(out, self.context, self._ticked_at)
        if self._type.is_keyed_by_card and (out.published or out.blocks or out.counts):
            raise AssertionError(f"{self._type.name} is keyed by card, so it may only send messages")

    def snapshot(self) -> dict[str, Any]:
        return {"stage": self._stage, "ticked_at": self._ticked_at, "outbox": self._out.snapshot()}

    def restore(self, snapshot: dict[str, Any]) -> None:
        self._stage, self._ticked_at = snapshot["stage"], snapshot["ticked_at"]
        self._out.restore(snapshot["outbox"])

    def _between_orders(self, ticks: list[Tick], orders: Array) -> Iterator[range]:
        return self._between(
            ticks, orders.searchsorted([t.order for t in ticks], "right").tolist(), len(orders)
        )

    def _between(self, ticks: list[Tick], cuts: list[int], size: int) -> Iterator[range]:
        """Tick the stage, each time after giving the messages up to that tick's cut."""
        assert self._stage is not None
        out, done, on_tick = self._out, 0, self._stage.on_tick
        for (order, _, at), cut in zip(ticks, cuts, strict=True):
            if cut > done:
                yield range(done, done := cut)
            out.order, out.now = order, at
            publish_counts_if_due(out, self.context, self._ticked_at)
            self._ticked_at, out.pending = at, {}
            on_tick(out)
        if size > done:
            yield range(done, size)
