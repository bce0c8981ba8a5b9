"""Holding a sample of a task's predictions until their buses come, then scoring and learning them."""

import math
from operator import itemgetter
from typing import Any

import numpy as np

from state.arrays import Array, rows_by
from state.context import Context
from state.learning.model import Features, joined, rows_of
from state.outbox import Outbox
from state.scoring.eta_benchmark import LEAD_EDGES_S
from state.scoring.ledger import Ledger
from state.scoring.lineup import CHOICE, Lineup
from state.scoring.task import Task
from state.stored import stored

# A bus's successive reports, and its neighbouring stops, make much the same case. A new model takes them
# all, and the share taken halves after this many, down to the least.
_YOUTH_CASES, _LEAST_SHARE = 40_000, 0.05
_FURTHEST_S, _HELD_S = 1_500, 3_600
_MOST_HELD, _MOST_A_MINUTE = 40_000, 2_000
# Outcomes are taken this often at first, and a little less often each time.
_FIRST_SETTLE_S, _SLOWER, _LAST_SETTLE_S = 120.0, 1.02, 900.0
_LINKS, _MOST_PARTS = 2**20, 32
# The column that holds all of a case's features, which `_packed` names.
_PACKED = "packed"


@stored("standing.trial")
class SampledTask:
    """Its cases have the columns `now`, `run`, `link` and `route`, all numbers, besides its features."""

    def __init__(self, task: Task, context: Context) -> None:
        self.lineup = Lineup(task, context)
        # The cases wait here. The ledger keeps only their number, with the route as its key.
        self._ledger: Ledger[None] = Ledger(task, context, math.inf)
        self._random = np.random.default_rng(0)
        self._held: list[dict[str, Array]] = []
        self._fresh: list[dict[str, Array]] = []
        assert task.roster
        self._packed = (*task.roster.features, "scale", "route")
        # The key, the time and the moment of hearing of each, end to end.
        self._arrivals: list[float] = []
        self._share, self._learned, self._offered = 1.0, 0, 0
        self._settle_at, self._settle_s = 0.0, _FIRST_SETTLE_S

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update(fields)
        if "_packed" not in fields:  # format 2 kept a column for each feature, and a tuple for each arrival
            assert self.lineup.task.roster
            self._packed = (*self.lineup.task.roster.features, "scale", "route")
            for cases in *self._held, *self._fresh:
                cases[_PACKED] = np.column_stack([cases.pop(name) for name in self._packed])
            self._arrivals = [number for arrival in fields["_arrivals"] for number in arrival]

    def predict_many(self, features: Features, is_case: Array | bool = True) -> dict[str, Array]:
        said = self.lineup.predict_many(features)
        wanted = (is_case & (features["progress_s"] < _FURTHEST_S)).nonzero()[0]
        self._offered += len(wanted)
        taken = wanted[self._random.random(len(wanted)) < self._share]
        if len(taken):
            packed = np.array(itemgetter(*self._packed)(features), np.float32).T.take(taken, 0)
            key = features["run"].take(taken) * _LINKS + features["link"].take(taken)
            cases = {name: column.take(taken, 0) for name, column in said.items() if name != CHOICE}
            self._fresh.append({_PACKED: packed, "now": features["now"].take(taken), "key": key, **cases})
            # Live, each frame adds a few cases, whose arrays take more room than their numbers.
            if len(self._fresh) > _MOST_PARTS:
                self._fresh = [joined(self._fresh)]
        return said

    def arrive(self, run: int, link: int, arrival: float, now: float) -> None:
        self._arrivals += run * _LINKS + link, arrival, now

    def on_tick(self, routes: list[str], out: Outbox) -> None:
        youth = _YOUTH_CASES / (_YOUTH_CASES + self._learned)
        if out.now >= self._settle_at:
            self._settle(routes, out.now)
            self._settle_at = out.now + self._settle_s // 60 * 60
        self._share = min(max(youth, _LEAST_SHARE), _MOST_A_MINUTE / max(self._offered, 1))
        self._offered = 0
        self._ledger.tick(out)
        self.lineup.tick(out)

    def flush(self, out: Outbox) -> None:
        self._ledger.flush(out)

    def _settle(self, routes: list[str], now: float) -> None:
        arrivals, self._arrivals = np.array(self._arrivals, float).reshape(-1, 3), []
        arrivals = arrivals.take(np.lexsort(arrivals.T[::-1]), 0)
        route_place = self._packed.index("route")
        if self._fresh:
            fresh, self._fresh = joined(self._fresh), []
            for route, rows in rows_by(fresh[_PACKED][:, route_place]).items():
                self._ledger.issue(routes[route], None, 0.0, routes[route], len(rows))
            self._held.append(fresh)
        if not self._held:
            return
        held = joined(self._held)
        found = arrivals[:, 0].searchsorted(held["key"])
        key, arrival, heard_at = np.append(arrivals, [[-1, 0, 0]], 0).take(found, 0).T
        has_come = (key == held["key"]) & (heard_at >= held["now"])
        # A rider who is still waiting knows that the bus has not been, so the other cases teach nothing.
        is_scored = has_come & (arrival >= held["now"])
        if is_scored.any():
            cases = rows_of(held, np.flatnonzero(is_scored))
            cases.update(zip(self._packed, cases.pop(_PACKED).T.copy(), strict=True))
            self._score_and_learn(cases, arrival[is_scored] - cases["now"], routes)
        is_lost = held["now"] < now - _HELD_S
        is_lost[:-_MOST_HELD] = True
        self._give_up(held[_PACKED][(is_lost | has_come) & ~is_scored, route_place], routes)
        waiting = np.flatnonzero(~(has_come | is_lost))
        self._held = [rows_of(held, waiting)] if len(waiting) else []

    def _score_and_learn(self, cases: dict[str, Array], lead_s: Array, routes: list[str]) -> None:
        table = self.lineup.task.rows(lead_s, cases)
        horizons = LEAD_EDGES_S.searchsorted(lead_s, "right")
        for route, rows in rows_by(cases["route"]).items():
            self._ledger.score_many(routes[route], table[rows], horizons[rows])
        self.lineup.learn_many(cases, lead_s)
        self._learned += len(lead_s)
        self._settle_s = min(self._settle_s * _SLOWER, _LAST_SETTLE_S)

    def _give_up(self, route_numbers: Array, routes: list[str]) -> None:
        if len(route_numbers):
            for route, rows in rows_by(route_numbers).items():
                self._ledger.abandon(routes[route], len(rows))
