"""What was predicted at a visit, and how it is later paired with what happened."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from state.vehicles.arrays import Array
from state.vehicles.run import Run

# A run lends about this many cases to the learners, however long its pattern.
_CASES_PER_RUN = 600


@dataclass(slots=True)
class Forecast:
    """Each array has one row for each stop ahead."""

    call: int  # the index of the call at which it was made
    issued_at: float
    stops: Array
    # The usual seconds to each stop, and the scale of their errors.
    base_s: Array
    scale_s: Array
    # Seconds from the call's start: the low end of the interval, the served arrival, the high end.
    seconds: Array
    # The same as whole POSIX seconds, none before `issued_at`. Here the three are rows.
    times: Array
    last_vehicle_s: Array  # beyond the usual
    rivals: Array  # the plan's rows, less that of the call
    stop_rule: tuple[float, float]  # its correction, and what it adds to an offline headway
    agency_times: Array | None
    # None where a forecast is not kept for learning.
    inputs: Array | None
    headways_s: Array
    bunching: "Guess | None" = None
    crowding: "LoadGuess | None" = None


class Guess(NamedTuple):
    values: Array
    base: Array
    inputs: Array  # the model's own, beside the forecast's


class LoadGuess(NamedTuple):
    values: Array
    base: Array
    scale: Array
    inputs: Array
    # The usual load at each stop ahead, and at the call.
    usual: Array
    usual_here: float
    lasso_loads: Array
    lasso_inputs: Array


def is_kept_for_learning(run: Run, stops: int, open_runs: int) -> bool:
    """Long patterns and big fleets give more cases than are needed or could be held."""
    stride = 1 + stops * stops * max(open_runs, 50) // (100 * _CASES_PER_RUN)
    return run.calls[-1].is_observed and (len(run.calls) + int(run.calls[0].arrival)) % stride == 0


class Facts(NamedTuple):
    """Columns of facts about calls. The names are those of `Call`."""

    stop: Array
    link: Array
    arrival: Array
    start: Array
    is_observed: Array
    scheduled: Array
    load: Array
    boardings: Array
    alightings: Array
    link_s: Array
    surprise_s: Array
    is_after_halt: Array
    headway_s: Array
    is_headway_observed: Array
    bunched_below_s: Array


_FACTS_OF_CALL = attrgetter(*Facts._fields)
_NO_FACTS = (math.nan,) * len(Facts._fields)


class Pairs:
    """Each prediction of some forecasts, beside the call at which it was made and the one that settled it."""

    def __init__(self, forecasts: list[Forecast], facts: Array, call_at_stop: Array) -> None:
        self.forecasts = forecasts
        self._facts, self._call_at_stop = facts, call_at_stop
        self._joined: dict[str, Array] = {}
        self._sizes = np.array([len(forecast.stops) for forecast in forecasts])
        self.source_call = self.spread([forecast.call for forecast in forecasts])
        # -1 for a stop that the run has not visited, whose facts are NaN.
        self.target_call = call_at_stop.take(self.join("stops"))
        self.source = Facts(*facts.take(self.source_call, 1))
        self.target = Facts(*facts.take(self.target_call, 1))
        self.is_settled: Array = self.target.is_observed == 1
        self.stops_ahead: Array = np.arange(len(self.source_call)) - self.spread(
            self._sizes.cumsum() - self._sizes - 1
        )

    @property
    def calls(self) -> Facts:
        return Facts(*self._facts[:, :-1])

    def is_in_time(self) -> Array:
        """Whether each prediction has an observed outcome, which happened after it was issued."""
        issued_at = self.spread([forecast.issued_at for forecast in self.forecasts])
        in_time: Array = self.is_settled & (issued_at <= self.target.arrival)
        return in_time

    def where(self, is_wanted: Callable[[Forecast], bool]) -> "Pairs | None":
        wanted = [forecast for forecast in self.forecasts if is_wanted(forecast)]
        if len(wanted) == len(self.forecasts):
            return self
        return Pairs(wanted, self._facts, self._call_at_stop) if wanted else None

    def join(self, name: str) -> Array:
        if name not in self._joined:
            self._joined[name] = np.concatenate([getattr(forecast, name) for forecast in self.forecasts])
        return self._joined[name]

    def spread(self, values: object) -> Array:
        """From one value for each forecast to one for each prediction."""
        return np.asarray(values).repeat(self._sizes, 0)


def facts_of(run: Run) -> Array:
    """A row for each of `Facts`; a column for each call, and a last one of NaN."""
    return np.array([*map(_FACTS_OF_CALL, run.calls), _NO_FACTS], float).T.copy()


def pairs_of(run: Run, facts: Array, stop_count: int) -> Pairs | None:
    if not run.forecasts:
        return None
    call_at_stop = np.full(stop_count, -1)
    call_at_stop[[call.stop for call in run.calls]] = np.arange(len(run.calls))
    return Pairs(run.forecasts, facts, call_at_stop)
