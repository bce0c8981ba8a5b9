"""The stage that trains SD-seq2seq and forecasts the headways of trips before they start."""

from collections.abc import Mapping
from itertools import count

import numpy as np

from state.calendar import DAY_S
from state.context import Context
from state.events import LocatedTap, StopVisit, Tap
from state.neural.cases import TRIPS_AHEAD, padded_stops
from state.neural.forecaster import HeadwayForecast, HeadwayForecaster
from state.neural.records import HeadwayFields
from state.neural.seq2seq import SdSeq2seq
from state.neural.tasks import TRIP_BUNCHING, TRIP_HEADWAYS
from state.neural.tracker import DepartureTracker, PendingCase, ResolvedCase
from state.outbox import Outbox
from state.scoring.ledger import Ledger
from state.scoring.lineup import Lineup
from state.scoring.task import SERVED
from state.stage import Route, Stage
from state.stored import stored
from state.transit.runs import LineKey


@stored("neural.trip_headways")
class TripHeadways(Stage):
    name = "trip_headways"
    # The supply features of a stop need every route that serves it.
    shards = 1

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._tracker = DepartureTracker(context)
        self._forecasters: dict[LineKey, tuple[tuple[str, ...], HeadwayForecaster]] = {}
        self._lineup = Lineup(TRIP_HEADWAYS, context)
        self._headways: Ledger[HeadwayForecast] = Ledger(TRIP_HEADWAYS, context, expire_s=DAY_S / 4)
        self._bunching: Ledger[HeadwayForecast] = Ledger(TRIP_BUNCHING, context, expire_s=DAY_S / 4)

    @classmethod
    def routes(cls, context: Context) -> Mapping[type, Route]:
        chosen = context.settings.neural.routes
        return {
            StopVisit: lambda visit: 0 if not chosen or visit.route_id in chosen else None,
            Tap: lambda tap: 0 if tap.token and tap.stop_id and tap.mode == "bus" else None,
            LocatedTap: lambda tap: 0 if tap.token and tap.mode == "bus" else None,
        }

    def on_message(self, message: StopVisit | Tap, out: Outbox) -> None:
        if isinstance(message, Tap):
            self._tracker.add_tap(message)
        elif not self._tracker.has_room_for(message):
            out.count("visit_beyond_neural_max_lines")
        elif pending := self._tracker.add_visit(message, out.now):
            forecast = self._forecaster(pending).predict(pending.case, self._lineup)
            for ledger in (self._headways, self._bunching):
                ledger.issue(pending.number, forecast, out.now, message.route_id, len(forecast.cases[SERVED]))
            for ahead in range(TRIPS_AHEAD):
                fields = self._fields(pending, forecast, ahead, message)
                out.publish("headways", forecast.model, message.route_id, fields)

    def on_tick(self, out: Outbox) -> None:
        self._headways.tick(out)
        self._bunching.tick(out)
        self._lineup.tick(out)
        resolved_cases, finished = self._tracker.tick(out.now)
        for resolved in resolved_cases:
            if forecast := self._headways.case(resolved.pending.number):
                self._score(resolved, forecast)
                steps = self.context.settings.neural.steps_per_trip
                self._forecaster(resolved.pending).learn(
                    resolved.pending.case, forecast, resolved.headways_s, self._lineup, steps
                )
        for trip in finished:
            if not trip.is_foreseen and (outcomes := int(np.isfinite(trip.headways_s).sum())):
                for ledger in (self._headways, self._bunching):
                    ledger.miss(trip.line_key[0], outcomes * TRIPS_AHEAD)
        self._forecasters = {key: f for key, f in self._forecasters.items() if key in self._tracker.services}

    def on_end(self, out: Outbox) -> None:
        self._headways.flush(out)
        self._bunching.flush(out)

    def _forecaster(self, pending: PendingCase) -> HeadwayForecaster:
        """A new pattern gets a new network."""
        key, stops = pending.line_key, len(pending.pattern)
        if key not in self._forecasters or self._forecasters[key][0] != pending.pattern:
            taken = {forecaster.group for _, forecaster in self._forecasters.values()}
            group = next(group for group in count() if group not in taken)
            self._lineup.forget(group)
            network, seed = SdSeq2seq(padded_stops(stops)), self.context.settings.neural.seed
            self._forecasters[key] = (pending.pattern, HeadwayForecaster(network, stops, group, seed))
        return self._forecasters[key][1]

    def _score(self, resolved: ResolvedCase, forecast: HeadwayForecast) -> None:
        truth_s, number = resolved.in_time_s(), resolved.pending.number
        known = ~np.isnan(truth_s)
        for ledger, truth, said in (
            (self._headways, truth_s, forecast.cases),
            (self._bunching, truth_s < resolved.pending.case.threshold_s, forecast.probabilities),
        ):
            ledger.score_many(
                number, ledger.task.rows(truth.ravel(), said)[known.ravel()], known.nonzero()[0]
            )
            ledger.abandon(number)

    def _fields(
        self, pending: PendingCase, forecast: HeadwayForecast, ahead: int, leader: StopVisit
    ) -> HeadwayFields:
        rows = forecast.cases["trips_ahead"] == ahead + 1
        probabilities = forecast.probabilities[SERVED][rows].round(3)
        return {
            "route_id": leader.route_id,
            "direction_id": leader.direction_id,
            "service_date": leader.service_date,
            "after_trip_id": leader.trip_id,
            "trips_ahead": ahead + 1,
            "segment": pending.case.segment,
            "threshold_s": round(pending.case.threshold_s),
            "stop_ids": list(pending.pattern),
            "headways": [round(headway_s) for headway_s in forecast.cases[SERVED][rows]],
            "bunching_probabilities": probabilities.tolist(),
            "bunched": (probabilities >= self.context.settings.neural.flag_probability).tolist(),
        }
