"""The first stage of the bunching paper: one line's link travel times, by hour and kind of day."""

from functools import lru_cache
from typing import Any

from state.stored import stored

_HOURS_IN_BAND = 3


@stored("vehicles.link_regression")
class LinkRegression:
    """River's online linear regression on indicators, in place of the paper's nightly random forest.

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
        self._first_s: dict[int, float] = {}
        self._model = _regression(rate, robust_s)

    def __len__(self) -> int:
        return len(self._first_s)

    def predict_one(self, link: int, hour: int, is_weekend: bool, otherwise_s: float) -> float:
        first_s = self._first_s.get(link)
        if first_s is None:
            return otherwise_s
        seconds: float = first_s + self._model.predict_one(_indicators(link, hour, is_weekend))
        return seconds if seconds > 0 else 0.0

    def learn_one(self, link: int, hour: int, is_weekend: bool, seconds: float) -> None:
        first_s = self._first_s.setdefault(link, seconds)
        self._model.learn_one(_indicators(link, hour, is_weekend), seconds - first_s)

    def __getstate__(self) -> dict[str, Any]:
        return {
            "first_s": self._first_s,
            "weights": self._model.weights,
            "rate": self.rate,
            "robust_s": self.robust_s,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._first_s, self.rate, self.robust_s = state["first_s"], state["rate"], state["robust_s"]
        self._model = _regression(self.rate, self.robust_s)
        self._model._weights.update(state["weights"])


def _regression(rate: float, robust_s: float) -> Any:
    # River takes a second to import, which a run with no buses need not spend.
    from river import linear_model, optim

    return linear_model.LinearRegression(optim.SGD(rate), intercept_lr=0.0, clip_gradient=2 * robust_s)


@lru_cache(maxsize=4_096)
def _indicators(link: int, hour: int, is_weekend: bool) -> dict[Any, float]:
    """Features are named by numbers, which River looks up fastest: the link, its band, and the hour."""
    hour += 24 * is_weekend
    return {link * 32: 1.0, link * 32 + 1 + hour // _HOURS_IN_BAND: 1.0, -1 - hour: 0.5}
