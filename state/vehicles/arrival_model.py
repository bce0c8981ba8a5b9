"""The served arrival model: usual link times, corrected by what this bus and those ahead have met."""

import numpy as np

from state.arrays import Array
from state.calendar import SATURDAY, SUNDAY
from state.learning.perceptron import Perceptron, encode
from state.stored import stored
from state.vehicles.batch import VisitBatch
from state.vehicles.cases import MatchedPredictions
from state.vehicles.index import CODE_SIZE

# An 80% interval, and a shade before the median: a bus that comes before its time is missed.
_QUANTILES = (0.1, 0.47, 0.9)
_COVERAGE = _QUANTILES[-1] - _QUANTILES[0]
# Where those quantiles lie before anything is learned, in units of the scale.
_FIRST_QUANTILES = np.array([-1.4, 0, 1.4], np.float32)
_RECENT_SHARE, _HISTORY_SHARE = 0.4, 0.7
_STRETCH_RATE = 0.2
_STRETCH_CASES = 500
_LEAST_STRETCH, _MOST_STRETCH = 0.3, 4.0
# In learning, an error counts for less if the bus was further off than this.
_NEAR_S = 800.0
_TYPICAL_SCALE_S = 60.0
_SINES, _COSINES = (wave(np.arange(24) * np.pi / 12) for wave in (np.sin, np.cos))

# The inputs that come from the bus's door counts are the last few.
COUNT_INPUTS = 4
INPUTS = 12 + 2 * CODE_SIZE + 27


@stored("vehicles.arrival_model")
class ArrivalModel:
    """One for all the lines of a shard, so that a new or quiet line gains from the others."""

    def __init__(self) -> None:
        self._learner = Perceptron(INPUTS, (48, 24), _QUANTILES)

    def predict_many(self, batch: VisitBatch, inputs: Array, base_s: Array) -> Array:
        """Whole POSIX seconds, in rows: the low end of the interval, the arrival, the high end."""
        low, middle, high = self._learner.predict_many(inputs).T + _FIRST_QUANTILES[:, None]
        stretch, start, now = map(batch.spread, (batch.bus.interval_stretch, batch.bus.start, batch.bus.now))
        below, above = np.maximum(middle - low, 0) * stretch, np.maximum(high - middle, 0) * stretch
        seconds = np.array((middle - below, middle, middle + above)) * batch.scale_s + base_s
        return batch.never_falling(np.maximum(np.rint(start + seconds), np.ceil(now)))

    def learn_many(self, matched: MatchedPredictions, draws: Array) -> None:
        """`draws` holds a number from 0 to 1 for each case, which is left out if its worth is less."""
        issued = matched.issued
        rows = np.flatnonzero(_is_sound(matched) & (draws < nearness(matched.lead_s)))
        scale_s = issued.scale_s[rows]
        # Errors are learned in units of the scale, and weighted so that seconds count for more.
        errors = (matched.lead_s - issued.layover_s - issued.base_s)[rows] / scale_s
        weights = np.sqrt(scale_s / _TYPICAL_SCALE_S)
        self._learner.learn_many(matched.inputs("arrival_inputs", rows), errors, weights, _FIRST_QUANTILES)


def base_seconds(batch: VisitBatch) -> Array:
    """What is served until the learner knows better: the usual time, and a share of recent surprises."""
    residuals = batch.residuals
    surprise_s = (
        _RECENT_SHARE * (residuals.slow_s + residuals.other_lines_s) + _HISTORY_SHARE * batch.history_s
    )
    seconds: Array = batch.ahead.base_s + surprise_s
    return seconds


def nearness(lead_s: Array) -> Array:
    near: Array = (_NEAR_S / np.maximum(lead_s, _NEAR_S)) ** 2
    return near


def interval_outcomes(matched: MatchedPredictions) -> tuple[Array, Array]:
    """Whether each interval held, and how much that counts."""
    issued, lead_s = matched.issued, matched.lead_s
    holds = (issued.low_s <= lead_s) & (lead_s <= issued.high_s)
    return holds, nearness(issued.base_s) ** 2 * (issued.issued_s <= lead_s)


def restretch(stretch: float, holds: Array, weights: Array) -> float:
    """Adaptive conformal inference: a line's intervals widen after misses and narrow after hits."""
    surplus = float((holds - _COVERAGE).dot(weights) / (weights.sum() + _STRETCH_CASES))
    return min(max(stretch * (1 - _STRETCH_RATE * surplus), _LEAST_STRETCH), _MOST_STRETCH)


def _is_sound(matched: MatchedPredictions) -> Array:
    """The visit was observed, and the bus has not been parked or silent since."""
    sound: Array = (matched.issued.is_observed == 1) & (matched.issued.halts == matched.visit.halts)
    return sound


def arrival_inputs(batch: VisitBatch, codes: Array) -> Array:
    bus, here, ahead, residuals = batch.bus, batch.here, batch.ahead, batch.residuals
    hour = bus.hour.astype(np.intp)

    of_bus = (
        1.0,
        bus.calls_before == 0,
        np.minimum(bus.calls_before, 20) / 10,
        _SINES[hour],
        _COSINES[hour],
        _SINES[2 * hour % 24],
        _COSINES[2 * hour % 24],
        bus.weekday >= SATURDAY,
        bus.weekday == SUNDAY,
        batch.history_lost_s / 60,
        np.clip(batch.history_delay_s / 150, -3, 3),
        np.sqrt(here.headway_s / 120) - 2,
        bus.pace * 3,
        (bus.demand - 1) * 3,
        bus.last_link * 0.6,
        bus.recent_links * 1.5,
        bus.lost_s / 120,
        bus.headway * 2,
        bus.headway_drift * 8,
        np.minimum(bus.leader_headway_s / here.headway_s - 1, 2),
        (bus.start - bus.scheduled) / 180,
        bus.scheduled > 0,
        (bus.now - bus.start) / 60,
        bus.load >= 0,
        (bus.load - here.load) / (8 + 0.3 * here.load),
        (bus.boardings - here.boardings) / (3 + 0.4 * here.boardings),
        (bus.alightings - here.alightings) / (3 + 0.4 * here.alightings),
    )
    differences_s = (
        *residuals[:4],
        ahead.hourly_s,
        ahead.regression_s,
        ahead.timetable_s,
        batch.history_s * 2,
    )
    of_stop = (
        *(seconds / batch.scale_s for seconds in differences_s),
        ahead.doubt / batch.stops_ahead,
        np.sqrt(batch.stops_ahead) - 2.5,
        np.sqrt(batch.spread(batch.sizes) - batch.stops_ahead) / 2 - 1,
        np.sqrt(batch.scale_s / 15) - 2,
    )
    of_visit = np.concatenate((codes.take(bus.stop.astype(np.intp), 0), encode(of_bus, len(hour))), 1)
    return np.concatenate(
        (encode(of_stop, batch.size), codes.take(batch.stops, 0), batch.spread(of_visit)), 1
    )
