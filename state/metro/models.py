"""PIPE's pool of forecasters. Each learns how far a count will be from a first guess."""

from collections.abc import Iterable

import numpy as np

from state.arrays import Array
from state.learning.forest import Forest
from state.learning.model import Features, rows_of
from state.learning.ridge import Ridge
from state.metro.features import LARGEST_DEPARTURE, scale_of
from state.metro.windows import WINDOWS_AHEAD
from state.stored import stored


class DepartureModel:
    """Works in Poisson spreads of the first guess, so that one set of weights suits series of any size.

    `guess` names the first guess, `extras` the features that are riders more than that, `rivals`
    those that are other guesses, and `lags` those that are in spreads already.
    """

    def __init__(
        self, extras: Iterable[str], lags: Iterable[str], rivals: Iterable[str] = (), guess: str = "usual"
    ) -> None:
        self.extras, self.lags, self.rivals, self.guess = tuple(extras), tuple(lags), tuple(rivals), guess

    def predict_many(self, features: Features) -> Array:
        guess = features[self.guess]
        counts = guess + scale_of(guess) * self._predict(self._inputs(features), features)
        return np.where(np.isfinite(counts), np.maximum(counts, 0), guess)

    def learn_many(self, features: Features, outcomes: Array) -> None:
        # The night's zeros teach nothing, and must not fade what is known. Keeping only those that
        # proved wrong would bias the model upwards.
        if not (telling := features[self.guess] > 0).all():
            features, outcomes = rows_of(features, telling), outcomes[telling]
        if len(outcomes):
            guess = features[self.guess]
            departures = ((outcomes - guess) / scale_of(guess)).clip(-LARGEST_DEPARTURE, LARGEST_DEPARTURE)
            self._learn(self._inputs(features), departures, features)

    def _inputs(self, features: Features) -> Array:
        """A column for each extra, rival and lag."""
        guess = features[self.guess]
        riders = [features[name] for name in self.extras] + [features[name] - guess for name in self.rivals]
        spreads = np.array(riders).reshape(len(riders), len(guess)) / scale_of(guess)
        spreads = spreads.clip(-2 * LARGEST_DEPARTURE, 2 * LARGEST_DEPARTURE)
        return np.ascontiguousarray(np.vstack([spreads, *(features[name] for name in self.lags)]).T)

    def _predict(self, inputs: Array, features: Features) -> Array:
        raise NotImplementedError

    def _learn(self, inputs: Array, departures: Array, features: Features) -> None:
        raise NotImplementedError


@stored("metro.horizon_ridge")
class HorizonRidge(DepartureModel):
    """Ridge regression, one for each window ahead (PIPE, equation 5).

    On lags alone it stands for the paper's ARIMA (equation 6): taking off the calendar is the seasonal
    differencing, and a long autoregression the moving average.

    Parameters
    ----------
    extras, lags, rivals, guess
        As for `DepartureModel`.
    by_station
        Each station also has weights of its own: a rail terminus is no suburb.
    penalty, station_penalty, fade
        As for `Ridge`. The default fade is a half-life of about two days.

    Examples
    --------
    >>> extra, ridge = np.linspace(-20, 20, 900), HorizonRidge(["extra"], lags=[])
    >>> cases = {"usual": np.full(900, 50.0), "windows_ahead": np.ones(900), "extra": extra}
    >>> ridge.learn_many(cases, 50 + extra / 2)
    >>> ridge.predict_many(cases)[[0, -1]].round().tolist()
    [40.0, 60.0]
    """

    def __init__(
        self,
        extras: Iterable[str],
        lags: Iterable[str],
        rivals: Iterable[str] = (),
        guess: str = "usual",
        *,
        by_station: bool = False,
        penalty: float = 50.0,
        station_penalty: float = 600.0,
        fade: float = 0.993,
    ) -> None:
        super().__init__(extras, lags, rivals, guess)
        self.by_station, size = by_station, len(self.extras + self.rivals + self.lags)
        self.ridges = {
            ahead: Ridge(size, penalty=penalty, group_penalty=station_penalty, fade=fade, fit_groups_every=18)
            for ahead in range(1, WINDOWS_AHEAD + 1)
        }

    def _predict(self, inputs: Array, features: Features) -> Array:
        departures = np.zeros(len(inputs))
        for ridge, rows, stations in self._by_horizon(features):
            departures[rows] = ridge.predict_many(inputs[rows], stations)
        return departures

    def _learn(self, inputs: Array, departures: Array, features: Features) -> None:
        for ridge, rows, stations in self._by_horizon(features):
            ridge.learn_many(inputs[rows], departures[rows], stations)

    def _by_horizon(self, features: Features) -> Iterable[tuple[Ridge, Array, Array | None]]:
        for ahead, ridge in self.ridges.items():
            if len(rows := np.flatnonzero(features["windows_ahead"] == ahead)):
                yield ridge, rows, features["station"][rows].astype(np.intp) if self.by_station else None


@stored("metro.departure_forest")
class DepartureForest(DepartureModel):
    """The pool's tree ensemble: one `Forest`, which also sees the first guess and the horizon."""

    def __init__(self, extras: Iterable[str], lags: Iterable[str], rivals: Iterable[str] = ()) -> None:
        super().__init__(extras, lags, rivals)
        self.forest = Forest()

    def _inputs(self, features: Features) -> Array:
        return np.column_stack([super()._inputs(features), features[self.guess], features["windows_ahead"]])

    def _predict(self, inputs: Array, features: Features) -> Array:
        # It is taught no case whose guess is zero.
        departures, rows = np.zeros(len(inputs)), features[self.guess] > 0
        departures[rows] = self.forest.predict_many(inputs[rows])
        return departures

    def _learn(self, inputs: Array, departures: Array, features: Features) -> None:
        self.forest.learn_many(inputs, departures)


@stored("metro.no_answer")
class NoAnswer:
    """Stands for a model that is not enabled."""

    def predict_many(self, features: Features) -> Array:
        return np.full(len(features["usual"]), np.nan)

    def learn_many(self, features: Features, outcomes: Array) -> None:
        """It has nothing to learn."""
