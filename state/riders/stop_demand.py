"""The stage that forecasts alightings at each stop in the coming windows: BuScope's LM-Demand."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from state.arrays import Array, widened
from state.compiling import compiled
from state.context import Context
from state.fares.service_day import service_day_end
from state.learning.model import Features, joined
from state.outbox import Outbox
from state.riders.models import MODEL
from state.riders.outlook import BUSES, HORIZONS, WINDOW_S, StopOutlook
from state.riders.places import Integers, Singles
from state.riders.stop_records import StopRecords, publish_stops
from state.riders.tasks import STOP_DEMAND
from state.riders.volumes import TOTAL, Volumes
from state.scoring.ledger import Ledger
from state.scoring.lineup import CHOICE, Lineup
from state.scoring.task import HIGH, LOW, SERVED, Floats
from state.stage import Route, Stage, first_shard
from state.stored import stored

# A stop gets a record if our model, the served one or the historical volume expects this many in a window.
_LEAST_EXPECTED = 0.1
# A window with no tap in the whole city is an outage, unless fewer riders than this are usual.
_QUIET_RIDERS = 3
_HORIZONS = np.arange(HORIZONS, dtype=np.int8)


@stored("riders.stop_forecasts")
class StopForecasts(NamedTuple):
    rows: Integers  # of the stops with a record
    columns: Features  # their features, and what each model said


@stored("riders.stop_demand")
class StopDemand(Stage):
    """The riders aboard come from all lines, and those yet to board from the stop's own past.

    Where lines have no tap-offs, a window is scored and learned once its service day's rides are inferred.
    """

    name = "stop_demand"
    shards = 1
    # The windows of this frame. None is left when it ends.
    _unpublished: tuple[StopRecords, ...] = ()

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.volumes = Volumes(context.calendar)
        self.lineup = Lineup(STOP_DEMAND, context)
        self.ledger: Ledger[StopForecasts] = Ledger(STOP_DEMAND, context, (HORIZONS + 1) * WINDOW_S)
        self._outlooks: list[StopOutlook] = []
        # By start, the counts so far of the windows that wait for inferred rides. Oldest first.
        self._incomplete: dict[float, Singles] = {}

    @classmethod
    def routes(cls, context: Context) -> Mapping[type, Route]:
        return {StopOutlook: first_shard}

    def on_message(self, outlook: StopOutlook, out: Outbox) -> None:
        self._outlooks.append(outlook)

    def on_tick(self, out: Outbox) -> None:
        if self._outlooks:
            outlooks, self._outlooks = self._outlooks, []
            stop_ids: list[str] = []
            for one in outlooks:
                stop_ids += one.counted_stop_ids
            counted = len(stop_ids)
            for one in outlooks:
                stop_ids += one.expected_stop_ids
            inferred = [found for one in outlooks for found in one.inferred]
            rows = self.volumes.rows_of(stop_ids + [stop_id for _, stop_id, _, _ in inferred])
            counts = self._by_stop(rows[:counted], [one.counts for one in outlooks])
            start = outlooks[0].closed_start
            if any(one.is_incomplete for one in outlooks):
                self._incomplete[start] = counts
                self.volumes.follow(_series(counts))
            elif self._close(start, series := _series(counts), is_inferred=False):
                self.volumes.follow(series)
            self._complete(inferred, rows[len(stop_ids) :], out.now)
            aboard = self._by_stop(rows[counted : len(stop_ids)], [one.expected for one in outlooks])
            expansions = [one.expansion for one in outlooks if one.expansion]
            self._forecast(aboard, sum(expansions) / len(expansions) if expansions else None, out)
            self.lineup.tick(out)
        if self._incomplete:
            for key, _ in self.ledger.overdue(out.now):
                if isinstance(key, tuple) and key[0] in self._incomplete:
                    self.ledger.renew(key, out.now)
        self.ledger.tick(out)

    def on_frame_end(self, out: Outbox) -> None:
        if self._unpublished:
            publish_stops(self._unpublished, self.lineup.names, out)
            self._unpublished = ()

    def on_end(self, out: Outbox) -> None:
        self.ledger.flush(out)

    def _by_stop(self, rows: Integers, tables: list[Floats]) -> Singles:
        sums = np.zeros((len(self.volumes.stop_ids), tables[0].shape[1]))
        _add_rows(np.concatenate(tables, dtype=np.float64), rows, sums)
        return sums.astype(np.float32)

    def _complete(self, inferred: list[tuple[float, str, int, int]], rows: Integers, now: float) -> None:
        stops, incomplete = len(self.volumes.stop_ids), self._incomplete
        for (start, _, column, riders), row in zip(inferred, rows.tolist(), strict=True):
            if start in incomplete:
                incomplete[start] = widened(incomplete[start], stops, 0)
                incomplete[start][row, column] += riders
        settled_by = now - self.context.settings.riders.max_ride_s - WINDOW_S
        if not incomplete or service_day_end(self.context.calendar, next(iter(incomplete))) > settled_by:
            return
        settled = [
            start for start in incomplete if service_day_end(self.context.calendar, start) <= settled_by
        ]
        windows = {start: _series(widened(incomplete.pop(start), stops, 0)) for start in settled}
        # A day on which no ride's end was found says nothing of where riders get off.
        if any(series[:, TOTAL].any() for series in windows.values()):
            for start, series in windows.items():
                self._close(start, series, is_inferred=True)

    def _close(self, start: float, series: Singles, *, is_inferred: bool) -> bool:
        """Score a window and learn from it. False for an outage."""
        if not np.count_nonzero(series):
            usual = self.volumes.usual(start)
            if usual is None or usual[:, TOTAL].sum() >= _QUIET_RIDERS:
                return False
        actual, scored = series[:, TOTAL].astype(np.float64), []
        busy_stops = np.count_nonzero(actual)
        for horizon in range(HORIZONS):
            issued = self.ledger.case((start, horizon))
            found = actual[issued.rows] if issued else actual[:0]
            if missed := busy_stops - np.count_nonzero(found):
                self.ledger.miss(count=int(missed))
            if issued:
                self.ledger.score_many(
                    (start, horizon), self.ledger.task.rows(found, issued.columns), horizon
                )
                scored.append({**issued.columns, "outcome": found})
                if is_inferred:
                    self.ledger.mark_inferred(count=len(found))
        if scored:
            cases = joined(scored)
            self.lineup.learn_many(cases, cases.pop("outcome"))
        self.volumes.learn(start, series)
        return True

    def _forecast(self, aboard: Singles, expansion: float | None, out: Outbox) -> None:
        first, stops = self.context.calendar.floor(out.now, WINDOW_S), len(aboard)
        starts = [first + horizon * WINDOW_S for horizon in range(HORIZONS)]
        cases: dict[str, Array] = {"aboard": aboard.T.ravel(), **self.volumes.features(starts)}
        cases["horizon"] = _HORIZONS.repeat(stops)
        cases["windows_ahead"] = cases["horizon"] + 1
        cases |= self.lineup.predict_many(cases)
        is_busy = np.fmax(np.fmax(cases[SERVED], cases[MODEL]), cases["usual"]) >= _LEAST_EXPECTED
        (rows,) = np.nonzero(is_busy.reshape(HORIZONS, stops).any(axis=0))
        if not len(rows):
            return
        # By horizon and stop.
        places = np.arange(0, HORIZONS * stops, stops)[:, None] + rows
        choices = cases.pop(CHOICE).take(rows)
        cases = {name: column.take(places) for name, column in cases.items()}
        cases[LOW], cases[HIGH] = np.rint(cases[LOW]), np.rint(cases[HIGH])
        for horizon, start in enumerate(starts):
            issued = StopForecasts(rows, {name: column[horizon] for name, column in cases.items()})
            self.ledger.issue((start, horizon), issued, out.now, count=len(rows))
        said = cases[SERVED], cases[LOW], cases[HIGH]
        self._unpublished += (
            StopRecords(out.order, out.now, starts, expansion, self.volumes.ids_of(rows), choices, *said),
        )


@compiled
def _add_rows(values: Floats, rows: Integers, sums: Floats) -> None:
    for place in range(len(rows)):
        for column in range(sums.shape[1]):
            sums[rows[place], column] += values[place, column]


def _series(counts: Singles) -> Singles:
    """From riders by how long ago they boarded, to those who boarded at most that long ago."""
    series = counts.copy()
    for column in range(1, BUSES):
        series[:, column] += series[:, column - 1]
    return series
