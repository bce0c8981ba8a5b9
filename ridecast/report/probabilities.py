"""Calibration, precision and recall, from probabilities binned by whole percent."""

from collections.abc import Iterable

from state.scoring.records import PROBABILITY_BINS

# Whole percent -> [cases, cases that came true]
Bins = dict[int, list[int]]

_ALARM_PERCENT = 50
_CALIBRATION_GROUPS = 10


def merged(several: Iterable[Bins]) -> Bins:
    bins: Bins = {}
    for percent, (cases, came_true) in (entry for some in several for entry in some.items()):
        earlier = bins.get(percent, [0, 0])
        bins[percent] = [earlier[0] + cases, earlier[1] + came_true]
    return bins


def calibration(bins: Bins) -> list[dict[str, float]]:
    """For each tenth of the scale: what was said, and how often it came true."""
    rows = []
    for group in range(_CALIBRATION_GROUPS):
        members = {
            p: pair for p, pair in bins.items() if p * _CALIBRATION_GROUPS // PROBABILITY_BINS == group
        }
        if cases := sum(count for count, _ in members.values()):
            said = sum((percent + 0.5) * count for percent, (count, _) in members.items()) / PROBABILITY_BINS
            observed = sum(came_true for _, came_true in members.values())
            rows.append({"predicted": said / cases, "observed": observed / cases, "cases": cases})
    return rows


def detection(bins: Bins) -> dict[str, float]:
    """Precision and recall at even odds, and average precision over all thresholds."""
    positives = sum(came_true for _, came_true in bins.values())
    if not positives:
        return {}
    figures, flagged, found, area = {"recall": 0.0}, 0, 0, 0.0
    for percent in sorted(bins, reverse=True):
        cases, came_true = bins[percent]
        flagged, found = flagged + cases, found + came_true
        area += came_true * found / flagged
        if percent >= _ALARM_PERCENT:
            figures = {"precision": found / flagged, "recall": found / positives}
    return figures | {"average_precision": area / positives}
