"""The tasks of predicting between stop visits, and their models."""

from collections.abc import Sequence

import numpy as np

from state.arrays import Array, or_zero
from state.context import Context
from state.learning.intervals import IntervalWidths
from state.learning.model import FeatureAsPrediction, Features, Prediction
from state.learning.perceptron import Perceptron, encode
from state.scoring.measures import errors_with_interval
from state.scoring.task import Roster, Task
from state.standing.features import OF_AGENCY, OF_BUS, OF_STOP, typical_error_s
from state.stored import stored

# An 80% interval, and a shade before the median: a bus that comes before its time is missed.
_QUANTILES = (0.1, 0.45, 0.9)
# Where those lie before anything is learned, in typical errors.
_FIRST_QUANTILES = np.array([-1.3, 0, 1.5], np.float32)
_TYPICAL_SCALE_S = 50.0
# In learning, an error counts for less if the bus turned out to be further off than this.
_NEAR_S = 800.0
# Intervals are calibrated apart between these seconds away, and apart for buses that are not placed.
_WIDTH_EDGES_S = np.array([60, 180, 360, 600, 900])
LEAD_EDGES_S = np.array([180, 360, 600, 900])
_LEADS = ("0-3 min", "3-6 min", "6-10 min", "10-15 min", "15+ min")


class _Correction:
    """Learns the quantiles of a base estimate's error."""

    name: str

    def __init__(self, inputs: int, hidden: tuple[int, int]) -> None:
        self._learner = Perceptron(inputs, hidden, _QUANTILES, replays=(6.0, 2.0), averaged_steps=100)
        self._widths = IntervalWidths(rate=0.3, damping=100, narrowest=0.3, widest=5.0)

    def base_s(self, features: Features) -> Array:
        raise NotImplementedError

    def inputs(self, features: Features, base_s: Array, scale_s: Array) -> Sequence[Array | float]:
        raise NotImplementedError

    def predict_many(self, features: Features) -> Prediction:
        base_s = self.base_s(features)
        scale_s = typical_error_s(base_s)
        inputs = encode(self.inputs(features, base_s, scale_s), len(base_s))
        low, middle, high = (self._learner.predict_many(inputs) + _FIRST_QUANTILES).T * scale_s
        value, width = base_s + middle, self._widths.predict_many(_slots(features, base_s))
        below, above = np.maximum(middle - low, 1) * width, np.maximum(high - middle, 1) * width
        return Prediction(np.maximum(value, 0), value - below, value + above, {"inputs": inputs})

    def learn_many(self, features: Features, outcomes: Array) -> None:
        base_s = self.base_s(features)
        known = np.flatnonzero(np.isfinite(base_s + outcomes))
        slots, base_s, outcomes = _slots(features, base_s)[known], base_s[known], outcomes[known]
        if not len(known):
            return
        low, high = (features[f"{self.name}.{end}"][known] for end in ("low", "high"))
        self._widths.learn_many(slots, (outcomes < low) | (outcomes > high))
        scale_s = typical_error_s(base_s)
        # Errors are learned in units of the scale, and weighted so that seconds count for more.
        weights = np.sqrt(scale_s / _TYPICAL_SCALE_S) * (_NEAR_S / np.maximum(outcomes, _NEAR_S)) ** 2
        inputs = features[f"{self.name}.inputs"][known]
        self._learner.learn_many(inputs, (outcomes - base_s) / scale_s, weights, _FIRST_QUANTILES)


def _slots(features: Features, base_s: Array) -> Array:
    slots: Array = 2 * _WIDTH_EDGES_S.searchsorted(base_s) + (features["is_placed"] > 0)
    return slots


def _root(values: Array, unit: float) -> Array:
    roots: Array = np.sqrt(np.abs(values) / unit)
    return roots


@stored("standing.corrected_progress")
class CorrectedProgress(_Correction):
    """One for all the lines of a shard, so that a new or quiet line gains from the others."""

    name = "corrected_progress"

    def __init__(self, _context: Context) -> None:
        super().__init__(29, (32, 16))

    def base_s(self, features: Features) -> Array:
        return features["progress_s"]

    def inputs(self, features: Features, base_s: Array, scale_s: Array) -> Sequence[Array | float]:
        f = features
        others = ("share_s", "visit_s", "hourly_s", "lately_s", "timetable_s")
        return (
            1.0,
            *((f[name] - base_s) / scale_s for name in others),
            f["held_s"] / scale_s,
            f["spread_s"] / scale_s / 2 - 1,
            scale_s / 25 - 2,
            _root(f["stops_ahead"], 1) - 2.5,
            f["stops_ahead"] == 1,
            _root(f["stops_beyond"], 4) - 1,
            _root(f["headway_s"], 120) - 2,
            f["next_s"] / scale_s,
            (f["on_link_s"] + f["next_s"] - f["link_s"]) / 60,
            f["dwell_s"] / 30,
            f["visits"] <= 1,
            f["is_unheard"],
            1 - f["is_placed"],
            f["is_at_stop"],
            f["is_off_route"],
            2 * f["share"] - 1,
            _root(f["still_s"], 30),
            _root(f["age_s"], 30),
            f["speed"] / 4 - 1,
            f["recent_speed"] / 3 - 1.5,
            (f["recent_speed"] * f["next_s"] - f["remaining_m"]) / 200,
            2 * f["occupancy"] - 0.5,
            f["delay_s"] / 180,
        )


@stored("standing.corrected_agency")
class CorrectedAgency(_Correction):
    """Starts halfway between the agency and our own prediction, and learns when to trust which."""

    name = "corrected_agency"

    def __init__(self, _context: Context) -> None:
        super().__init__(13, (24, 12))

    def base_s(self, features: Features) -> Array:
        agency_s = features["agency_s"]
        seconds: Array = agency_s + or_zero(features["own_s"] - agency_s) / 2
        return seconds

    def inputs(self, features: Features, base_s: Array, scale_s: Array) -> Sequence[Array | float]:
        f = features
        return (
            1.0,
            (f["own_s"] - base_s) * 2 / scale_s,
            np.isnan(f["own_s"]),
            f["spread_s"] / scale_s / 2 - 1,
            scale_s / 25 - 2,
            _root(f["stops_ahead"], 1) - 2.5,
            f["next_s"] / scale_s,
            f["visits"] == 0,
            f["visits"] == 1,
            f["is_at_stop"],
            _root(f["still_s"], 30),
            _root(f["age_s"], 30),
            _root(f["update_age_s"], 30),
        )


_OUTCOME = "seconds from now until the bus reaches the stop"
BETWEEN_VISITS = Task(
    "running_arrivals",
    "Arrival times between stop visits",
    ("corrected_progress", "last_visit", "share_of_link"),
    ("last_visit", "share_of_link"),
    errors_with_interval,
    unit="s",
    horizons=_LEADS,
    roster=Roster(
        {
            "corrected_progress": CorrectedProgress,
            "last_visit": lambda _: FeatureAsPrediction("visit_s"),
            "share_of_link": lambda _: FeatureAsPrediction("share_s"),
        },
        OF_STOP | OF_BUS,
        _OUTCOME,
        has_interval=True,
        least=0,
    ),
)
WITH_AGENCY = Task(
    "agency_arrivals",
    "Arrival times with the agency's as an input",
    ("corrected_agency", "agency", "on_our_own"),
    ("agency", "on_our_own"),
    errors_with_interval,
    unit="s",
    horizons=_LEADS,
    roster=Roster(
        {
            "corrected_agency": CorrectedAgency,
            "agency": lambda _: FeatureAsPrediction("agency_s"),
            "on_our_own": lambda _: FeatureAsPrediction("own_s"),
        },
        OF_STOP | OF_BUS | OF_AGENCY,
        _OUTCOME,
        has_interval=True,
        least=0,
    ),
)
