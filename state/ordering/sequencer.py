"""Puts all input into one order, and adds the ticks of the clock."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from state.calendar import HOUR_S
from state.columns.table import Messages
from state.context import Context
from state.events import Batch, Event, Heartbeat, Rejection, Remark, Row, StopVisit, TimetableChange
from state.ordering.clock import Clock
from state.ordering.frames import Emitted, Switch, Tick, Timing, Totals
from state.ordering.held import SIGNALS, Held, Release
from state.ordering.incoming import devices_of, input_times
from state.ordering.numbering import VisitNumbering
from state.ordering.repeats import Repeats
from state.outbox import Outbox
from state.scoring.quality import publish_counts, publish_counts_if_due

NAME = "input"
TICK_S = 60
# Ticks pause this far into a silence, so that a gap of years costs nothing.
TICKING_SILENCE_S = 6 * HOUR_S
# Bounds memory if a feed's clock sticks: past this, what is held is released.
MAX_HELD_EVENTS = 1_000_000
_MOST_REMARKS = 200


class Sequencer:
    """Holds events for the reorder window, then releases them by time and content.

    What it releases depends on the order of arrivals alone, never on how they were batched, and
    not even on that order while they stay within the window. What comes by column leaves by column.

    A batch is gone through twice. First the clock judges each row, and notes what must happen at which
    watermark. Then all that is due is sorted at once, and sent with those things in their places.
    """

    def __init__(self, context: Context, out: Outbox) -> None:
        self._context, self._out = context, out
        self._window_s = context.settings.ordering.reorder_window_s
        self._clock = Clock(self._window_s, context.settings.ordering.max_jump_s)
        self._held, self._repeats = Held(), Repeats()
        # Events before this have been released; one that comes now is late.
        self._released_until = -math.inf
        self._last_event_at = -math.inf
        self._last_tick_at = -math.inf
        # Watermarks that the batch has reached, and what to do once all before each has been sent.
        self._due: list[tuple[float, Callable[[], None] | None]] = []
        # For each stretch of a release that has been sent: its size, and what turns a place into an order.
        self._stretches: list[tuple[int, int]] = []
        self._ticks: list[Tick] = []
        self._switches: list[Switch] = []
        self._change = TimetableChange(-math.inf, ())
        self._totals = {"events": 0, "late": 0, "duplicate": 0, "rejected": 0}
        self._remarks: dict[str, int] = {}
        self._numbering = VisitNumbering()

    def take(self, batch: Batch) -> Emitted:
        out, clock = self._out, self._clock
        out.order = 0
        self._judge(batch.rows, batch.wall_time)
        if batch.is_last:
            self._finish()
        self._release(clock.time - self._window_s)
        self._send_due()
        if len(self._held) > MAX_HELD_EVENTS:
            self._release_all()
        end = (out.order + 1, out.now) if batch.is_last else None
        timing = Timing(self._ticks, end, (*self._switches,), batch.checkpoint)
        totals = Totals(
            **self._totals,
            held=len(self._held),
            clock=out.now,
            released_until=self._released_until,
            editions=self._change.editions,
            remarks=tuple(self._remarks.items()),
        )
        emitted = Emitted(batch.number, (NAME, 0), out.sent, out.published, timing, totals, tables=out.tables)
        self._ticks, self._switches = [], []
        out.clear()
        return emitted

    def snapshot(self) -> dict[str, Any]:
        return {
            "clock": self._clock,
            "held": self._held.events(),
            "times": (self._released_until, self._last_event_at, self._last_tick_at),
            **self._repeats.snapshot(),
            "timetable": self._change,
            "numbering": self._numbering,
            "outbox": self._out.snapshot(),
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        self._clock = snapshot["clock"]
        self._clock.set_limits(self._window_s, self._context.settings.ordering.max_jump_s)
        self._held = Held(snapshot["held"])
        self._released_until, self._last_event_at, self._last_tick_at = snapshot["times"]
        self._repeats.restore(snapshot)
        self._change = snapshot.get("timetable", self._change)
        self._numbering = snapshot.get("numbering", self._numbering)
        self._out.restore(snapshot["outbox"])

    def _judge(self, rows: Sequence[Row], wall_time: float | None) -> None:
        clock, window_s, times = self._clock, self._window_s, input_times(rows)
        # Only a gap in time makes the clock ask for them.
        devices = cache(partial(devices_of, rows))
        instead: dict[int, list[Event]] = {}
        place = clock.pass_in_step(times, 0, devices, window_s, self._released_until, wall_time)
        while place < len(times):
            row, watermark = rows[place], max(clock.time - window_s, self._released_until)
            if isinstance(item := row[0], Rejection):
                instead[place] = self._admit([row], watermark)
            elif type(item) in SIGNALS:
                instead[place] = self._take_signal(item, watermark, wall_time)
            else:
                instead[place] = self._admit(clock.see(item, row, wall_time), watermark)
            place = clock.pass_in_step(times, place + 1, devices, window_s, self._released_until, wall_time)
        if rows:
            self._held.add(rows, instead)

    def _take_signal(self, signal: Event, watermark: float, wall_time: float | None) -> list[Event]:
        """Gives what is to be held."""
        at, clock = signal.time, self._clock
        if not isinstance(signal, Heartbeat):
            if not isinstance(signal, TimetableChange) or at >= watermark:
                return [signal]
            self._release(watermark, partial(self._switch, signal))
        elif at >= watermark and (signal.bracket or clock.is_plausible(at, wall_time)):
            admitted = self._admit(clock.vouch(at), watermark)
            if signal.bracket == "opens":
                self._release(at, partial(self._start_at, at))
                return admitted
            if signal.bracket == "closes":
                self._release(math.nextafter(at, math.inf))
            return [*admitted, signal]
        return []

    def _start_at(self, at: float) -> None:
        """What is rejected before anything has been released is dated by this."""
        self._out.now = self._out.now or at

    def _switch(self, change: TimetableChange) -> None:
        """A source sends its earlier changes again when it resumes."""
        if change.time > self._change.time:
            self._change = change
            self._out.order += 1
            self._switches.append(Switch(self._out.order, self._out.now, change.editions))

    def _admit(self, rows: list[Row], watermark: float) -> list[Event]:
        """Gives what is to be held."""
        held = []
        for row in rows:
            item = row[0]
            if isinstance(item, Rejection):
                self._release(watermark, partial(self._reject, item, row))
            elif item.time < watermark:
                self._release(watermark, partial(self._pass_late, item, watermark))
            else:
                held.append(item)
        return held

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

    def _pass_late(self, event: Event, watermark: float) -> None:
        self._count("events")
        if self._repeats.has_seen_late(event):
            self._count("duplicate")
            return
        if math.isfinite(self._last_tick_at):
            # It ends a silence too. A tick that came after it would set the clock back.
            self._tick_before(watermark)
        self._count("late")
        self._out.now = max(self._out.now, watermark)
        self._out.order += 1
        self._out.send(self._completed(event))

    def _release(self, until: float, then: Callable[[], None] | None = None) -> None:
        """Nothing earlier is held after this, so the sending can wait for `_send_due`."""
        if until > self._released_until:
            self._released_until = until
            self._due.append((until, then))
        elif then:
            self._due.append((-math.inf, then))

    def _release_all(self) -> None:
        self._send_due()
        release = self._held.release(math.inf, self._repeats)
        self._send(release, 0, len(release.times))
        self._send_tables(release)
        self._released_until = max(self._released_until, self._last_event_at)

    def _send_due(self) -> None:
        if not self._due:
            return
        due, self._due, sent = self._due, [], 0
        release = self._held.release(max(until for until, _ in due), self._repeats)
        for until, then in due:
            stop = bisect_left(release.times, until, sent)
            self._send(release, sent, stop)
            sent = stop
            self._tick_until(until)
            if then:
                then()
        self._send_tables(release)

    def _send(self, release: Release, start: int, stop: int) -> None:
        """Sends the events between two ticks together."""
        times, signals = release.times, release.signals
        self._repeats.passed += stop - start
        own = signals[bisect_left(signals, (start,)) : bisect_left(signals, (stop,))]
        for end, signal in (*own, (stop, None)):
            while start < end:
                self._tick_before(times[start])
                cut = bisect_left(times, self._last_tick_at + TICK_S, start + 1, end)
                self._send_inputs(release, start, cut)
                start = cut
            if signal:
                self._send_signal(signal)
                self._stretches.append((1, 0))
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

    def _send_inputs(self, release: Release, start: int, stop: int) -> None:
        """A repeat leaves its order unused."""
        out, places = self._out, release.places
        out.now = self._last_event_at = release.times[stop - 1]
        shift = out.order + 1 - start
        out.order += stop - start
        self._stretches.append((stop - start, shift))
        self._count("events", stop - start)
        if release.repeats:
            self._count("duplicate", bisect_left(release.repeats, stop) - bisect_left(release.repeats, start))
        if places:
            own = slice(bisect_left(places, start), bisect_left(places, stop))
            out.sent += [
                (place + shift, event.time, self._completed(event) if type(event) is StopVisit else event)
                for place, event in zip(places[own], release.events[own], strict=True)
            ]

    def _send_tables(self, release: Release) -> None:
        """Once every place in the release has its order."""
        stretches, self._stretches = self._stretches, []
        if release.tables:
            sizes, shifts = np.array(stretches).T
            shifts = shifts.repeat(sizes)
            for places, table in release.tables:
                self._out.send_columns(
                    Messages(places + shifts.take(places), np.asarray(table["time"]), table)
                )
        self._repeats.forget()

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
        self._held.add([], {0: self._admit(self._clock.finish(), self._released_until)})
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
