"""The stage that publishes what stands for each running trip."""

from collections.abc import Mapping
from operator import itemgetter
from typing import NamedTuple

from state.context import Context
from state.events import TripUpdate
from state.matching.messages import Progress
from state.outbox import Item, Outbox
from state.stage import Route, Stage
from state.standing.features import ReportBatch, Step
from state.standing.forecaster import RunningModels
from state.standing.links import LinkHistory
from state.standing.messages import RoutedProgress, StandingPrediction, VisitForecast
from state.standing.publishing import RESTATE_S, Restatements, as_ended, as_forecast, publish
from state.standing.run import FollowedRun
from state.standing.vendor import unvisited
from state.standing.whereabouts import locate, next_column
from state.stored import stored
from state.transit.runs import RunKey, key_of
from state.vehicles.agency import FRESH_S, Agency
from state.vehicles.open_runs import MAX_RUNS
from state.vehicles.partitioner import LINE_SHARDS, RoutedNotice
from state.vehicles.records import Cause

_MOST_WAITING = 400
# Run numbers are part of a key that is kept in a 64-bit float.
_RUN_NUMBERS = 2**32


class _Ready(NamedTuple):
    """A record that needs no model, and waits only for its turn."""

    order: int
    now: float
    prediction: StandingPrediction
    run: FollowedRun | None


@stored("standing.stage")
class RunningTrips(Stage):
    name = "running"
    # As the stage before it has, so that a line's forecasts stay on their worker.
    shards = LINE_SHARDS

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        # Oldest first.
        self._runs: dict[RunKey, FollowedRun] = {}
        self._runs_started = 0
        self._links = LinkHistory()
        self._models = RunningModels(context)
        self._agency = Agency()
        # Runs that have just ended, which the agency may go on telling of, and when. Oldest first.
        self._ended: dict[RunKey, float] = {}
        # Both are empty when `on_messages` returns. A visit is kept back until the rest of its event's
        # messages are in, as the report that revealed it says more, and the two make one record.
        self._waiting: list[Step | _Ready] = []
        self._just_visited: dict[RunKey, FollowedRun] = {}

    @classmethod
    def routes(cls, context: Context) -> Mapping[type, Route]:
        routes: dict[type, Route] = dict.fromkeys((VisitForecast, RoutedProgress), itemgetter(0))
        if context.settings.arrivals.use_agency:
            routes[RoutedNotice] = lambda notice: notice.shard if type(notice.news) is TripUpdate else None
        return routes

    def on_messages(self, items: list[Item], out: Outbox) -> None:
        others: list[RoutedProgress | RoutedNotice] = []
        next_orders = [*map(itemgetter(0), items[1:]), None]
        for (out.order, out.now, message), next_order in zip(items, next_orders, strict=False):
            if type(message) is VisitForecast:
                self._on_forecast(message, out)
            else:
                others.append(message)
            if next_order == out.order:
                continue
            while others:
                if isinstance(other := others.pop(0), RoutedProgress):
                    self._on_progress(other.progress, out)
                else:
                    self._on_update(other, out)
            while self._just_visited:
                self._release_visit(next(iter(self._just_visited)), out)
            if len(self._waiting) >= _MOST_WAITING:
                self._publish(out)
        self._publish(out)

    def on_tick(self, out: Outbox) -> None:
        now, settings = out.now, self.context.settings.arrivals
        self._links.settle()
        self._models.on_tick(out)
        self._agency.forget(now)
        if self._ended:
            self._ended = {key: at for key, at in [*self._ended.items()][-MAX_RUNS:] if at > now - FRESH_S}
        for key, run in [found for found in self._runs.items() if found[1].review_at <= now]:
            if run.update and (run.update.time < now - FRESH_S or not settings.use_agency):
                run.hear(None)
            if run.expires_at <= now:
                # It is kept a while longer, in case its bus is heard of again.
                if run.expires_at <= now - settings.silence_s:
                    del self._runs[key]
            elif run.shown_stop_ids and _is_stale(run, now):
                self._predict(run, "clock", out, must_publish=True)
        self._publish(out)

    def on_end(self, out: Outbox) -> None:
        self._models.flush(out)

    def _on_forecast(self, forecast: VisitForecast, out: Outbox) -> None:
        fields = forecast.fields
        key = key_of(fields)
        if key in self._just_visited:
            self._release_visit(key, out, is_overtaken=True)
        run, status = self._runs.get(key), fields["status"]
        if fields["cause"] == "visit" and forecast.hourly_s is not None:
            run = run or self._follow(key, forecast)
            run.call_at(forecast, self._links)
            if forecast.is_observed:
                self._models.arrive(run.number, run.link, fields["arrived_at"], out.now)
        elif run and status == "running":
            run.skip_stops(forecast)
        if run and run.visit is forecast and status == "finished" and run.course(self._links).stop_ids:
            # The agency knows of stops beyond what we took for the terminus.
            status = "running"
            run.replan(forecast._replace(fields=fields | {"status": status}))
        if run and status == "running":
            self._just_visited[key] = run
        else:
            self._drop(key, out.now)
            self._tell(as_forecast(forecast), run, out)

    def _release_visit(self, key: RunKey, out: Outbox, *, is_overtaken: bool = False) -> None:
        run = self._just_visited.pop(key)
        visit = run.visit
        has_news = (run.progress or run.update) and not is_overtaken
        if has_news and self._predict(run, visit.fields["cause"], out, must_publish=True):
            return
        knows_more = visit.fields["stop_ids"] and (run.schedule or self._links.has_dwells)
        course = run.own_course(self._links) if knows_more else None
        self._tell(as_forecast(visit, course, out.now), run, out)

    def _on_progress(self, progress: Progress, out: Outbox) -> None:
        key = progress.service_date, progress.trip_id, progress.start_time
        run = self._runs.get(key)
        if run is None or not run.passed:
            return
        if progress.phase in ("finished", "abandoned"):
            if key in self._just_visited:
                self._release_visit(key, out, is_overtaken=True)
            self._end(key, "position", out)
            return
        if progress.pattern_trip_id and progress.pattern_trip_id != run.listed_trip_id:
            run.take_stops_of(progress.pattern_trip_id, self.context.network.timetable)
        run.move(progress, self._links)
        has_stops = bool(run.course(self._links).stop_ids)
        if key not in self._just_visited and has_stops and not self._predict(run, "position", out):
            self._end(key, "position", out)

    def _on_update(self, notice: RoutedNotice, out: Outbox) -> None:
        update = notice.news
        assert isinstance(update, TripUpdate)
        key = update.service_date, update.trip_id, update.start_time
        if not self._agency.hear(key, update) or update.cancelled:
            return
        self._models.expect_agency()
        run = self._runs.get(key)
        if run is None and key in self._ended:
            return
        if run is None or not run.passed:
            if not update.stop_ids:
                if run:
                    self._end(key, "agency", out)
                return
            trip_id = update.scheduled_trip_id or update.trip_id
            trip_id = trip_id if trip_id in self.context.network.timetable.trips else ""
            stand_in = unvisited(notice.shard, notice.line, update, trip_id)
            run = run or self._follow(key, stand_in)
            run.replan(stand_in)
        run.hear(update)
        if key not in self._just_visited:
            self._predict(run, "agency", out)

    def _follow(self, key: RunKey, visit: VisitForecast) -> FollowedRun:
        if len(self._runs) >= MAX_RUNS:
            del self._runs[next(iter(self._runs))]
        context, trip_id = self.context, visit.fields["scheduled_trip_id"]
        relationship = visit.fields.get("relationship")
        listed_trip_id = "" if relationship == "replacement" else trip_id
        if relationship in ("duplicated", "replacement"):
            trip_id = ""  # its times are not those of the trip that it names
        schedule = (
            context.network.timetable.run(context.calendar, key[0], trip_id, key[2]) if trip_id else None
        )
        self._runs_started = (self._runs_started + 1) % _RUN_NUMBERS
        route = self._models.route_number(visit.fields["route_id"])
        run = self._runs[key] = FollowedRun(self._runs_started, route, visit, schedule)
        run.take_stops_of(listed_trip_id, context.network.timetable)
        if context.settings.arrivals.use_agency and (update := self._agency.updates.get(key)):
            run.hear(update if update.time >= visit.start - FRESH_S else None)
        return run

    def _end(self, key: RunKey, cause: Cause, out: Outbox) -> None:
        run = self._runs[key]
        self._drop(key, out.now)
        self._tell(as_ended(run.visit, cause, out.now), run, out)

    def _tell(self, prediction: StandingPrediction, run: FollowedRun | None, out: Outbox) -> None:
        if self._waiting:
            self._waiting.append(tuple.__new__(_Ready, (out.order, out.now, prediction, run)))
        else:
            publish(prediction, run, out)

    def _drop(self, key: RunKey, now: float) -> None:
        run = self._runs.pop(key, None)
        if run and run.passed and self.context.settings.arrivals.use_agency:
            self._ended[key] = now

    def _predict(self, run: FollowedRun, cause: Cause, out: Outbox, *, must_publish: bool = False) -> bool:
        """Says whether there is a stop ahead to predict."""
        course = run.course(self._links)
        first = next_column(run, course)
        if first > len(course.stop_ids):
            return False
        bus = locate(run, course, first, self._links, out.now)
        then = run.visit, run.progress, run.gap_s, course, first, bus
        self._waiting.append(tuple.__new__(Step, (out.order, out.now, cause, must_publish, run, *then)))
        return True

    def _publish(self, out: Outbox) -> None:
        if not self._waiting:
            return
        waiting, self._waiting, resume = self._waiting, [], (out.order, out.now)
        if steps := [step for step in waiting if type(step) is Step]:
            batch = ReportBatch(steps, self._links)
            noticeable_s = self.context.settings.arrivals.noticeable_s
            restatements = Restatements(batch, self._models.predict(batch), noticeable_s)
        number = 0
        for step in waiting:
            out.order, out.now = step.order, step.now
            if isinstance(step, _Ready):
                publish(step.prediction, step.run, out)
            else:
                restatements.publish_if_due(number, step, out)
                number += 1
        out.order, out.now = resume


def _is_stale(run: FollowedRun, now: float) -> bool:
    """Its first time has passed, or it is time to restate it and no report is about to."""
    assert run.shown_times is not None
    if run.shown_times.item(0) < now:
        return True
    progress = run.last_progress
    if progress is None:
        return False
    is_report_near = now <= progress.time + run.gap_s <= run.shown_at + RESTATE_S
    return not is_report_near and now >= run.shown_at + (RESTATE_S / 2 if run.gap_s <= RESTATE_S else 1)
