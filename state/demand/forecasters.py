"""The stages that forecast. Each sees all zones, since they learn from one another."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import ClassVar

from state.context import Context
from state.demand.cadence import Cadence
from state.demand.messages import STEP_S, StepCounts
from state.demand.periods import Periods
from state.demand.records import Counted
from state.outbox import Outbox
from state.stage import Route, Stage, first_shard
from state.stored import stored


class _Forecaster(Stage):
    """Refreshing every five minutes is done by several runs of periods, each offset from the last."""

    shards = 1
    tick_s = STEP_S
    counted: ClassVar[Counted]

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._cadence = Cadence()
        self._counts: dict[float, Counter[str]] = {}
        self._grains_s: dict[float, int] = {}
        self._runs: list[Periods] = []
        self._period_s = self._refresh_s = 0

    @classmethod
    def routes(cls, context: Context) -> Mapping[type, Route]:
        return {StepCounts: first_shard}

    def on_message(self, message: StepCounts, out: Outbox) -> None:
        self._counts.setdefault(message.start, Counter()).update(message.counts)
        self._grains_s[message.start] = math.gcd(self._grains_s.get(message.start, 0), message.grain_s)

    def on_tick(self, out: Outbox) -> None:
        for start in sorted(self._counts):
            step = StepCounts(start, dict(self._counts[start]), self._grains_s[start])
            self._cadence.learn(step.grain_s)
            self._fit_periods_to_feed(start, out)
            for run in self._runs:
                run.add(step, out)
        self._counts, self._grains_s = {}, {}
        for run in self._runs:
            run.tick(out)

    def on_end(self, out: Outbox) -> None:
        for run in self._runs:
            run.series.ledger.flush(out)

    def _fit_periods_to_feed(self, now: float, out: Outbox) -> None:
        """Hourly counts cannot be split into half hours, so the period grows to hold whole rows."""
        settings, grain_s = self.context.settings.demand, self._cadence.grain_s
        period_s = math.lcm(settings.period_s, grain_s)
        refresh_s = math.lcm(STEP_S, grain_s) if settings.refresh else period_s
        if (period_s, refresh_s) == (self._period_s, self._refresh_s):
            return
        if self._runs:
            out.count("demand_period_changed")
        for run in self._runs:
            run.series.abandon_forecasts()
            run.series.ledger.flush(out)
        self._period_s, self._refresh_s = period_s, refresh_s
        offsets_s = range(0, period_s, refresh_s)
        self._runs = [Periods(self.context, self.counted, period_s, offset_s, now) for offset_s in offsets_s]


@stored("demand.pickup_forecaster")
class PickupForecaster(_Forecaster):
    name = "pickup_forecaster"
    counted = "pickups"


@stored("demand.boarding_forecaster")
class BoardingForecaster(_Forecaster):
    name = "boarding_forecaster"
    counted = "boardings"
