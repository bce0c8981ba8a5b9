"""The learners of one run of back-to-back periods, with their open forecasts and scores."""

from collections import deque
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from state.arrays import take_rows
from state.calendar import DAY_S, HOUR_S
from state.context import Context
from state.demand.ensemble import MODELS, PaperModels
from state.demand.outlook import GUESSES, Outlook
from state.demand.peaks import Peaks
from state.demand.pooled import Forecast, PooledForecaster
from state.demand.records import Counted, DemandFields
from state.demand.seasons import Slot
from state.outbox import Outbox
from state.scoring.ledger import Ledger
from state.scoring.measures import counts_with_interval
from state.scoring.task import Floats, Task
from state.stored import stored
from state.transit.stop_index import StopIndex

SERVED = "pooled_lift"
_HORIZONS = ("next period", *(f"{ahead} periods ahead" for ahead in range(2, 13)))
_task = partial(
    Task, models=(SERVED, *MODELS), baselines=MODELS, measure=counts_with_interval, horizons=_HORIZONS
)
TASKS: dict[Counted, Task] = {
    "pickups": _task("demand", "Pick-ups per zone", unit="pick-ups"),
    "boardings": _task("stop_boardings", "Boardings per stop", unit="riders"),
}


@stored("demand.issued")
class _Issued(NamedTuple):
    guesses: Floats
    # By zone: the served median, the baselines, and the interval's two ends.
    predictions: Floats


@stored("demand.series")
class Series:
    """Forecasts every zone, scores each forecast when its period ends, and only then learns."""

    def __init__(self, context: Context, counted: Counted, period_s: int) -> None:
        self._context = context
        self._counted = counted
        self._period_s = period_s
        ahead, slots_per_day = context.settings.demand.periods_ahead, DAY_S // period_s
        self.periods_ahead = ahead
        self.zones = StopIndex()
        self.outlook = Outlook(slots_per_day)
        # Forecasts are filed by the start of their period and how far ahead they were made.
        self.ledger: Ledger[None] = Ledger(TASKS[counted], context, expire_s=(ahead + 1) * period_s)
        self._issued: dict[tuple[float, int], _Issued] = {}
        self._served = [PooledForecaster(GUESSES) for _ in range(ahead)]
        self._baselines = PaperModels(slots_per_day)
        self._peaks = Peaks()
        # Periods that are still the newest of their slots, even across a clock change.
        self._amendable: deque[float] = deque(maxlen=(DAY_S - 2 * HOUR_S) // period_s)

    def slot(self, start: float) -> Slot:
        return Slot.at(start, self._period_s, self._context.calendar)

    def admit(self, counts: Mapping[str, int], now: float, out: Outbox) -> Floats:
        """Make room for new zones, and give the counts in the order of `zones`."""
        rows = self.zones.update(counts, now, self._context.settings.demand.max_zones)
        if rows is not None:
            self.outlook.take(rows)
            self._baselines.take(rows)
            self._peaks.take(rows)
            for model in self._served:
                model.take(rows)
            for key, issued in self._issued.items():
                self._issued[key] = _Issued(*(take_rows(table, rows, np.nan) for table in issued))
        if refused := sum(zone_id not in self.zones for zone_id in counts):
            out.count("zone_beyond_max_zones", refused)
        return self.zones.column(counts)

    def learn(self, start: float, counts: Floats, out: Outbox) -> None:
        believed = self._believed(counts, out)
        for ahead, model in enumerate(self._served):
            if issued := self._issued.pop((start, ahead), None):
                self._score(start, ahead, issued.predictions, counts)
                median, low, high = issued.predictions[:, [0, -2, -1]].T
                model.learn(issued.guesses, Forecast(median, low, high), believed)
                if ahead == 0:
                    self._baselines.weigh(issued.predictions[:, 1:-2], believed)
            elif self._is_published():
                self.ledger.miss(count=len(counts))
        slot = self.slot(start)
        if self.outlook.learn(slot, believed):
            out.count("demand_level_shift")
        if self._is_published():
            self._baselines.learn(slot, believed)
        self._peaks.learn(believed)
        self._amendable.append(start)

    def skip(self, start: float) -> None:
        """Pass over a period of an outage. Its forecasts are never resolved."""
        for key in [key for key in self._issued if key[0] <= start]:
            del self._issued[key]
            self.ledger.abandon(key)
        self.outlook.skip(self.slot(start))
        self._baselines.skip()

    def amend(self, start: float, counts: Mapping[str, int], out: Outbox) -> None:
        """Add late rows to the seasonal means. The scores of their period stand."""
        if start not in self._amendable:
            out.count("late_demand_not_learned", sum(counts.values()))
            return
        extra = self._believed(self.zones.column(counts), out)
        self.outlook.amend(self.slot(start), extra)
        self._baselines.amend(self.slot(start), extra)

    def forecast(self, starts: list[float], out: Outbox) -> None:
        """Publish forecasts for the coming periods, except one that is already under way."""
        if not self._is_published() or not self.zones.ids:
            return
        slots = [self.slot(start) for start in starts]
        guesses, usual = self.outlook.guesses(slots), self.outlook.usual(slots).round(1)
        baselines = self._baselines.predict(slots)
        for ahead, (start, model) in enumerate(zip(starts, self._served, strict=True)):
            if start < out.now:
                continue
            forecast = model.predict(guesses[:, ahead])
            predictions = np.column_stack([forecast.median, baselines[:, ahead], forecast.low, forecast.high])
            self._issued[start, ahead] = _Issued(guesses[:, ahead].copy(), predictions)
            self.ledger.issue((start, ahead), None, out.now, count=len(predictions))
            self._publish(start, forecast, usual[:, ahead], out)

    def abandon_forecasts(self) -> None:
        for key in self._issued:
            self.ledger.abandon(key)
        self._issued = {}

    def _is_published(self) -> bool:
        # The events flow runs this too, but needs only the seasonal means.
        return "demand" in self._context.flows

    def _believed(self, counts: Floats, out: Outbox) -> Floats:
        believed = self._peaks.capped(counts)
        if capped := int((counts > believed).sum()):
            out.count("demand_count_capped", capped)
        return believed

    def _score(self, start: float, ahead: int, predictions: Floats, counts: Floats) -> None:
        covered = ~np.isnan(predictions[:, 0])
        self.ledger.score_many((start, ahead), np.column_stack([counts, predictions])[covered], ahead)
        self.ledger.abandon((start, ahead))
        if not covered.all():
            self.ledger.miss(count=int((~covered).sum()))

    def _publish(self, start: float, forecast: Forecast, usual: Floats, out: Outbox) -> None:
        columns = (column.astype(np.int64).tolist() for column in forecast)
        for zone_id, mean, median, low, high in zip(self.zones.ids, usual.tolist(), *columns, strict=True):
            fields: DemandFields = {
                "zone_id": zone_id,
                "counted": self._counted,
                "period_start": start,
                "period_s": self._period_s,
                "pickups": median,
                "low": low,
                "high": high,
                "usual": mean,
            }
            out.publish("demand", SERVED, zone_id, fields)
