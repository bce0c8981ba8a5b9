"""The learners of one run of back-to-back periods, with their open forecasts and scores."""

from collections import deque
from collections.abc import Mapping

import numpy as np

from state.arrays import Array, take_rows
from state.calendar import DAY_S, HOUR_S
from state.context import Context
from state.demand.features import DemandHistory
from state.demand.models import TASKS
from state.demand.peaks import Peaks
from state.demand.records import Counted, DemandFields
from state.demand.seasons import Slot
from state.demand.zone_model import ZoneModel
from state.learning.model import Features, joined, rows_of
from state.observed import records as observed
from state.outbox import Outbox
from state.scoring.ledger import Ledger
from state.scoring.lineup import CHOICE, Lineup
from state.scoring.task import HIGH, LOW, SERVED, Floats
from state.stored import stored
from state.transit.stop_index import StopIndex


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
        self.history = DemandHistory(slots_per_day)
        # Forecasts are filed by the start of their period and how far ahead they were made.
        self.ledger: Ledger[None] = Ledger(TASKS[counted], context, expire_s=(ahead + 1) * period_s)
        self._issued: dict[tuple[float, int], Features] = {}
        self._lineup = Lineup(TASKS[counted], context, slots_per_day=slots_per_day)
        self._peaks = Peaks()
        # Periods that are still the newest of their slots, even across a clock change.
        self._amendable: deque[float] = deque(maxlen=max((DAY_S - 2 * HOUR_S) // period_s, 1))

    def slot(self, start: float) -> Slot:
        return Slot.at(start, self._period_s, self._context.calendar)

    def admit(self, counts: Mapping[str, int], now: float, out: Outbox) -> Floats:
        """Make room for new zones, and give the counts in the order of `zones`."""
        rows = self.zones.update(counts, now, self._context.settings.demand.max_zones)
        if rows is not None:
            self.history.take(rows)
            self._peaks.take(rows)
            for model in self._lineup.having(ZoneModel):
                model.take(rows)
            for key, issued in self._issued.items():
                self._issued[key] = {name: take_rows(column, rows, np.nan) for name, column in issued.items()}
        if refused := sum(zone_id not in self.zones for zone_id in counts):
            out.count("zone_beyond_max_zones", refused)
        return self.zones.column(counts)

    def learn(self, start: float, counts: Floats, out: Outbox) -> None:
        believed, slot = self._believed(counts, out), self.slot(start)
        if self._is_published():
            cases = self._score(start, counts)
            self._publish_counts(start, counts, out)
            self._lineup.learn_many(cases, believed.take(cases["zone"]))
            self._lineup.tick(out)
        if self.history.learn(slot, believed):
            out.count("demand_level_shift")
        self._peaks.learn(believed)
        self._amendable.append(start)

    def skip(self, start: float) -> None:
        """Pass over a period of an outage. Its forecasts are never resolved."""
        for key in [key for key in self._issued if key[0] <= start]:
            del self._issued[key]
            self.ledger.abandon(key)
        self.history.skip(self.slot(start))
        for model in self._lineup.having(ZoneModel):
            model.skip()

    def amend(self, start: float, counts: Mapping[str, float], out: Outbox) -> None:
        """Add late rows to the seasonal means. The scores of their period stand."""
        if start not in self._amendable:
            out.count("late_demand_not_learned", round(sum(counts.values())))
            return
        extra = self._believed(self.zones.column(counts), out)
        self.history.amend(self.slot(start), extra)
        for model in self._lineup.having(ZoneModel):
            model.amend(self.slot(start).of_week, extra)

    def forecast(self, starts: list[float], out: Outbox) -> None:
        """Publish forecasts for the coming periods, except one that is already under way."""
        if not self._is_published() or not self.zones.ids:
            return
        due = {ahead: start for ahead, start in enumerate(starts) if start >= out.now}
        if not due:
            return
        slots, zones = {ahead: self.slot(start) for ahead, start in due.items()}, len(self.zones.ids)
        guesses, usual = (
            self.history.guesses([*slots.values()]),
            self.history.usual([*slots.values()]).round(1),
        )
        said = self._lineup.predict_many(guesses | self._places(slots))
        models = self._lineup.served_by(said)
        del said[CHOICE]
        for place, (ahead, start) in enumerate(due.items()):
            rows = slice(place * zones, (place + 1) * zones)
            issued = self._issued[start, ahead] = rows_of(guesses | said, rows)
            self.ledger.issue((start, ahead), None, out.now, count=zones)
            self._publish(start, issued, models[rows], usual[:, place], out)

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

    def _places(self, slots: Mapping[int, Slot]) -> dict[str, Array]:
        """Which zone and period each case is about, given the slot at each horizon."""
        zones, per_day = len(self.zones.ids), DAY_S // self._period_s
        of_week = np.repeat([slot.of_week for slot in slots.values()], zones)
        return {
            "zone": np.tile(np.arange(zones), len(slots)),
            "horizon": np.repeat(list(slots), zones),
            "slot_of_week": of_week,
            "hour": of_week % per_day * (24 / per_day),
            "weekday": of_week // per_day,
        }

    def _score(self, start: float, counts: Floats) -> dict[str, Array]:
        """Score the period's forecasts, and give them as cases to learn from."""
        found: dict[int, Features] = {}
        for ahead in range(self.periods_ahead):
            missed = len(counts)
            if issued := self._issued.pop((start, ahead), None):
                found[ahead], covered = issued, ~np.isnan(issued[SERVED])
                self.ledger.score_many((start, ahead), self.ledger.task.rows(counts, issued)[covered], ahead)
                self.ledger.abandon((start, ahead))
                missed -= int(covered.sum())
            if missed:
                self.ledger.miss(count=missed)
        if 0 not in found:
            # The models that follow each zone need every period.
            names = next(iter(found.values()), ())
            found = {0: dict.fromkeys(names, np.full(len(counts), np.nan))} | found
        return joined(found.values()) | self._places(dict.fromkeys(found, self.slot(start)))

    def _publish_counts(self, start: float, counts: Floats, out: Outbox) -> None:
        fields: observed.ObservedCountsFields = {
            "kind": "counts",
            "counted": self._counted,
            "period_start": start,
            "period_s": self._period_s,
            "zone_ids": list(self.zones.ids),
            "counts": counts.tolist(),
        }
        out.publish(observed.TOPIC, observed.MODEL, self._counted, fields)

    def _publish(self, start: float, said: Features, models: list[str], usual: Floats, out: Outbox) -> None:
        medians, lows, highs = (said[name].astype(np.int64).tolist() for name in (SERVED, LOW, HIGH))
        for zone, (zone_id, mean) in enumerate(zip(self.zones.ids, usual.tolist(), strict=True)):
            fields: DemandFields = {
                "zone_id": zone_id,
                "counted": self._counted,
                "period_start": start,
                "period_s": self._period_s,
                "pickups": medians[zone],
                "low": lows[zone],
                "high": highs[zone],
                "usual": mean,
            }
            out.publish("demand", models[zone], zone_id, fields)
