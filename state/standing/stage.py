"""The stage that publishes what stands for each running trip."""

from collections.abc import Mapping
from operator import attrgetter

from state.context import Context
from state.outbox import Outbox
from state.stage import Route, Stage
from state.standing.messages import StandingPrediction, VisitForecast


class RunningTrips(Stage):
    name = "running"
    # As the stage before it has, so that a line's forecasts stay on their worker.
    shards = 4

    @classmethod
    def routes(cls, context: Context) -> Mapping[type, Route]:
        return {VisitForecast: attrgetter("shard")}

    def on_message(self, forecast: VisitForecast, out: Outbox) -> None:
        out.publish("arrivals", forecast.model, forecast.fields["route_id"], forecast.fields)
        hourly_times = None if forecast.hourly_s is None else forecast.start + forecast.hourly_s
        out.send(
            StandingPrediction(forecast.shard, forecast.model, forecast.fields, forecast.loads, hourly_times)
        )
