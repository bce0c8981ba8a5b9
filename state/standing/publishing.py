"""The `arrivals` records of a followed run, and when one is worth publishing."""

import math
from typing import Any

import numpy as np

from state.arrays import Array
from state.compiling import compiled
from state.outbox import Outbox
from state.stage import shard_of
from state.standing import course as rows
from state.standing.course import Course, departure, held_back_s
from state.standing.features import ReportBatch, Step
from state.standing.forecaster import FreshTimes
from state.standing.messages import StandingPrediction, VisitForecast
from state.standing.run import FollowedRun
from state.standing.served import without
from state.vehicles.agency import FRESH_S
from state.vehicles.expected_arrivals import GIVEN_UP_S

_TIMES = ("arrival_lows", "arrival_times", "arrival_highs")
_LISTS = (*_TIMES, "departure_times", "stop_ids", "headways", "bunching_probabilities")
# A bus that reports its position has a record at least this often.
RESTATE_S = 60
# A move counts for half when the stop is this far ahead.
_FURTHER_S = 300
# A bus that is known to have left a stop this much later than usual is as late at the stops ahead.
_LONG_STAY_S = 15


def publish(prediction: StandingPrediction, run: FollowedRun | None, out: Outbox) -> None:
    fields = prediction.fields
    # Later stages need every stop, as the last is where the bus becomes free.
    shown = without(fields, run.unserved) if run and run.unserved else fields
    out.publish("arrivals", prediction.model, fields["route_id"], shown, is_final=True)
    out.send(prediction)
    if run:
        run.shown_stop_ids, run.shown_times = (
            fields["stop_ids"],
            (times := np.asarray(fields["arrival_times"])),
        )
        run.is_shown_at_stop = fields["leaves_at"] is not None
        run.shown_at, run.expires_at = out.now, fields["expires_at"]
        is_plain = len(times) and not (run.last_progress or run.update)
        run.review_at = min(times.item(0), run.expires_at) if is_plain else -math.inf


def as_forecast(visit: VisitForecast, course: Course | None = None, now: float = 0.0) -> StandingPrediction:
    """The record of a visit. With its course it gains departures, waits and the delay."""
    fields = visit.fields
    if course:
        table, times, fields = course.table, np.ascontiguousarray(fields["arrival_times"]), fields.copy()
        overstayed_s = visit.departure - visit.start - table.item(rows.DWELL_S, 0)
        has_overstayed = visit.departure <= now and overstayed_s > _LONG_STAY_S
        if course.has_holds or has_overstayed:
            moved = np.array([fields[name] for name in _TIMES], np.int64)
            _move(table, overstayed_s if has_overstayed else 0.0, now, moved)
            fields["expires_at"] += max(moved.item(1, 0) - times.item(0), 0)
            fields.update(zip(_TIMES, moved, strict=True))
            times = fields["arrival_times"]
        fields["departure_times"] = leaving = np.empty(len(times), np.int64)
        _add_departures(table, times, leaving)
        fields["delay"] = _delay_s(visit, times.item(0), table.item(rows.SCHEDULED, 1))
        if (held_until := table.item(rows.HELD_UNTIL, 0)) > now:
            fields["leaves_at"] = min(round(held_until), times.item(0))
    else:
        delay_s = round(visit.start - visit.scheduled) if visit.scheduled == visit.scheduled else None
        if delay_s != fields.get("delay"):
            fields = fields | {"delay": delay_s}
    hourly_times = visit.hourly_times
    if hourly_times is None and visit.hourly_s is not None:
        hourly_times = visit.start + visit.hourly_s.astype(float)
    said = shard_of(fields["route_id"]), visit.model, fields, visit.loads, hourly_times
    return tuple.__new__(StandingPrediction, said)


@compiled
def _move(table: Array, overstayed_s: float, now: float, times: Array) -> None:
    """Put off `times`, which has the rows `_TIMES`, by a long stay and by waits."""
    held_s, time, low, high = 0.0, np.ceil(now), math.ceil(now), math.ceil(now)
    for stop in range(times.shape[1]):
        due = table[rows.TIME, stop + 1] + overstayed_s
        held_s = held_back_s(held_s, due, table[rows.FLOOR, stop + 1])
        time = max(time, due + held_s)
        shift_s = int(time) - times[1, stop]
        low, high = max(low, times[0, stop] + shift_s), max(high, times[2, stop] + shift_s)
        times[0, stop], times[1, stop], times[2, stop] = low, int(time), high


@compiled
def _add_departures(table: Array, times: Array, leaving: Array) -> None:
    leaving[-1] = times[-1]
    for stop in range(len(times) - 1):
        leaving[stop] = departure(table, stop + 1, float(times[stop]), float(times[stop + 1]))


@compiled
def _has_moved(times: Array, shown: Array, now: float, noticeable_s: float) -> bool:
    has_moved = False
    for stop in range(min(len(times), len(shown))):
        has_moved |= abs(times[stop] - shown[stop]) >= noticeable_s * (1 + (times[stop] - now) / _FURTHER_S)
    return has_moved


def as_ended(visit: VisitForecast, cause: str, now: float) -> StandingPrediction:
    fields: dict[str, Any] = visit.fields | {name: [] for name in _LISTS}
    fields |= {"status": "finished", "cause": cause, "expires_at": math.ceil(now), "delay": None}
    fields["stop_sequences"] = None if fields["stop_sequences"] is None else []
    return StandingPrediction(shard_of(fields["route_id"]), visit.model, fields)


class Restatements:
    """The records that a batch can give."""

    def __init__(self, batch: ReportBatch, fresh: FreshTimes, noticeable_s: float) -> None:
        self._fresh = fresh
        self._lows, self._times, self._highs, self._departures = fresh.times
        self._risks, self._loads = batch.table[rows.RISK], batch.table[rows.LOAD]
        self._scheduled, self._hourly = batch.table[rows.SCHEDULED], batch.table[rows.HOURLY]
        self._edges, self._noticeable_s = batch.edges.tolist(), float(noticeable_s)

    def publish_if_due(self, number: int, step: Step, out: Outbox) -> None:
        passed = self._fresh.passed[number]
        first, last = self._edges[number] + passed, self._edges[number + 1]
        run, course, ahead = step.run, step.course, slice(first, last)
        stop_ids, times = course.stop_ids[step.first - 1 + passed :], self._times[ahead]
        if not (step.must_publish or self._is_news(step, stop_ids, times)):
            return
        visit, progress = step.visit, step.progress
        fields = visit.fields.copy()
        fields["cause"], fields["stop_ids"] = step.cause, stop_ids
        fields["stop_sequences"] = course.sequences and course.sequences[step.first - 1 + passed :]
        fields["arrival_lows"], fields["arrival_times"] = self._lows[ahead], times
        fields["arrival_highs"], fields["departure_times"] = self._highs[ahead], self._departures[ahead]
        fields["headways"], fields["bunching_probabilities"] = self._fresh.headways[ahead], self._risks[ahead]
        fields["delay"] = None
        if stop_ids:
            arrival = times.item(0)
            fields["delay"] = _delay_s(visit, arrival, self._scheduled.item(first))
            fields["leaves_at"] = _leaves_at(step, arrival) if _is_at_stop(step) else None
            fields["expires_at"] = _expires_at(step, self._highs.item(first))
        if progress:
            fields["seen_at"], fields["occupancy"] = progress.measured_at, progress.occupancy
            fields["vehicle_id"] = progress.vehicle_id or fields["vehicle_id"]
        if course.has_agency:
            out.count("agency_predictions_used")
        loads = None if visit.loads is None else self._loads[ahead]
        said = shard_of(fields["route_id"]), self._fresh.models[number], fields, loads, self._hourly[ahead]
        publish(tuple.__new__(StandingPrediction, said), run, out)

    def _is_news(self, step: Step, stop_ids: list[str], times: Array) -> bool:
        run = step.run
        if stop_ids != run.shown_stop_ids or (run.is_shown_at_stop and not _is_at_stop(step)):
            return True
        if not stop_ids or run.shown_times is None:
            return False
        # By its next report, the record would be too old.
        next_report_at = step.now + (step.gap_s if step.gap_s == step.gap_s else 0)
        if next_report_at > run.shown_at + RESTATE_S or run.shown_times.item(0) < step.now:
            return True
        return _has_moved(times, run.shown_times, step.now, self._noticeable_s)


def _delay_s(visit: VisitForecast, arrival: float, scheduled: float) -> int | None:
    delay_s = arrival - scheduled if scheduled == scheduled else visit.start - visit.scheduled
    return round(delay_s) if delay_s == delay_s else None


def _is_at_stop(step: Step) -> bool:
    if step.progress:
        return step.first == 1 and step.progress.phase in ("at_stop", "waiting")
    return bool(step.course.table.item(rows.HELD_UNTIL, 0) > step.now)


def _leaves_at(step: Step, next_arrival: int) -> int:
    table = step.course.table
    held_until = table.item(rows.HELD_UNTIL, 0)
    leaves_at = max(step.now, step.visit.start + table.item(rows.DWELL_S, 0))
    return min(math.ceil(held_until if held_until > leaves_at else leaves_at), next_arrival)


def _expires_at(step: Step, first_high: int) -> float:
    """Only word of the bus extends a record's life, so that a silent one does not slip for ever."""
    if step.cause == "clock":
        return step.run.expires_at
    if step.visit.fields["stop_id"] is None:
        return math.ceil(step.now) + FRESH_S
    life: float = step.visit.fields["expires_at"] if step.visit.is_from_taps else 0
    return max(first_high + GIVEN_UP_S, life)
