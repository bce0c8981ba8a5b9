"""The stage that forecasts alightings at each stop in the coming windows: BuScope's LM-Demand."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from state.arrays import Array, widened
from state.context import Context
from state.fares.service_day import service_day_end
from state.learning.model import Features, joined, rows_of
from state.outbox import Outbox
from state.riders.models import MODEL
from state.riders.outlook import BUSES, HORIZONS, WINDOW_S, StopOutlook
from state.riders.places import Integers, Singles
from state.riders.records import StopDemandFields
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
            stop_ids = [stop for one in outlooks for stop in one.counted_stop_ids]
            counted = len(stop_ids)
            stop_ids += [stop for one in outlooks for stop in one.expected_stop_ids]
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

    def on_end(self, out: Outbox) -> None:
        self.ledger.flush(out)

    def _by_stop(self, rows: Integers, tables: list[Floats]) -> Singles:
        sums = np.zeros((len(self.volumes.stop_ids), tables[0].shape[1]))
        np.add.at(sums, rows, np.concatenate(tables))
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
        usual = self.volumes.usual(start)
        if not series.any() and (usual is None or usual[:, TOTAL].sum() >= _QUIET_RIDERS):
            return False
        actual, scored = series[:, TOTAL].astype(np.float64), []
        for horizon in range(HORIZONS):
            issued = self.ledger.case((start, horizon))
            found = actual[issued.rows] if issued else actual[:0]
            if missed := np.count_nonzero(actual) - np.count_nonzero(found):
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

    def _features(self, start: float, horizon: int, aboard: Singles) -> dict[str, Array]:
        volumes = self.volumes
        nearby, usual = volumes.smoothed(start), volumes.usual(start)
        return {
            "aboard": aboard[:, horizon],
            "usual": np.full(len(aboard), np.nan, np.float32) if usual is None else usual[:, TOTAL],
            "nearby": nearby[:, TOTAL],
            "usual_to_board": (nearby if usual is None else usual)[:, horizon],
            "nearby_to_board": nearby[:, horizon],
            "recent_to_board": volumes.recent[:, horizon],
            "by_time_and_buses": volumes.regression(start),
        }

    def _forecast(self, aboard: Singles, expansion: float | None, out: Outbox) -> None:
        first, stops = self.context.calendar.floor(out.now, WINDOW_S), len(aboard)
        starts = [first + horizon * WINDOW_S for horizon in range(HORIZONS)]
        cases = joined(self._features(start, horizon, aboard) for horizon, start in enumerate(starts))
        cases["horizon"] = np.arange(HORIZONS, dtype=np.int8).repeat(stops)
        cases["windows_ahead"] = cases["horizon"] + 1
        cases |= self.lineup.predict_many(cases)
        is_busy = np.fmax(np.fmax(cases[SERVED], cases[MODEL]), cases["usual"]) >= _LEAST_EXPECTED
        rows = np.flatnonzero(is_busy.reshape(HORIZONS, stops).any(axis=0))
        if not len(rows):
            return
        # By horizon and stop.
        cases = rows_of(cases, np.arange(HORIZONS)[:, None] * stops + rows)
        names, choices = self.lineup.names, cases.pop(CHOICE)[0].tolist()
        cases[LOW], cases[HIGH] = cases[LOW].round(), cases[HIGH].round()
        for horizon, start in enumerate(starts):
            issued = StopForecasts(rows, rows_of(cases, horizon))
            self.ledger.issue((start, horizon), issued, out.now, count=len(rows))
        means = cases[SERVED].T.astype(np.float64)
        lows, highs = (cases[part].T.astype(np.int64).tolist() for part in (LOW, HIGH))
        scaled = (means * expansion).round(2).tolist() if expansion else [None] * len(rows)
        stop_ids = map(self.volumes.stop_ids.__getitem__, rows.tolist())
        for stop_id, choice, mean, low, high, all_riders in zip(
            stop_ids, choices, means.round(2).tolist(), lows, highs, scaled, strict=True
        ):
            fields: StopDemandFields = {
                "stop_id": stop_id,
                "window_starts": starts,
                "alightings": mean,
                "lows": low,
                "highs": high,
                "all_riders_alightings": all_riders,
            }
            out.publish("stop_demand", names[choice], stop_id, fields)


def _series(counts: Singles) -> Singles:
    """From riders by how long ago they boarded, to those who boarded at most that long ago."""
    return np.concatenate([counts[:, :BUSES].cumsum(axis=1), counts[:, BUSES:]], axis=1)
