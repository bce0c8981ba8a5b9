"""The served models of a shard: forecasts for a batch of visits, and learning from their outcomes."""

from typing import NamedTuple

import numpy as np

from state.arrays import Array, or_zero
from state.context import Context
from state.stored import stored
from state.vehicles import lasso
from state.vehicles.arrival_model import ArrivalModel, arrival_inputs, base_seconds
from state.vehicles.batch import VisitBatch
from state.vehicles.bunching_model import BunchingModel
from state.vehicles.cases import HeldCases, IssuedPredictions, MatchedPredictions, keys_of
from state.vehicles.expected_arrivals import GIVEN_UP_S, gaps
from state.vehicles.index import StopLinkIndex
from state.vehicles.load_model import LoadModel, no_guess

# Neighbouring stops' cases are much alike, so the learners take only this share of them, or fewer than
# this many at a time.
_SHARE_LEARNED, _MOST_LEARNED = 0.6, 2_500


class StopForecasts(NamedTuple):
    """One value for each stop ahead."""

    times: Array  # rows: the low end of the interval, the arrival, the high end
    headways_s: Array
    behind_s: Array
    others: Array  # the stop's row of `ExpectedArrivals`
    risks: Array
    loads: Array


@stored("vehicles.forecaster")
class VehicleModels:
    def __init__(self, index: StopLinkIndex, context: Context) -> None:
        self._index = index
        self._context = context
        self._arrivals = ArrivalModel()
        self._bunching = BunchingModel()
        self._loads = LoadModel()
        self._random = np.random.default_rng(0)

    def predict(self, batch: VisitBatch) -> tuple[StopForecasts, HeldCases]:
        bus, here, ahead, spread = batch.bus, batch.here, batch.ahead, batch.spread
        inputs = arrival_inputs(batch, self._index.codes)
        base_s = base_seconds(batch)
        times = self._arrivals.predict_many(batch, inputs, base_s)
        others = self._post(batch, times)
        headways_s, behind_s = gaps(times[1], others)
        raw_risks, base_log_odds, bunching_inputs = self._bunching.predict_many(batch, headways_s, behind_s)
        risks = self._bunching.calibration.predict_many(raw_risks)

        stop = spread(bus.stop.astype(np.intp))
        has_loads = bus.has_loads * ("crowding" in self._context.flows)
        if has_loads.any():
            lasso_inputs = _lasso_inputs(batch)
            lasso_loads = self._index.lasso.predict_many(stop, batch.stops_ahead, lasso_inputs).T
            guess = self._loads.predict_many(batch, headways_s, inputs, lasso_loads)
        else:
            lasso_inputs = np.zeros((batch.size, lasso.INPUTS), np.float32)
            lasso_loads, guess = np.zeros((len(lasso.LEVELS), batch.size)), no_guess(batch.size)
        loads = np.where(spread(has_loads), guess.loads, np.nan)

        visited_at, layover_s = spread(bus.arrival), spread(bus.start - bus.arrival)
        usual_s, regression_s = ahead.base_s + layover_s, ahead.base_s + ahead.regression_s
        trip_rule_s = regression_s * spread(bus.trip_factor) + layover_s
        offline_s = batch.offline_headways_s
        issued = IssuedPredictions(
            line=spread(bus.line),
            stop=stop,
            stops_ahead=batch.stops_ahead,
            issued_s=spread(bus.now - bus.arrival),
            layover_s=layover_s,
            halts=spread(bus.halts),
            is_observed=spread(bus.is_observed),
            base_s=base_s,
            scale_s=batch.scale_s,
            low_s=times[0] - visited_at,
            served_s=times[1] - visited_at,
            high_s=times[2] - visited_at,
            hourly_s=usual_s + ahead.hourly_s,
            last_vehicle_s=usual_s + batch.residuals.last_s,
            regression_s=regression_s + layover_s,
            trip_rule_s=trip_rule_s,
            stop_rule_s=trip_rule_s + spread(bus.stop_rule_correction_s),
            delay_s=spread(bus.start - bus.scheduled),
            agency_s=_agency_times(batch) - visited_at,
            headway_s=headways_s,
            regression_headway_s=offline_s[0],
            trip_rule_headway_s=offline_s[1],
            stop_rule_headway_s=offline_s[1] + spread(bus.stop_rule_shift_s),
            present_headway_s=spread(bus.headway_s),
            bunched_below_s=spread(bus.bunched_below_s),
            base_log_odds=base_log_odds,
            raw_risk=raw_risks,
            risk=risks,
            load=loads,
            lasso_history=lasso_loads[0],
            lasso_headways=lasso_loads[1],
            lasso_counts=lasso_loads[2],
            present_load=spread(bus.load),
            usual_load=ahead.load,
            usual_change=ahead.time_of_day_load - spread(here.time_of_day_load),
            base_load=guess.base,
            load_scale=guess.scale,
        )
        keys, table = keys_of(spread(bus.run), batch.stops), np.array(issued, np.float32).T.copy()
        cases = HeldCases(keys, visited_at, table, inputs, bunching_inputs, guess.inputs, lasso_inputs)
        return StopForecasts(times, headways_s, behind_s, others, risks, loads), cases

    def learn(self, matched: MatchedPredictions) -> None:
        issued, cases = matched.issued, len(matched.lead_s)
        draws = self._random.random(cases) / min(_SHARE_LEARNED, _MOST_LEARNED / cases)
        self._arrivals.learn_many(matched, draws)
        self._bunching.learn_many(matched, draws)
        self._loads.learn_many(matched, draws)
        if len(
            rows := np.flatnonzero(
                (issued.load + issued.present_load + matched.visit.load >= 0) & (draws < 1)
            )
        ):
            stops, stops_ahead = issued.stop[rows].astype(np.intp), issued.stops_ahead[rows].astype(np.intp)
            inputs = matched.inputs("lasso_inputs", rows)
            self._index.lasso.learn_many(stops, stops_ahead, inputs, matched.visit.load[rows])

    def _post(self, batch: VisitBatch, times: Array) -> Array:
        """Post each visit's expected arrivals in turn. Gives the other buses as each one found them."""
        expected, (_, arrivals, highs), rows = self._index.expected, times, []
        for step, first, last in zip(batch.steps, batch.starts.tolist(), batch.ends.tolist(), strict=True):
            for announcement in step.announcements:
                announcement.post(expected)
            call = step.call
            expected.mark_passed(step.run, call, step.now)
            if last > first:
                # Visits that come from positions or taps are heard of a while after they happen.
                due_at, expires_at = (
                    arrivals.item(first) + step.now - call.arrival,
                    highs.item(first) + GIVEN_UP_S,
                )
                if call.is_from_taps:
                    # Its silence means that nobody has tapped, not that it is held up.
                    due_at = expires_at = highs.item(last - 1) + GIVEN_UP_S
                stops = step.plan.stops[step.position + 1 :]
                rows.append(
                    expected.post(step.run, call.vehicle_id, stops, arrivals[first:last], due_at, expires_at)
                )
        return np.concatenate(rows) if rows else np.empty((0, 1))


def _lasso_inputs(batch: VisitBatch) -> Array:
    bus, here, ahead = batch.bus, batch.here, batch.ahead
    doors = or_zero(bus.boardings - here.boardings), or_zero(bus.alightings - here.alightings)
    blank = np.ones(len(bus.now))
    inputs = batch.spread(
        np.column_stack((blank, blank, blank, batch.latest, *doors, blank)).astype(np.float32)
    )
    inputs[:, 0], inputs[:, 1], inputs[:, 2] = ahead.time_of_day_load, ahead.weekday_load, ahead.month_load
    return inputs


def _agency_times(batch: VisitBatch) -> Array:
    times = np.full(batch.size, np.nan)
    for step, first in zip(batch.steps, batch.starts.tolist(), strict=True):
        if step.agency_times is not None:
            times[first : first + len(step.agency_times)] = step.agency_times
    return times
