"""Predictions that wait for their outcomes, and the outcomes when they come."""

import struct
from itertools import starmap
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from state.arrays import Array, rows_by
from state.stored import stored
from state.vehicles.run import Call

_STOPS_IN_KEY = 2**24
_NO_ROWS = np.empty(0, np.intp)


class IssuedPredictions(NamedTuple):
    """Columns of predictions, one value for each stop ahead. Seconds run from the visit's arrival."""

    line: Array
    stop: Array  # that of the visit
    stops_ahead: Array
    issued_s: Array
    layover_s: Array
    halts: Array
    is_observed: Array
    base_s: Array
    scale_s: Array
    low_s: Array
    served_s: Array
    high_s: Array
    hourly_s: Array
    last_vehicle_s: Array
    regression_s: Array
    trip_rule_s: Array
    stop_rule_s: Array
    delay_s: Array
    agency_s: Array
    headway_s: Array
    regression_headway_s: Array
    trip_rule_headway_s: Array
    stop_rule_headway_s: Array
    present_headway_s: Array
    bunched_below_s: Array
    base_log_odds: Array
    raw_risk: Array  # before calibration
    risk: Array
    load: Array  # NaN on a line that has had no loads, and then the other loads mean nothing
    lasso_history: Array
    lasso_headways: Array
    lasso_counts: Array
    present_load: Array
    usual_load: Array
    usual_change: Array
    base_load: Array
    load_scale: Array


@stored("vehicles.cases")
class HeldCases(NamedTuple):
    """One row for each prediction."""

    keys: Array  # names the run and the stop
    visited_at: Array
    issued: Array  # the columns of `IssuedPredictions`
    # What each learner was given.
    arrival_inputs: Array
    bunching_inputs: Array
    load_inputs: Array
    lasso_inputs: Array

    def take(self, rows: Array) -> "HeldCases":
        return HeldCases(*(part.take(rows, 0) for part in self))


@stored("vehicles.observed_visits")
class ObservedVisits(NamedTuple):
    """Columns of calls, named as in `Call`."""

    run: Array
    calls_before: Array
    stop: Array
    link: Array
    arrival: Array
    is_observed: Array
    scheduled: Array
    load: Array
    boardings: Array
    alightings: Array
    link_s: Array
    surprise_s: Array
    halts: Array
    headway_s: Array
    is_headway_observed: Array
    usual_headway_s: Array
    bunched_below_s: Array
    most_seated: Array
    most_uncrowded: Array


_FIELDS_OF_CALL = attrgetter(*ObservedVisits._fields)
_pack_visit = struct.Struct(f"{len(ObservedVisits._fields)}d").pack


def observed_visits(calls: list[Call]) -> Array:
    """A row for each of `ObservedVisits`."""
    packed = b"".join(starmap(_pack_visit, map(_FIELDS_OF_CALL, calls)))
    return np.frombuffer(packed).reshape(-1, len(ObservedVisits._fields)).T.copy()


def keys_of(runs: Array, stops: Array) -> Array:
    return runs.astype(np.int64) * _STOPS_IN_KEY + stops.astype(np.int64)


class MatchedPredictions:
    """Predictions beside the observed calls that they were about."""

    def __init__(self, held: HeldCases, rows: Array, visits: Array, calls: Array) -> None:
        # The index of each among the waiting cases, and that of its call.
        self.rows, self.calls = rows, calls
        self.held = held
        self.issued = IssuedPredictions(*held.issued.take(rows, 0).T.copy())
        self.visit = visit = ObservedVisits(*visits.take(calls, 1))
        self.visited_at = held.visited_at.take(rows)
        self.lead_s: Array = visit.arrival - self.visited_at
        self.is_bunching_known: Array = (visit.is_headway_observed == 1) & (
            visit.headway_s + visit.bunched_below_s >= 0
        )
        self._by_line = rows_by(self.issued.line)

    def on_line(self, number: int) -> Array:
        """The indexes of one line's predictions."""
        return self._by_line.get(number, _NO_ROWS)

    def inputs(self, name: str, rows: Array) -> Array:
        """Some rows of what a learner was given. `name` is a field of `HeldCases`."""
        inputs: Array = getattr(self.held, name).take(self.rows.take(rows), 0)
        return inputs


@stored("vehicles.waiting")
class OpenPredictions:
    def __init__(self) -> None:
        self._parts: list[HeldCases] = []

    def add(self, cases: HeldCases) -> None:
        self._parts.append(cases)

    def match(self, visits: Array) -> MatchedPredictions | None:
        """The predictions that these calls settle."""
        if not self._parts:
            return None
        cases = HeldCases(*map(np.concatenate, zip(*self._parts, strict=True)))
        self._parts, calls = [cases], ObservedVisits(*visits)
        keys = np.where(calls.is_observed, keys_of(calls.run, calls.stop), -1)
        order = keys.argsort(kind="stable")
        keys = keys.take(order)
        found = keys.searchsorted(cases.keys)
        rows = np.flatnonzero(np.append(keys, -1).take(found) == cases.keys)
        return MatchedPredictions(cases, rows, visits, order.take(found.take(rows))) if len(rows) else None

    def release(self, matched: MatchedPredictions | None, closed_runs: list[int]) -> IssuedPredictions:
        """Drop what `match` has just settled. Drop too, and give, the predictions of closed runs."""
        if not self._parts:
            return IssuedPredictions(*np.empty((len(IssuedPredictions._fields), 0)))
        (cases,) = self._parts
        is_open = np.ones(len(cases.keys), bool)
        if matched:
            is_open[matched.rows] = False
        is_lost = is_open & np.isin(cases.keys // _STOPS_IN_KEY, closed_runs)
        kept = np.flatnonzero(is_open & ~is_lost)
        self._parts = [cases.take(kept)] if len(kept) else []
        return IssuedPredictions(*cases.issued[is_lost].T)
