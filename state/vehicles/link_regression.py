"""The first stage of the bunching paper: each line's link travel times, by hour and kind of day."""

import math

import numpy as np

from state.arrays import Array, with_blank_row
from state.compiling import compiled, compiled_part
from state.stored import stored
from state.vehicles.residuals import bounded

_HOURS_IN_BAND = 3
# The indicator of an hour, which all links of a line share. Those of a link and of its band of hours are 1.
_HOUR_VALUE = 0.5
# A link's row: the first time that it was given, its own weight, and that of each band.
FIRST_S, OF_LINK, FIRST_BAND = range(3)
_NEW_LINK = np.array([math.nan] + [0.0] * (1 + 48 // _HOURS_IN_BAND))


@stored("vehicles.link_regressions")
class LinkRegression:
    """An online linear regression on indicators, in place of the paper's nightly random forest.

    Its steps are those of River's `LinearRegression`, compiled for three weights. Hours are numbered from 0
    on a weekday and from 24 at the weekend, and `hour_weights` has a row of them for each line.

    It learns each link's difference from the first time that it was given, so it needs no warm-up.
    Source: Moreira-Matias et al., as docs/methods/arrivals.md cites them.

    Parameters
    ----------
    rate
        The learning rate of the gradient steps.
    robust_s
        Errors past this count as this, so one breakdown does not move the model far.

    Examples
    --------
    >>> model, hour_weights, zeros = LinkRegression(), np.zeros((1, 48)), np.zeros(201, np.intp)
    >>> model.reset(0)
    >>> model.learn_many(hour_weights, zeros, zeros, zeros + 8, np.array([60.0] + [80.0] * 200))
    >>> round(regression_s(model.table[0], hour_weights[0], hour=8, otherwise_s=0.0))
    80
    """

    def __init__(self, rate: float = 0.02, robust_s: float = 120.0) -> None:
        self.rate, self.robust_s = rate, robust_s
        self.table: Array = np.zeros((0, len(_NEW_LINK)))

    def reset(self, link: int) -> None:
        self.table = with_blank_row(self.table, link, _NEW_LINK)

    def learn_many(
        self, hour_weights: Array, lines: Array, links: Array, hours: Array, seconds: Array
    ) -> None:
        _learn(self.table, hour_weights, lines, links, hours, seconds, float(self.rate), float(self.robust_s))


@compiled_part
def regression_s(link: Array, hour_weights: Array, hour: int, otherwise_s: float) -> float:
    """The time of the link that has this row, given its line's weights."""
    if math.isnan(link[FIRST_S]):
        return otherwise_s
    seconds = link[FIRST_S] + _difference_s(link, hour_weights, hour)
    return seconds if seconds > 0 else 0.0


@compiled_part
def _difference_s(link: Array, hour_weights: Array, hour: int) -> float:
    seconds: float = (
        link[OF_LINK] + link[FIRST_BAND + hour // _HOURS_IN_BAND] + hour_weights[hour] * _HOUR_VALUE
    )
    return seconds


@compiled
def _learn(
    table: Array,
    hour_weights: Array,
    lines: Array,
    links: Array,
    hours: Array,
    seconds: Array,
    rate: float,
    robust_s: float,
) -> None:
    for case in range(len(links)):
        link, weights, hour = table[links[case]], hour_weights[lines[case]], hours[case]
        if math.isnan(link[FIRST_S]):
            link[FIRST_S] = seconds[case]
        step = (
            rate * 2 * bounded(_difference_s(link, weights, hour) - (seconds[case] - link[FIRST_S]), robust_s)
        )
        link[OF_LINK] -= step
        link[FIRST_BAND + hour // _HOURS_IN_BAND] -= step
        weights[hour] -= step * _HOUR_VALUE
