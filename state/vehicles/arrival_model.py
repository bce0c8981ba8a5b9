"""The served arrival model: usual link times, corrected by what this bus and those ahead have met."""

import math

import numpy as np

from state.calendar import DAY_S, Calendar
from state.vehicles import plan as at
from state.vehicles import recent
from state.vehicles.arrays import Array, bounded
from state.vehicles.forecast import Pairs
from state.vehicles.line import Line
from state.vehicles.perceptron import Perceptron
from state.vehicles.run import Run

# An 80% interval, and a shade before the median: a bus that comes before its time is missed.
_QUANTILES = (0.1, 0.47, 0.9)
_COVERAGE = _QUANTILES[-1] - _QUANTILES[0]
# Where those quantiles lie before anything is learned, in units of the scale.
_FIRST_QUANTILES = np.array([-1.4, 0, 1.4], np.float32)
_STRETCH_RATE = 0.05
_LEAST_STRETCH, _MOST_STRETCH = 0.3, 4.0
# Predictions further ahead than this count for less in learning.
_NEAR_S = 900.0
_TYPICAL_SCALE_S = 60.0

_STOP_INPUTS = 10
_BUS_INPUTS = 23
# The inputs that come from this bus's door counts are the last few.
COUNT_INPUTS = 4
INPUTS = _STOP_INPUTS + 2 * at.CODE_SIZE + _BUS_INPUTS


class ArrivalModel:
    """One for all the lines of a shard, so that a new or quiet line gains from the others."""

    def __init__(self) -> None:
        self._learner = Perceptron(INPUTS, (48, 24), _QUANTILES)

    def predict_many(self, line: Line, inputs: Array, base_s: Array, scale_s: Array) -> Array:
        """Seconds to each stop ahead. Columns: the low end of the interval, the arrival, the high end."""
        stretch = line.interval_stretch
        offsets = self._learner.predict_many(inputs)
        offsets += _FIRST_QUANTILES
        mixing = ((stretch, 0, 0), (1 - stretch, 1, 1 - stretch), (0, 0, stretch))
        seconds: Array = offsets.dot(np.array(mixing, np.float32))
        seconds *= scale_s[:, None]
        seconds += base_s[:, None]
        seconds.sort()
        return np.maximum.accumulate(seconds)

    def learn_many(self, line: Line, pairs: Pairs, inputs: Array, is_usable: Array) -> None:
        actual_s = (pairs.target.arrival - pairs.source.start)[is_usable]
        base_s, scale_s = pairs.join("base_s")[is_usable], pairs.join("scale_s")[is_usable]
        # Errors are learned in units of the scale, and weighted so that it is seconds that count.
        nearness = np.minimum(_NEAR_S / np.maximum(base_s, 1), 1) ** 2
        weights = np.sqrt(scale_s / _TYPICAL_SCALE_S) * nearness
        self._learner.learn_many(inputs[is_usable], (actual_s - base_s) / scale_s, weights, _FIRST_QUANTILES)
        # Adaptive conformal inference (Gibbs and Candes, 2021): widen after misses, narrow after hits.
        low_s, _, high_s = pairs.join("seconds")[is_usable].T
        surplus = ((low_s <= actual_s) & (actual_s <= high_s)).dot(nearness) - _COVERAGE * nearness.sum()
        stretch = line.interval_stretch * math.exp(-_STRETCH_RATE * surplus / (nearness.sum() + 20))
        line.interval_stretch = min(max(stretch, _LEAST_STRETCH), _MOST_STRETCH)


def arrival_inputs(
    line: Line, run: Run, ahead: Array, met: Array, scale_s: Array, calendar: Calendar, now: float
) -> Array:
    """`ahead` is the plan's totals from here, and `met` the sums of what recent buses met on the way."""
    plan, call, trend, here = run.plan, run.calls[-1], run.trend, run.position
    assert plan
    _, _, headway_s, _, load, boarded, alighted = plan.usual[here].tolist()
    angle = calendar.local(call.arrival)[1] * (2 * math.pi / DAY_S)
    has_load = call.load >= 0 and plan.history is not None
    inputs = np.empty((len(ahead), INPUTS), np.float32)
    inputs[:, _STOP_INPUTS + at.CODE_SIZE :] = (
        *at.code_of(line.key, call.place),
        1.0,
        len(run.calls) == 1,
        min(len(run.calls), 20) / 10,
        math.sin(angle),
        math.cos(angle),
        line.usual_headway.is_weekend,
        math.log(headway_s / 480),
        line.pace * 3,
        (line.demand - 1) * 3,
        trend.last_link * 0.6,
        trend.recent_links * 1.5,
        trend.lost_s / 120,
        trend.headway * 2,
        trend.headway_drift * 8,
        bounded(call.leader_headway_s / headway_s - 1, 2.0),
        bounded((call.start - call.scheduled) / 180, 4.0),
        call.scheduled > 0,
        bounded((now - call.start) / 60, 3.0),
        trend.behind,
        has_load,
        bounded((call.load - load) / (8 + 0.3 * load), 4.0) * has_load,
        bounded((call.boardings - boarded) / (3 + 0.4 * boarded), 4.0) * has_load,
        bounded((call.alightings - alighted) / (3 + 0.4 * alighted), 4.0) * has_load,
    )
    inputs[:, _STOP_INPUTS : _STOP_INPUTS + at.CODE_SIZE] = plan.codes[here + 1 :]
    column = scale_s[:, None]
    np.divide(met[:, : recent.QUICK_CHANGE], column, inputs[:, :4])
    np.divide(ahead[:, at.HOURLY_S : at.DOUBT], column, inputs[:, 4:6])
    np.divide(ahead[:, at.DOUBT], ahead[:, at.STOPS], inputs[:, 6])
    np.log(ahead[:, at.STOPS] * 0.2, inputs[:, 7])
    np.log(scale_s * (1 / _TYPICAL_SCALE_S), inputs[:, 8])
    np.tanh(plan.closeness[here + 1 :] * (0.4 * headway_s), inputs[:, 9])
    return inputs
