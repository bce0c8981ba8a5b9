"""What history suggests for a coming period, in many ways: the features of the demand models."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from state.arrays import Rows, take_rows
from state.demand.drift import LevelDrift
from state.demand.lifts import Lifts
from state.demand.seasons import Slot
from state.learning.seasonal_mean import SeasonalMean
from state.scoring.task import Floats
from state.stored import stored

# From the last period alone to about a week of half hours. The first gives the guess to improve on.
_WEEK_LIFT_RATES = (0.5, 1.0, 0.15, 0.02, 0.004)
_DAY_LIFT_RATES = (1.0, 0.4)
_LIFT_OF_LAST_DAY = _WEEK_LIFT_RATES.index(0.02)
_SPANS = {1.0: "period", 0.5: "2_periods", 0.4: "3_periods", 0.15: "7_periods", 0.02: "day", 0.004: "week"}
_LIFTED = {
    "zone_lift": (_WEEK_LIFT_RATES, "`usual`, times the zone's lift over it"),
    "city_lift": (_WEEK_LIFT_RATES, "`usual`, times the city's lift over it"),
    "day_lift": (_DAY_LIFT_RATES, "`usual_for_day_type`, times the zone's lift over it"),
}
# Each is a guess of the count. Their order is that of the stored weights.
GUESSES = {
    f"{name}_{_SPANS[rate]}": f"{meaning} in about the last {_SPANS[rate].replace('_', ' ')}"
    for name, (rates, meaning) in _LIFTED.items()
    for rate in rates
} | {
    "usual": "The zone's mean at this time of the week",
    "usual_recently": "The same, with more weight on the last weeks",
    "usual_for_day_type": "Its mean at this time of a working day, or of a weekend day",
    "yesterdays_lift": "`usual`, times the zone's lift over it at this time yesterday",
    "last_count": "Its last count, kept from half to twice the first of these features",
    "last_usual": "What was usual for that count, kept likewise",
}
CLOCK_FEATURES = {
    "horizon": "Periods ahead, where 0 is the next",
    "hour": "The local hour at which the period starts, such as 7.5",
    "weekday": "From 0 for Monday. A holiday is a Sunday",
}
# Counts added to both sides of yesterday's lift, which rests on a single period.
_DAMPING = 3.0
# No guess strays further from the first, so stale means cannot hold up a forecast after a collapse.
_WIDEST_RATIO = 2.0
# A freak count is learned as no more than this many times usual, plus the margin.
_FREAK_RATIO, _FREAK_MARGIN = 4.0, 20.0
# A zone has just opened when one period has this many, and more than all its earlier ones together.
_OPENING_COUNT = 20.0
# Half a day of daily counts shows no drift, and a long weekend is none.
_FEWEST_DRIFT_PERIODS = 7


@stored("demand.outlook")
class DemandHistory:
    """Seasonal means, and the lifts over them of each zone and of the city.

    When the city's level drifts, every mean is rescaled at once: the shape of the week is kept, and
    need not be learned again at the new level. The means learn a period only half a day later, so that
    the hours before a drift is called do not leave a dent in that shape.
    """

    def __init__(self, slots_per_day: int) -> None:
        self._week = SeasonalMean(7 * slots_per_day, alpha=0.12)
        self._recent_weeks = SeasonalMean(7 * slots_per_day, alpha=0.4)
        self._day_type = SeasonalMean(2 * slots_per_day, alpha=0.15)
        self._any_day = SeasonalMean(slots_per_day, alpha=0.2)
        self._week_lifts, self._day_lifts = Lifts(_WEEK_LIFT_RATES), Lifts(_DAY_LIFT_RATES)
        self._yesterdays_lifts = np.ones((0, slots_per_day))
        self._totals = np.zeros(0)
        self._last = np.zeros(0)
        self._last_usual = np.zeros(0)
        self._drift = LevelDrift(window_periods=max(slots_per_day // 2, _FEWEST_DRIFT_PERIODS))
        self._held: deque[tuple[Slot, Floats]] = deque()
        self._held_periods = slots_per_day // 2

    def usual(self, slots: Sequence[Slot]) -> Floats:
        """The seasonal mean by zone and slot, from the closest cycle that has one."""
        return self._means(slots, self._last)[0]

    def highest_usual(self, slot: Slot) -> Floats:
        """The most that ordinary demand explains; NaN for a time of the week not yet seen."""
        week, recent = (mean.predict([slot.of_week])[:, 0] for mean in (self._week, self._recent_weeks))
        return np.maximum(week, recent)

    def guesses(self, slots: Sequence[Slot]) -> dict[str, Floats]:
        """Each of GUESSES, for every zone in the first slot, then in the second, and so on."""
        week, recent, day = (mean.T for mean in self._means(slots, self._last))
        lifted = {
            "zone_lift": week * self._week_lifts.by_zone().T[:, None],
            "city_lift": week * self._week_lifts.city_wide()[:, None, None],
            "day_lift": day * self._day_lifts.by_zone().T[:, None],
        }
        named = {
            f"{name}_{_SPANS[rate]}": guess
            for name, (rates, _) in _LIFTED.items()
            for rate, guess in zip(rates, lifted[name], strict=True)
        } | {
            "usual": week,
            "usual_recently": recent,
            "usual_for_day_type": day,
            "yesterdays_lift": week * self._yesterdays_lifts[:, [slot.of_day for slot in slots]].T,
            "last_count": np.broadcast_to(self._last, week.shape),
            "last_usual": np.broadcast_to(self._last_usual, week.shape),
        }
        table = np.array([named[name] for name in GUESSES]).reshape(len(GUESSES), -1)
        table = table.clip(table[0] / _WIDEST_RATIO, (table[0] + 1) * _WIDEST_RATIO)
        return dict(zip(GUESSES, table, strict=True))

    def learn(self, slot: Slot, counts: Floats) -> bool:
        """Take a finished period, and say whether the city's level has drifted."""
        self._forget_unopened(counts)
        week, _, day = (mean[:, 0] for mean in self._means([slot], counts))
        self._follow(slot, counts, week, day)
        factor = self._drift.learn(float(counts.sum()), self._established_total(slot, week))
        if factor is not None:
            self._rescale(factor)
        highest = _FREAK_RATIO * np.maximum(self.highest_usual(slot), day) + _FREAK_MARGIN
        self._held.append((slot, np.fmin(counts, highest)))
        if len(self._held) > self._held_periods:
            self._release()
        return factor is not None

    def skip(self, slot: Slot) -> None:
        """Pass over a period of an outage, letting the short lifts settle to that of the last day."""
        week, _, day = (mean[:, 0] for mean in self._means([slot], self._last))
        self._follow(slot, week * self._week_lifts.by_zone()[:, _LIFT_OF_LAST_DAY], week, day)
        if self._held:
            self._release()

    def amend(self, slot: Slot, extra: Floats) -> None:
        """Add late rows to the latest period of a slot."""
        for held_slot, counts in reversed(self._held):
            if held_slot == slot:
                counts += extra
                return
        for mean, place in self._cycles(slot):
            mean.amend(place, extra)

    def take(self, rows: Rows) -> None:
        for part in self._by_zone():
            part.take(rows)
        self._held = deque((slot, take_rows(counts, rows, np.nan)) for slot, counts in self._held)
        self._yesterdays_lifts = take_rows(self._yesterdays_lifts, rows, 1.0)
        self._totals = take_rows(self._totals, rows)
        self._last, self._last_usual = take_rows(self._last, rows), take_rows(self._last_usual, rows)

    def _forget_unopened(self, counts: Floats) -> None:
        """A stray row before a station opens must not leave it with a history of zeros."""
        opens = (counts >= _OPENING_COUNT) & (counts > self._totals)
        self._totals += counts
        if opens.any():
            for part in self._by_zone():
                part.forget(opens)
            for _, held_counts in self._held:
                held_counts[opens] = np.nan

    def _release(self) -> None:
        slot, counts = self._held.popleft()
        for mean, place in self._cycles(slot):
            mean.learn(place, counts)

    def _established_total(self, slot: Slot, week: Floats) -> float:
        """NaN in the first week, when a lift may only be the difference between days."""
        return np.nan if np.isnan(self._week.predict([slot.of_week])).all() else float(week.sum())

    def _by_zone(self) -> tuple[SeasonalMean | Lifts, ...]:
        return *self._all_means(), self._week_lifts, self._day_lifts

    def _all_means(self) -> tuple[SeasonalMean, ...]:
        return self._week, self._recent_weeks, self._day_type, self._any_day

    def _cycles(self, slot: Slot) -> list[tuple[SeasonalMean, int]]:
        places = (slot.of_week, slot.of_week, slot.of_day_type, slot.of_day)
        return list(zip(self._all_means(), places, strict=True))

    def _means(self, slots: Sequence[Slot], last_resort: Floats) -> tuple[Floats, Floats, Floats]:
        of_day, of_day_type, of_week = map(list, zip(*slots, strict=True))
        any_day = _known_or(self._any_day.predict(of_day), last_resort[:, None])
        day = _known_or(self._day_type.predict(of_day_type), any_day)
        week, recent = (_known_or(mean.predict(of_week), day) for mean in (self._week, self._recent_weeks))
        return week, recent, day

    def _follow(self, slot: Slot, counts: Floats, week: Floats, day: Floats) -> None:
        self._week_lifts.learn(counts, week)
        self._day_lifts.learn(counts, day)
        self._yesterdays_lifts[:, slot.of_day] = (counts + _DAMPING) / (week + _DAMPING)
        self._last, self._last_usual = counts.copy(), week

    def _rescale(self, factor: float) -> None:
        for mean in self._all_means():
            mean.rescale(factor)
        self._held.clear()
        self._week_lifts.restart(factor)
        self._day_lifts.restart(factor)
        self._yesterdays_lifts[:] = 1.0
        self._last_usual = self._last_usual * factor


def _known_or(values: Floats, fallback: Floats) -> Floats:
    return np.where(np.isnan(values), fallback, values)
