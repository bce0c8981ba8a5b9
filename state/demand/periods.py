"""Gathers steps into periods, and closes each on the clock's ticks."""

from collections import Counter

from state.calendar import DAY_S, HOUR_S
from state.context import Context
from state.demand.messages import STEP_S, PeriodCounts, StepCounts
from state.demand.outages import OutageJudge
from state.demand.records import Counted
from state.demand.series import Series
from state.outbox import Outbox
from state.stored import stored

# No service closes for longer than a long weekend.
_LONGEST_CLOSURE_S = 3 * DAY_S


@stored("demand.periods")
class Periods:
    """Back-to-back periods that start `offset_s` after the round times of the local clock."""

    def __init__(self, context: Context, counted: Counted, period_s: int, offset_s: int, now: float) -> None:
        self.series = Series(context, counted, period_s)
        self._calendar = context.calendar
        self._counted = counted
        self._period_s = period_s
        self._offset_s = offset_s
        self._judge = OutageJudge(1 if period_s > HOUR_S else period_s // STEP_S)
        self._start = self._floor(now)
        self._counts: Counter[str] = Counter()
        self._steps_with_rows: list[int] = []

    def add(self, step: StepCounts, out: Outbox) -> None:
        if step.start < self._start:
            self.series.amend(self._floor(step.start), step.counts, out)
            return
        self._close_until(step.start, out)
        self._counts.update(step.counts)
        # A count for a longer period comes whole, so it cannot be cut short.
        number = 0 if self._period_s > HOUR_S else int((step.start - self._start) // STEP_S)
        if number not in self._steps_with_rows:
            self._steps_with_rows.append(number)

    def tick(self, out: Outbox) -> None:
        if self._close_until(out.now, out):
            starts = [self._start]
            while len(starts) < self.series.periods_ahead:
                starts.append(self._end(starts[-1]))
            self.series.forecast(starts, out)
        self.series.ledger.tick(out)

    def _floor(self, at: float) -> float:
        start = self._calendar.floor(at - self._offset_s, self._period_s) + self._offset_s
        if self._period_s > HOUR_S:  # the clocks may have changed since it began
            start += self._calendar.offset_s(at) - self._calendar.offset_s(start)
        return start

    def _end(self, start: float) -> float:
        # Where the clocks change by half an hour, one hourly period is stretched to meet the new grid.
        return self._floor(start + 1.5 * self._period_s)

    def _close_until(self, now: float, out: Outbox) -> bool:
        first = self._start
        while self._end(self._start) <= now:
            self._close(out)
            self._start = self._end(self._start)
            if now - self._start > _LONGEST_CLOSURE_S:
                # One day of skipped periods is enough to let the short lifts settle.
                self._start = self._floor(now - DAY_S)
                self._judge.declare_outage()
                self.series.abandon_forecasts()
        return self._start != first

    def _close(self, out: Outbox) -> None:
        series, start = self.series, self._start
        counts, steps = self._counts, self._steps_with_rows
        self._counts, self._steps_with_rows = Counter(), []
        slot = series.slot(start)
        expected = float(series.history.usual([slot]).sum())
        if self._judge.is_outage(slot, steps, counts.total(), expected):
            out.count("demand_outage_period")
            series.skip(start)
            return
        column = series.admit(counts, start, out)
        if self._offset_s == 0 and out.wants(PeriodCounts):
            usual = series.history.highest_usual(slot)
            out.send(PeriodCounts(self._counted, start, self._period_s, series.zones.ids, column, usual))
        series.learn(start, column, out)
