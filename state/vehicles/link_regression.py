"""The first stage of the bunching paper: one line's link travel times, by hour and kind of day."""

from state.arrays import bounded
from state.stored import stored

_HOURS_IN_BAND = 3
# The indicator of an hour, which all links share. Those of a link and of its band of hours are 1.
_HOUR_VALUE = 0.5


@stored("vehicles.link_regression")
class LinkRegression:
    """An online linear regression on indicators, in place of the paper's nightly random forest.

    Its steps are those of River's `LinearRegression`, written out for three weights: River takes ten times
    as long over each, and most of a second to import.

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
    >>> model = LinkRegression()
    >>> for seconds in [60] + [80] * 200:
    ...     model.learn_one(link=0, hour=8, is_weekend=False, seconds=seconds)
    >>> round(model.predict_one(link=0, hour=8, is_weekend=False, otherwise_s=0))
    80
    """

    def __init__(self, rate: float = 0.02, robust_s: float = 120.0) -> None:
        self.rate, self.robust_s = rate, robust_s
        self.first_s: dict[int, float] = {}
        self.weights: dict[int, float] = {}

    def __len__(self) -> int:
        return len(self.first_s)

    def predict_one(self, link: int, hour: int, is_weekend: bool, otherwise_s: float) -> float:
        first_s = self.first_s.get(link)
        if first_s is None:
            return otherwise_s
        seconds = first_s + self._difference_s(*_indicators(link, hour, is_weekend))
        return seconds if seconds > 0 else 0.0

    def learn_one(self, link: int, hour: int, is_weekend: bool, seconds: float) -> None:
        first_s, weights = self.first_s.setdefault(link, seconds), self.weights
        of_link, of_band, of_hour = _indicators(link, hour, is_weekend)
        error_s = self._difference_s(of_link, of_band, of_hour) - (seconds - first_s)
        step = self.rate * 2 * bounded(error_s, self.robust_s)
        weights[of_link] = weights.get(of_link, 0.0) - step
        weights[of_band] = weights.get(of_band, 0.0) - step
        weights[of_hour] = weights.get(of_hour, 0.0) - step * _HOUR_VALUE

    def _difference_s(self, of_link: int, of_band: int, of_hour: int) -> float:
        weight = self.weights.get
        return weight(of_link, 0.0) + weight(of_band, 0.0) + weight(of_hour, 0.0) * _HOUR_VALUE


def _indicators(link: int, hour: int, is_weekend: bool) -> tuple[int, int, int]:
    """The numbers of the weights of the link, its band, and the hour."""
    hour += 24 * is_weekend
    return link * 32, link * 32 + 1 + hour // _HOURS_IN_BAND, -1 - hour
