"""Puts all input into one order, and adds the ticks of the clock."""

import math
from bisect import bisect_left
from itertools import count
from operator import itemgetter, methodcaller
from typing import Any

from state.calendar import HOUR_S
from state.context import Context
from state.events import Batch, Event, Heartbeat, Rejection, Remark, Row, StopVisit, TimetableChange
from state.ordering.clock import Clock
from state.ordering.frames import Emitted, Switch, Tick, Timing, Totals
from state.ordering.numbering import VisitNumbering
from state.outbox import Outbox
from state.scoring.quality import publish_counts, publish_counts_if_due
from state.stored.snapshots import RecordSet

NAME = "input"
TICK_S = 60
# Ticks pause this far into a silence, so that a gap of years costs nothing.
TICKING_SILENCE_S = 6 * HOUR_S
# A repeat is recognised among at least this many of the latest events, and at most twice as many.
REMEMBERED_EVENTS = 25_000
# Bounds memory if a feed's clock sticks: past this, what is held is released.
MAX_HELD_EVENTS = 1_000_000
_MOST_REMARKS = 200
_SIGNALS = frozenset([Heartbeat, TimetableChange])
_time, _sort_key = itemgetter(0), methodcaller("sort_key")


class Sequencer:
    """Holds events for the reorder window, then releases them by time and content.

    What it releases depends on the order of arrivals alone, never on how they were batched, and
    not even on that order while they stay within the window.
    """

    def __init__(self, context: Context, out: Outbox) -> None:
        self._context, self._out = context, out
        self._window_s = context.settings.ordering.reorder_window_s
        self._clock = Clock(self._window_s, context.settings.ordering.max_jump_s)
        self._held: list[Event] = []
        # Events before this have been released; one that comes now is late.
        self._released_until = -math.inf
        self._last_event_at = -math.inf
        self._last_tick_at = -math.inf
        self._recent: set[tuple[Any, ...]] = set()
        self._older: set[tuple[Any, ...]] = set()
        self._ticks: list[Tick] = []
        self._switches: list[Switch] = []
        self._change = TimetableChange(-math.inf, ())
        self._totals = {"events": 0, "late": 0, "duplicate": 0, "rejected": 0}
        self._remarks: dict[str, int] = {}
        self._numbering = VisitNumbering()

    def take(self, batch: Batch) -> Emitted:
        out, clock, held, window_s = self._out, self._clock, self._held, self._window_s
        out.order = 0
        rows = iter(batch.rows)
        while row := clock.pass_in_step(rows, held, window_s, self._released_until):
            item = row[0]
            if isinstance(item, Rejection):
                self._release(clock.time - window_s)
                self._reject(item, row)
                continue
            watermark = max(clock.time - window_s, self._released_until)
            if type(item) in _SIGNALS:
                self._take_signal(item, watermark, batch.wall_time)
            else:
                self._admit(clock.see(item, row, batch.wall_time), watermark)
        if batch.is_last:
            self._finish()
        self._release(clock.time - window_s)
        if len(held) > MAX_HELD_EVENTS:
            self._release_all()
        end = (out.order + 1, out.now) if batch.is_last else None
        timing = Timing(self._ticks, end, (*self._switches,), batch.checkpoint)
        totals = Totals(
            **self._totals,
            held=len(held),
            clock=out.now,
            released_until=self._released_until,
            editions=self._change.editions,
            remarks=tuple(self._remarks.items()),
        )
        emitted = Emitted(batch.number, (NAME, 0), out.sent, out.published, timing, totals)
        self._ticks, self._switches, out.sent, out.published = [], [], [], []
        return emitted

    def snapshot(self) -> dict[str, Any]:
        return {
            "clock": self._clock,
            "held": list(self._held),
            "times": (self._released_until, self._last_event_at, self._last_tick_at),
            "remembered": [RecordSet(events) for events in (self._recent, self._older)],
            "timetable": self._change,
            "numbering": self._numbering,
            "outbox": self._out.snapshot(),
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        self._clock = snapshot["clock"]
        self._clock.set_limits(self._window_s, self._context.settings.ordering.max_jump_s)
        self._held = snapshot["held"]
        self._released_until, self._last_event_at, self._last_tick_at = snapshot["times"]
        self._recent, self._older = map(set, snapshot["remembered"])
        self._change = snapshot.get("timetable", self._change)
        self._numbering = snapshot.get("numbering", self._numbering)
        self._out.restore(snapshot["outbox"])

    def _take_signal(self, signal: Event, watermark: float, wall_time: float | None) -> None:
        at, clock = signal.time, self._clock
        if isinstance(signal, TimetableChange) and at < watermark:
            self._release(watermark)
            self._switch(signal)
        elif not isinstance(signal, Heartbeat):
            self._held.append(signal)
        elif at >= watermark and (signal.bracket or clock.is_plausible(at, wall_time)):
            self._admit(clock.vouch(at), watermark)
            if signal.bracket == "opens":
                self._release(at)
                # What is rejected before anything has been released is dated by this.
                self._out.now = self._out.now or at
                return
            self._held.append(signal)
            if signal.bracket == "closes":
                self._release(math.nextafter(at, math.inf))

    def _switch(self, change: TimetableChange) -> None:
        """A source sends its earlier changes again when it resumes."""
        if change.time > self._change.time:
            self._change = change
            self._out.order += 1
            self._switches.append(Switch(self._out.order, self._out.now, change.editions))

    def _admit(self, rows: list[Row], watermark: float) -> None:
        for row in rows:
            item = row[0]
            if isinstance(item, Rejection):
                self._release(watermark)
                self._reject(item, row)
            elif item.time < watermark:
                self._release(watermark)
                self._pass_late(item)
            else:
                self._held.append(item)

    def _reject(self, rejection: Rejection, row: Row) -> None:
        if not isinstance(rejection, Remark):
            self._out.reject(rejection, *row[1:])
            self._count("rejected")
            return
        for name, amount in rejection.counts.items():
            if name not in self._remarks and len(self._remarks) >= _MOST_REMARKS:
                name = "other cells read as unknown, or not read"
            self._remarks[name] = self._remarks.get(name, 0) + amount
            self._out.count(name, amount)

    def _completed(self, event: Event) -> Event:
        return self._numbering.complete(event, self._context) if isinstance(event, StopVisit) else event

    def _pass_late(self, event: Event) -> None:
        self._count("events")
        if self._is_repeat(event):
            self._count("duplicate")
            return
        self._count("late")
        self._out.now = max(self._out.now, self._released_until)
        self._out.order += 1
        self._out.send(self._completed(event))

    def _release(self, until: float) -> None:
        if until <= self._released_until:
            return
        self._released_until = until
        self._held.sort(key=_time)
        self._send_first(bisect_left(self._held, until, key=_time))
        self._tick_until(until)

    def _release_all(self) -> None:
        self._send_first(len(self._held))
        self._released_until = max(self._released_until, self._last_event_at)

    def _send_first(self, how_many: int) -> None:
        """Sends the events between two ticks together."""
        events = self._held[:how_many]
        del self._held[:how_many]
        kinds: set[Any] = set(map(type, events))
        events.sort(key=next(iter(kinds)).sort_key if len(kinds) == 1 else _sort_key)
        times, start = list(map(_time, events)), 0
        signals = [n for n, event in enumerate(events) if type(event) in _SIGNALS] if kinds & _SIGNALS else []
        for end in (*signals, len(events)):
            while start < end:
                self._tick_before(times[start])
                cut = bisect_left(times, self._last_tick_at + TICK_S, start + 1, end)
                self._send_inputs(events[start:cut], times[start:cut], StopVisit in kinds)
                start = cut
            if end < len(events):
                self._send_signal(events[end])
                start += 1

    def _tick_before(self, at: float) -> None:
        if at >= self._last_tick_at + TICK_S:
            self._tick_until(at)
            if at >= self._last_tick_at + TICK_S:
                self._tick(at // TICK_S * TICK_S)

    def _send_signal(self, signal: Event) -> None:
        if isinstance(signal, TimetableChange):
            self._tick_until(signal.time)
            self._switch(signal)
            return
        self._tick_before(signal.time)
        self._out.now = self._last_event_at = signal.time
        self._out.order += 1
        self._out.send(signal)

    def _send_inputs(self, events: list[Event], times: list[float], has_visits: bool) -> None:
        out, size = self._out, len(events)
        out.now = self._last_event_at = times[-1]
        distinct, recent = set(events), self._recent
        are_new = len(distinct) == size and distinct.isdisjoint(recent) and distinct.isdisjoint(self._older)
        if are_new and len(recent) + size <= REMEMBERED_EVENTS:
            recent |= distinct
        else:
            events = [event for event in events if not self._is_repeat(event)]
            times = list(map(_time, events))
            self._count("duplicate", size - len(events))
        self._count("events", size)
        out.sent += zip(count(out.order + 1), times, map(self._completed, events) if has_visits else events)
        out.order += len(events)

    def _is_repeat(self, event: Event) -> bool:
        recent = self._recent
        size = len(recent)
        recent.add(event)
        repeated = len(recent) == size or event in self._older
        if size >= REMEMBERED_EVENTS:
            self._older, self._recent = recent, set()
        return repeated and event.is_identifiable()

    def _tick_until(self, until: float) -> None:
        until = min(until, self._last_event_at + TICKING_SILENCE_S)
        while -math.inf < self._last_tick_at + TICK_S <= until:
            self._tick(self._last_tick_at + TICK_S)

    def _tick(self, at: float) -> None:
        previous, self._last_tick_at = self._last_tick_at, at
        if previous == -math.inf:
            return
        out = self._out
        out.order += 1
        out.now = at
        self._ticks.append(Tick(out.order, previous, at))
        publish_counts_if_due(out, self._context, previous)

    def _finish(self) -> None:
        self._admit(self._clock.finish(), self._released_until)
        self._release_all()
        if math.isfinite(self._last_event_at):
            # Counts stamped at a period's last second have completed that period.
            self._tick_until(self._last_event_at + 1)
            self._released_until = max(self._released_until, self._out.now)
            self._clock.time = max(self._clock.time, self._out.now)
        publish_counts(self._out, self._context, self._out.now)

    def _count(self, name: str, amount: int = 1) -> None:
        if amount:
            self._totals[name] += amount
            self._out.count(name, amount)
