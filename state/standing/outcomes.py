"""Holding a sample of a task's predictions until their buses come, then scoring and learning them."""

import math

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
_LINKS = 2**20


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
        self._arrivals: list[tuple[float, float, float]] = []
        self._share, self._learned, self._offered = 1.0, 0, 0
        self._settle_at, self._settle_s = 0.0, _FIRST_SETTLE_S

    def predict_many(self, features: Features, is_case: Array | bool = True) -> dict[str, Array]:
        said = self.lineup.predict_many(features)
        wanted = np.flatnonzero(is_case & (features["progress_s"] < _FURTHEST_S))
        self._offered += len(wanted)
        taken = wanted[self._random.random(len(wanted)) < self._share]
        if len(taken):
            assert self.lineup.task.roster
            names = (*self.lineup.task.roster.features, "scale", "route")
            table = np.array([features[name].take(taken) for name in names], np.float32)
            now, run, link = (features[name].take(taken) for name in ("now", "run", "link"))
            cases = dict(zip(names, table, strict=True), now=now, key=run * _LINKS + link)
            self._fresh.append(cases | {name: said[name].take(taken, 0) for name in said if name != CHOICE})
        return said

    def arrive(self, run: int, link: int, arrival: float, now: float) -> None:
        self._arrivals.append((run * _LINKS + link, arrival, now))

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
        arrivals, self._arrivals = np.array(sorted(self._arrivals)).reshape(-1, 3), []
        if self._fresh:
            fresh, self._fresh = joined(self._fresh), []
            for route, rows in rows_by(fresh["route"]).items():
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
            self._score_and_learn(cases, arrival[is_scored] - cases["now"], routes)
        is_lost = held["now"] < now - _HELD_S
        is_lost[:-_MOST_HELD] = True
        self._give_up(held["route"][(is_lost | has_come) & ~is_scored], routes)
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
