"""The stage that trains SD-seq2seq and forecasts the headways of trips before they start."""

from collections.abc import Mapping

import numpy as np

from state.calendar import DAY_S
from state.context import Context
from state.events import LocatedTap, StopVisit, Tap
from state.neural.cases import TRIPS_AHEAD, padded_stops
from state.neural.forecaster import HeadwayForecast, HeadwayForecaster
from state.neural.records import HeadwayFields
from state.neural.seq2seq import SdSeq2seq
from state.neural.tasks import MODELS, TRIP_BUNCHING, TRIP_HEADWAYS
from state.neural.tracker import DepartureTracker, OpenCase, ResolvedCase
from state.outbox import Outbox
from state.scoring.ledger import Ledger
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
        elif question := self._tracker.add_visit(message, out.now):
            forecast = self._forecaster(question).predict(question.case)
            for ledger in (self._headways, self._bunching):
                ledger.issue(
                    question.number, forecast, out.now, message.route_id, forecast.headways_s[0].size
                )
            for ahead in range(TRIPS_AHEAD):
                fields = self._fields(question, forecast, ahead, message)
                out.publish("headways", MODELS[forecast.served], message.route_id, fields)

    def on_tick(self, out: Outbox) -> None:
        self._headways.tick(out)
        self._bunching.tick(out)
        answers, finished = self._tracker.tick(out.now)
        for answer in answers:
            if forecast := self._headways.case(answer.question.number):
                self._score(answer, forecast)
                steps = self.context.settings.neural.steps_per_trip
                self._forecaster(answer.question).learn(
                    answer.question.case, forecast, answer.headways_s, steps
                )
        for trip in finished:
            if not trip.is_foreseen and (outcomes := int(np.isfinite(trip.headways_s).sum())):
                for ledger in (self._headways, self._bunching):
                    ledger.miss(trip.line_key[0], outcomes * TRIPS_AHEAD)
        self._forecasters = {key: f for key, f in self._forecasters.items() if key in self._tracker.services}

    def on_end(self, out: Outbox) -> None:
        self._headways.flush(out)
        self._bunching.flush(out)

    def _forecaster(self, question: OpenCase) -> HeadwayForecaster:
        """A new pattern gets a new network."""
        key, stops = question.line_key, len(question.pattern)
        if key not in self._forecasters or self._forecasters[key][0] != question.pattern:
            forecaster = HeadwayForecaster(
                SdSeq2seq(padded_stops(stops)), stops, self.context.settings.neural.seed
            )
            self._forecasters[key] = (question.pattern, forecaster)
        return self._forecasters[key][1]

    def _score(self, answer: ResolvedCase, forecast: HeadwayForecast) -> None:
        truth_s, number = answer.in_time_s(), answer.question.number
        known = ~np.isnan(truth_s)
        for ledger, truth, predicted in (
            (self._headways, truth_s, forecast.headways_s),
            (self._bunching, truth_s < answer.question.case.threshold_s, forecast.probabilities),
        ):
            rows = np.c_[truth[known], predicted[forecast.served][known], predicted[:, known].T]
            ledger.score_many(number, rows, known.nonzero()[0])
            ledger.abandon(number)

    def _fields(
        self, question: OpenCase, forecast: HeadwayForecast, ahead: int, leader: StopVisit
    ) -> HeadwayFields:
        probabilities = forecast.probabilities[forecast.served, ahead].round(3)
        return {
            "route_id": leader.route_id,
            "direction_id": leader.direction_id,
            "service_date": leader.service_date,
            "after_trip_id": leader.trip_id,
            "trips_ahead": ahead + 1,
            "segment": question.case.segment,
            "threshold_s": round(question.case.threshold_s),
            "stop_ids": list(question.pattern),
            "headways": [round(headway_s) for headway_s in forecast.headways_s[forecast.served, ahead]],
            "bunching_probabilities": probabilities.tolist(),
            "bunched": (probabilities >= self.context.settings.neural.flag_probability).tolist(),
        }
