"""The stage that forecasts tap-offs at each stop in the coming windows: BuScope's LM-Demand."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from state.context import Context
from state.outbox import Outbox
from state.riders.blend import CountBlend
from state.riders.outlook import BUSES, HORIZONS, WINDOW_S, Outlook
from state.riders.places import Integers, Singles
from state.riders.records import StopDemandFields
from state.riders.tasks import MODEL, STOP_DEMAND
from state.riders.volumes import TOTAL, Volumes
from state.scoring.ledger import Ledger
from state.scoring.task import Floats
from state.stage import Route, Stage, first_shard
from state.stored import stored

# The weights that a forecast starts with: riders aboard, then those yet to board (as is usual in
# that window, in those around it, and of late), then all riders in the windows around it.
_STARTING_WEIGHTS = [1.0, 0.2, 0.5, 0.3, 0.0]
# A stop gets a record if we or the historical volume expect this many riders in some window.
_LEAST_EXPECTED = 0.1
# A window with no tap in the whole city is an outage, unless fewer riders than this are usual.
_QUIET_RIDERS = 3


@stored("riders.issued")
class Issued(NamedTuple):
    rows: Integers  # of the stops with a record
    parts: Floats  # what was blended for each
    predictions: Floats  # each model's, then the interval


@stored("riders.stop_demand")
class StopDemand(Stage):
    """The riders aboard come from all lines, and those yet to board from the stop's own past."""

    name = "stop_demand"
    shards = 1

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.volumes = Volumes(context.calendar)
        self.blends = [CountBlend(_STARTING_WEIGHTS) for _ in range(HORIZONS)]
        self.ledger: Ledger[Issued] = Ledger(STOP_DEMAND, context, (HORIZONS + 1) * WINDOW_S)
        self._outlooks: list[Outlook] = []

    @classmethod
    def routes(cls, context: Context) -> Mapping[type, Route]:
        return {Outlook: first_shard}

    def on_message(self, outlook: Outlook, out: Outbox) -> None:
        self._outlooks.append(outlook)

    def on_tick(self, out: Outbox) -> None:
        if self._outlooks:
            outlooks, self._outlooks = self._outlooks, []
            stop_ids = [stop for one in outlooks for stop in one.counted_stop_ids]
            counted = len(stop_ids)
            stop_ids += [stop for one in outlooks for stop in one.expected_stop_ids]
            rows = self.volumes.rows_of(stop_ids)
            series = self._by_stop(rows[:counted], [one.counts for one in outlooks])
            series[:, :BUSES] = series[:, :BUSES].cumsum(axis=1)
            self._close(outlooks[0].closed_start, series)
            self._forecast(self._by_stop(rows[counted:], [one.expected for one in outlooks]), out)
        self.ledger.tick(out)

    def on_end(self, out: Outbox) -> None:
        self.ledger.flush(out)

    def _by_stop(self, rows: Integers, tables: list[Floats]) -> Singles:
        sums = np.zeros((len(self.volumes.stop_ids), tables[0].shape[1]))
        np.add.at(sums, rows, np.concatenate(tables))
        return sums.astype(np.float32)

    def _close(self, start: float, series: Singles) -> None:
        usual = self.volumes.usual(start)
        if not series.any() and (usual is None or usual[:, TOTAL].sum() >= _QUIET_RIDERS):
            return
        actual = series[:, TOTAL].astype(np.float64)
        for horizon, blend in enumerate(self.blends):
            issued = self.ledger.case((start, horizon))
            found = actual[issued.rows] if issued else actual[:0]
            if missed := np.count_nonzero(actual) - np.count_nonzero(found):
                self.ledger.miss(count=int(missed))
            if issued:
                self.ledger.score_many(
                    (start, horizon), np.column_stack([found, issued.predictions]), horizon
                )
                blend.learn_many(issued.parts, found)
        self.volumes.learn(start, series)

    def _forecast(self, aboard: Singles, out: Outbox) -> None:
        volumes, first = self.volumes, self.context.calendar.floor(out.now, WINDOW_S)
        starts = [first + horizon * WINDOW_S for horizon in range(HORIZONS)]
        parts, predictions = [], []
        for horizon, (start, blend) in enumerate(zip(starts, self.blends, strict=True)):
            smoothed, recent, usual = volumes.smoothed(start), volumes.recent, volumes.usual(start)
            past = [one[:, horizon] for one in (smoothed if usual is None else usual, smoothed, recent)]
            parts.append(np.array([aboard[:, horizon], *past, smoothed[:, TOTAL]], np.float64).T)
            mean, low, high = blend.predict_many(parts[-1])
            historical = np.full_like(mean, np.nan) if usual is None else usual[:, TOTAL]
            predictions.append(
                [mean.round(2), historical, volumes.regression(start), aboard[:, horizon], low, high]
            )
        table = np.array(predictions)
        rows = np.flatnonzero((table[:, :2] >= _LEAST_EXPECTED).sum(axis=(0, 1)))
        if not len(rows):
            return
        table = table[:, :, rows]
        for horizon, start in enumerate(starts):
            issued = Issued(rows, parts[horizon][rows], table[horizon].T)
            self.ledger.issue((start, horizon), issued, out.now, count=len(rows))
        lows, highs = table[:, -2:].astype(np.int64).transpose(1, 2, 0).tolist()
        for row, means, low, high in zip(rows.tolist(), table[:, 0].T.tolist(), lows, highs, strict=True):
            stop_id = volumes.stop_ids[row]
            fields: StopDemandFields = {
                "stop_id": stop_id,
                "window_starts": starts,
                "alightings": means,
                "lows": low,
                "highs": high,
            }
            out.publish("stop_demand", MODEL, stop_id, fields)
