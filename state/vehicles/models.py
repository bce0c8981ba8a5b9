"""The four line-ups of a shard: forecasts for a batch of visits, and learning from their outcomes."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from state.arrays import Array, rising_within
from state.context import Context
from state.learning.model import rows_of
from state.learning.thinning import Thinning
from state.outbox import Outbox
from state.scoring.lineup import CHOICE, Lineup
from state.scoring.task import HIGH, LOW, SERVED, Task
from state.stored import stored
from state.vehicles.arrival_features import arrival_features, headway_features
from state.vehicles.batch import VisitBatch
from state.vehicles.bunching_features import bunching_features
from state.vehicles.bus_features import bus_features
from state.vehicles.cases import VISIT, HeldCases, MatchedPredictions, Tables, keys_of
from state.vehicles.index import StopLinkIndex
from state.vehicles.load_features import load_features
from state.vehicles.outcomes import Outcomes
from state.vehicles.tasks import ARRIVALS, BUNCHING, BY_STOP, CROWDING, HEADWAYS


class StopForecasts(NamedTuple):
    """One value for each stop ahead."""

    times: Array  # rows: the low end of the interval, the arrival, the high end
    headways_s: Array
    risks: Array
    loads: Array
    # For each visit: by task, the model that served most of its stops, unless that is the task's first.
    models: list[dict[str, str]]


@stored("vehicles.forecaster")
class VehicleModels:
    def __init__(self, index: StopLinkIndex, context: Context) -> None:
        self._index = index
        self._context = context
        self.lineups = {task.name: Lineup(task, context) for task in BY_STOP}
        self._lasso_thinning = Thinning()

    def predict(self, batch: VisitBatch) -> tuple[StopForecasts, HeldCases]:
        bus, spread, by_row, index = batch.bus, batch.spread, batch.rows, self._index
        tables: Tables = {
            VISIT: {name: spread(getattr(bus, name)) for name in ("line", "halts", "is_observed")}
        }
        models: list[dict[str, str]] = [{} for _ in range(len(batch.sizes))]

        def ask(task: Task, features: dict[str, Array], rows: Array | None = None) -> dict[str, Array]:
            lineup = self.lineups[task.name]
            if lineup.has_added:
                features = bus_features(batch) | features
            features = features if rows is None else rows_of(features, rows)
            cases = features | lineup.predict_many(features)
            for visit, name in lineup.others_served(
                cases, batch.visit if rows is None else batch.visit[rows]
            ):
                models[visit][task.name] = name
            del cases[CHOICE]
            tables[task.name] = cases if rows is None else _scattered(cases, rows, batch.size)
            return tables[task.name]

        arrivals, visited_at = (
            ask(ARRIVALS, arrival_features(batch, by_row, self._index)),
            spread(bus.arrival),
        )
        times = np.rint(visited_at + np.array([arrivals[part] for part in (LOW, SERVED, HIGH)]))
        times = rising_within(np.maximum(times, np.ceil(spread(bus.now))), batch.visit)
        # What is scored is what is published.
        arrivals[LOW], arrivals[SERVED], arrivals[HIGH] = times - visited_at
        gaps_s, behind_s = index.expected.post(index.runs.table, index.courses.table, batch.known, times)

        headways_s, risks, loads = gaps_s, np.zeros(batch.size), np.full(batch.size, np.nan)
        if "arrivals" in self._context.flows:
            headways = ask(HEADWAYS, headway_features(batch, gaps_s))
            # With no bus in front there is no headway, whichever model is served.
            headways_s = headways[SERVED] = headways[SERVED] + 0 * gaps_s
            risks = ask(BUNCHING, bunching_features(batch, by_row, gaps_s, behind_s))[SERVED]
        if "crowding" in self._context.flows and bus.has_loads.any():
            features = load_features(batch, by_row, gaps_s, arrivals["inputs"], self._index.lasso)
            rows = None if bus.has_loads.all() else np.flatnonzero(spread(bus.has_loads))
            loads = ask(CROWDING, features, rows)[SERVED]
        cases = HeldCases.of(keys_of(spread(bus.run), batch.stops), visited_at, tables)
        return StopForecasts(times, headways_s, risks, loads, models), cases

    def learn(self, matched: MatchedPredictions, outcomes: Mapping[str, Outcomes]) -> None:
        then = matched.tables[VISIT]
        # The visit was observed, and the bus has not been parked or silent since.
        is_sound = (then["is_observed"] == 1) & (then["halts"] == matched.spread(matched.visits.halts))
        for task, lineup in self.lineups.items():
            if task in outcomes and outcomes[task].is_known.any():
                values = np.where(outcomes[task].is_known, outcomes[task].values, np.nan)
                lineup.learn_many(
                    matched.tables[task] | {"is_sound": is_sound, "is_scored": matched.is_in_time}, values
                )
        if CROWDING.name in outcomes:
            self._teach_lasso(matched.tables[CROWDING.name], outcomes[CROWDING.name])

    def tick(self, out: Outbox) -> None:
        for lineup in self.lineups.values():
            lineup.tick(out)

    def _teach_lasso(self, cases: Mapping[str, Array], loads: Outcomes) -> None:
        """Its three levels learn in one pass, and are features of the default model."""
        rows = np.flatnonzero(loads.is_known & (cases["load_persists"] >= 0))
        if len(rows := rows[self._lasso_thinning.draws(len(rows)) < 1]):
            stops, stops_ahead = (cases[name].take(rows).astype(np.intp) for name in ("stop", "stops_ahead"))
            inputs = cases["lasso_inputs"].take(rows, 0)
            self._index.lasso.learn_many(stops, stops_ahead, inputs, loads.values.take(rows))


def _scattered(cases: Mapping[str, Array], rows: Array, size: int) -> dict[str, Array]:
    """The columns of some rows, as those of all. The other rows are unknown."""
    whole = {}
    for name, column in cases.items():
        is_block = column.ndim > 1
        whole[name] = np.zeros((size, column.shape[1]), column.dtype) if is_block else np.full(size, np.nan)
        whole[name][rows] = column
    return whole
