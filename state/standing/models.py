"""Corrections, learned online, to where a bus's progress and its agency put its arrivals."""

import math
from operator import itemgetter
from typing import Any

import numpy as np

from state.arrays import Array
from state.compiling import compiled, compiled_part
from state.context import Context
from state.learning.intervals import IntervalWidths
from state.learning.model import Features, Prediction
from state.learning.perceptron import encode
from state.learning.ridge import Ridge
from state.standing.features import typical_error_s
from state.stored import stored
from state.vehicles.settings import ArrivalSettings

# What `encode` makes of 1.
_UNIT = encode([1.0], 1).item()
# In learning, an error counts for less if the bus turned out to be further off than this.
_NEAR_S = 800.0
# Ridge weights are held to 0 by this many cases, and a kind of bus's to those of all.
_PENALTY, _KIND_PENALTY = 1_000.0, 3_000.0
# In typical errors: where an error starts to count by its size and not its square, and the least spread.
_PLAIN_ERROR, _LEAST_SPREAD = 0.5, 0.25
_FADE = 0.99
# Intervals are calibrated apart between these seconds away, for each kind of bus.
_WIDTH_EDGES_S = np.array([60, 180, 360, 600, 900])
_KINDS = 3
# An hour of quick or slow running must not pass for a vendor's bias, so trust grows over this long.
_VENDOR_KNOWN_S = 12 * 3_600


class _Correction:
    """One robust regression learns a base estimate's error, and a second the size of what is left.

    Successive reports are so alike that a perceptron learns their noise, and does no better.
    """

    name: str
    input_count: int
    # The share of the learned correction that is applied.
    trust = 1.0

    def __init__(self, context: Context) -> None:
        self._context = context
        self._error, self._spread = (
            Ridge(
                self.input_count,
                penalty=_PENALTY,
                group_penalty=_KIND_PENALTY,
                fade=_FADE,
                plain_error=plain_error,
            )
            for plain_error in (_PLAIN_ERROR, 2.0)
        )
        self._below, self._above = (
            IntervalWidths(first=first, rate=1.0, damping=150, narrowest=0.3, widest=6.0, coverage=0.9)
            for first in (1.3, 1.6)
        )

    def caution(self, settings: ArrivalSettings) -> float:
        return settings.caution

    def base_s(self, features: Features) -> Array:
        raise NotImplementedError

    def inputs(self, features: Features, base_s: Array) -> Array:
        """As `encode` gives them."""
        raise NotImplementedError

    def predict_many(self, features: Features) -> Prediction:
        base_s, kinds = np.ascontiguousarray(self.base_s(features), float), _kinds(features)
        inputs, slots = self.inputs(features, base_s), _slots(kinds, base_s)
        values = inputs / _UNIT
        errors, spreads = self._error.predict_many(values, kinds), self._spread.predict_many(values, kinds)
        below, above = self._below.predict_many(slots), self._above.predict_many(slots)
        caution, found = float(self.caution(self._context.settings.arrivals)), np.empty((4, len(base_s)))
        _correct(base_s, errors, spreads, below, above, self.trust, caution, found)
        return Prediction(found[0], found[1], found[2], {"inputs": inputs, "middle": found[3]})

    def learn_many(self, features: Features, outcomes: Array) -> None:
        base_s = self.base_s(features)
        known = np.flatnonzero(np.isfinite(base_s + outcomes))
        if not len(known):
            return
        kinds, base_s, outcomes = _kinds(features)[known], base_s[known], outcomes[known]
        low, middle, high, inputs = (
            features[f"{self.name}.{part}"][known] for part in ("low", "middle", "high", "inputs")
        )
        scale_s, slots = typical_error_s(base_s), _slots(kinds, base_s)
        nearness = (_NEAR_S / np.maximum(outcomes, _NEAR_S)) ** 2
        self._below.learn_many(slots, outcomes < low)
        self._above.learn_many(slots, outcomes > high)
        # Errors are learned in units of the scale, and weighted so that seconds count for more.
        values, weights = inputs / _UNIT, nearness * scale_s / 50
        self._error.learn_many(values, (outcomes - base_s) / scale_s, kinds, weights)
        self._spread.learn_many(values, np.abs(outcomes - middle) / scale_s - 1, kinds)


@compiled
def _correct(
    base_s: Array,
    errors: Array,
    spreads: Array,
    below: Array,
    above: Array,
    trust: float,
    caution: float,
    found: Array,
) -> None:
    """`found` gets rows for the value, the two ends of its interval, and the middle."""
    for case in range(len(base_s)):
        scale_s = typical_error_s(base_s[case])
        middle = base_s[case] + trust * scale_s * errors[case]
        spread_s = scale_s * max(1 + spreads[case], _LEAST_SPREAD)
        below_s = spread_s * below[case]
        # A bus that comes before its time is missed.
        found[0, case] = _at_least_zero(middle - caution * below_s)
        found[1, case], found[2, case] = middle - below_s, middle + spread_s * above[case]
        found[3, case] = middle


@compiled_part
def _at_least_zero(value: float) -> float:
    """NaN stays."""
    return 0.0 if value < 0 else value


def _kinds(features: Features) -> Array:
    """0 for a bus that is overdue at a visit, 1 for one that is placed, 2 for one that goes unheard."""
    kinds: Array = np.maximum(features["is_placed"], 2 * features["is_unheard"]).astype(np.intp)
    return kinds


def _slots(kinds: Array, base_s: Array) -> Array:
    slots: Array = _KINDS * _WIDTH_EDGES_S.searchsorted(base_s) + kinds
    return slots


@compiled_part
def _root(values: Any, unit: float) -> Any:
    return np.sqrt(np.abs(values) / unit)


_ESTIMATES = ("share_s", "visit_s", "hourly_s", "lately_s", "timetable_s")
_ON_LINK = ("held_s", "next_s", "on_link_s", "link_s", "is_at_stop", "is_off_route", "still_s", "age_s")
_READ = (*_ESTIMATES, *_ON_LINK, "spread_s", "occupancy")
_HELD_S, _NEXT_S, _ON_LINK_S, _LINK_S, _IS_AT_STOP, _IS_OFF_ROUTE, _STILL_S, _AGE_S = map(
    _READ.index, _ON_LINK
)
_SPREAD_S, _OCCUPANCY = map(_READ.index, ("spread_s", "occupancy"))
_read = itemgetter(*_READ)


@compiled
def _progress_inputs(read: Array, base_s: Array, inputs: Array) -> None:
    for case in range(len(base_s)):
        f, row, scale_s = read[:, case], inputs[case], typical_error_s(base_s[case])
        per_scale = 1 / scale_s
        row[0] = 1
        for place in range(len(_ESTIMATES)):
            row[1 + place] = (f[place] - base_s[case]) * per_scale
        # What befalls the bus on its link costs the same seconds at every stop ahead.
        on_link = (
            1.0,
            f[_HELD_S] / 30,
            f[_NEXT_S] / 30,
            _root(_at_least_zero(f[_ON_LINK_S] + f[_NEXT_S] - f[_LINK_S]), 30.0),
            f[_IS_AT_STOP],
            f[_IS_OFF_ROUTE],
            1.0 if f[_STILL_S] > 0 else 0.0,
            _root(f[_STILL_S], 30.0),
            _root(f[_AGE_S], 30.0),
        )
        for place in range(len(on_link)):
            row[1 + len(_ESTIMATES) + place] = on_link[place] * 30 * per_scale
        row[-3], row[-2], row[-1] = (
            f[_SPREAD_S] * per_scale / 2 - 1,
            scale_s / 25 - 2,
            2 * f[_OCCUPANCY] - 0.5,
        )


@stored("standing.corrected_progress")
class CorrectedProgress(_Correction):
    """One for all the lines of a shard, so that a new or quiet line gains from the others."""

    name, input_count = "corrected_progress", 18

    def base_s(self, features: Features) -> Array:
        return features["progress_s"]

    def inputs(self, features: Features, base_s: Array) -> Array:
        inputs = np.empty((len(base_s), self.input_count))
        _progress_inputs(np.array(_read(features), float), base_s, inputs)
        return encode([inputs.ravel()], inputs.size).reshape(inputs.shape)


def _second_opinion_s(features: Features) -> Array:
    """Where we have no prediction, the agency's next stop and our recent link times from there."""
    return np.where(np.isnan(features["own_s"]), features["lately_s"], features["own_s"])


@stored("standing.corrected_agency")
class CorrectedAgency(_Correction):
    """Starts halfway between the agency and our own prediction, and learns when to trust which."""

    name, input_count = "corrected_agency", 13
    trust, _learning_since = 0.0, math.inf

    def learn_many(self, features: Features, outcomes: Array) -> None:
        super().learn_many(features, outcomes)
        self._learning_since = min(self._learning_since, features["now"].min().item())
        self.trust = min((features["now"].max().item() - self._learning_since) / _VENDOR_KNOWN_S, 1.0)

    def caution(self, settings: ArrivalSettings) -> float:
        return settings.agency_caution

    def base_s(self, features: Features) -> Array:
        seconds: Array = (features["agency_s"] + _second_opinion_s(features)) / 2
        return seconds

    def inputs(self, features: Features, base_s: Array) -> Array:
        scale_s = typical_error_s(base_s)
        f, apart = features, (_second_opinion_s(features) - base_s) / scale_s
        columns = (
            2 * apart,
            apart * f["is_at_stop"],
            apart * (scale_s / 25 - 2),
            1.0,
            np.abs(apart),
            np.isnan(f["own_s"]),
            f["spread_s"] / scale_s / 2 - 1,
            scale_s / 25 - 2,
            f["visits"] == 0,
            f["visits"] == 1,
            f["is_at_stop"],
            _root(f["age_s"], 30),
            _root(f["update_age_s"], 30),
        )
        return encode(columns, len(base_s))
