"""The prequential mechanism that every flow uses."""

from collections.abc import Hashable, Sequence
from itertools import takewhile
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from state.arrays import Array, Ints
from state.columns.coded import Coded
from state.context import Context
from state.outbox import Outbox
from state.scoring.records import score_window
from state.scoring.tally import Tally
from state.scoring.task import Floats, Task
from state.stored import stored

Case = TypeVar("Case")

_COUNT_NAMES = ("issued", "scored", "expired", "missed")
ISSUED, SCORED, EXPIRED, MISSED, INFERRED = range(5)


@stored("scoring.ledger")
class Ledger(Generic[Case]):
    """Holds predictions until their outcomes come, and publishes scores for each window.

    `issue` files a case: whatever is needed to score it and learn from it later. When the outcome
    comes, fetch it with `case`, `score` it, and only then learn. One key may stand for many
    predictions, such as every stop ahead of a bus; it closes when all have been scored. What is
    still open `expire_s` after the key's last `issue` is counted as expired.

    >>> from state.scoring.measures import errors
    >>> task = Task("example", "Example", ("ours", "naive"), ("naive",), errors)
    >>> ledger, out = Ledger(task, Context(), expire_s=600), Outbox()
    >>> ledger.issue("bus 7", (12.0, 15.0), out.now, route="A")
    >>> ledger.score("bus 7", (10.0, *ledger.case("bus 7")))
    >>> ledger.flush(out)
    >>> [(r["model"], r["sums"]["abs_error"]) for r in out.records("scores") if "sums" in r]
    [('naive', [1, 50000]), ('ours', [1, 20000])]
    """

    # By route, this window's cases that were scored against inferred outcomes.
    _inferred: dict[str, int] | None = None

    def __init__(self, task: Task, context: Context, expire_s: float, max_open: int = 1_000_000) -> None:
        self.task = task = task.configured(context.settings)
        self._context = context
        self._expire_s = expire_s
        self._max_open = max_open
        # Key -> [case, last issued at, route, predictions open], oldest first.
        self._open: dict[Hashable, list[Any]] = {}
        self._pending = 0
        self._tally = Tally(task)
        # Route -> its first slice number, for the routes met in this window.
        self._slices: dict[str, int] = {}
        self._counts: dict[str, list[int]] = {}
        self._window_start: float | None = None

    def __len__(self) -> int:
        return len(self._open)

    @property
    def pending(self) -> int:
        return self._pending

    def issue(self, key: Hashable, case: Case, now: float, route: str = "", count: int = 1) -> None:
        """File `count` predictions. On an open key they add to those there, and `case` replaces its case."""
        earlier = self._open.pop(key, None)
        self._open[key] = [case, now, route, count + earlier[3] if earlier else count]
        self._pending += count
        (self._counts.get(route) or self._start_counts(route))[ISSUED] += count

    def case(self, key: Hashable) -> Case | None:
        entry = self._open.get(key)
        return entry[0] if entry else None

    def score(self, key: Hashable, row: Sequence[float], horizon: int = 0) -> None:
        """Score one prediction. `row` is what the task's measure takes; `horizon` indexes its horizons."""
        self._tally.add(self.settle(key, 1) + horizon, row)

    def score_many(self, key: Hashable, rows: Floats, horizons: NDArray[np.integer] | int = 0) -> None:
        """Score several predictions. The ledger keeps `rows`, so do not change them afterwards."""
        if len(rows):
            slices = np.empty(len(rows), np.int64)
            slices.fill(self.settle(key, len(rows)))
            slices += horizons
            self._tally.add_many(slices, rows)

    def settle(self, key: Hashable, count: int) -> int:
        """Count so many as scored, and give their route's first slice. Then call `score_settled`."""
        route = self._close(key, count, SCORED)
        return self._slices[route] if route in self._slices else self._first_slice(route)

    def score_settled(self, slices: Ints, rows: Floats) -> None:
        """Score the cases of many keys at once. Each has its first slice plus its horizon, or `NO_SLICE`."""
        self._tally.add_many(slices, rows)

    def score_summed(
        self, route: str, metrics: Sequence[str], sums: Ints, answered: int, missed: int
    ) -> None:
        """Score cases that were kept and measured elsewhere. `metrics` includes `paired`.

        `sums` has the cases and their sum in parts of `SUM_SCALE`, by horizon, model and metric.
        """
        self._count(route, ISSUED, answered)
        self._count(route, SCORED, answered)
        self.miss(route, missed)
        self._tally.add_summed(self._first_slice(route), metrics, sums)

    def count_columns(self, routes: Coded, kinds: Array, amounts: Array) -> None:
        """Count predictions that are kept elsewhere. Each kind is `ISSUED`, `SCORED` or the like."""
        size = INFERRED + 1
        sums = np.bincount(routes.codes * size + kinds, amounts, len(routes.values) * size).astype(int)
        for code in dict.fromkeys(routes.codes.tolist()):
            route, (*counts, inferred) = routes.values[code], sums[code * size : (code + 1) * size].tolist()
            for which, amount in enumerate(counts):
                self._count(route, which, amount)
            self._pending += counts[ISSUED] - counts[SCORED] - counts[EXPIRED]
            if inferred:
                self.mark_inferred(route, inferred)

    def score_columns(self, routes: Coded, rows: Floats, horizons: Array) -> None:
        """Score cases that `count_columns` has counted."""
        firsts = np.zeros(len(routes.values), np.int64)
        for code in dict.fromkeys(routes.codes.tolist()):
            firsts[code] = self._first_slice(routes.values[code])
        self._tally.add_many(firsts.take(routes.codes) + horizons, rows)

    def count_unresolved(self, route: str, count: int) -> None:
        """Count predictions that were kept elsewhere, and whose outcomes never came."""
        self._count(route, ISSUED, count)
        self._count(route, EXPIRED, count)

    def mark_inferred(self, route: str = "", count: int = 1) -> None:
        """Say that so many of the cases just scored had an outcome that was inferred, and not observed."""
        self._inferred = self._inferred or {}
        self._inferred[route] = self._inferred.get(route, 0) + count

    def overdue(self, now: float) -> list[tuple[Hashable, Case]]:
        """The cases whose time is up. The next `tick` expires those that are not renewed or closed."""
        oldest = now - self._expire_s
        due = takewhile(lambda found: found[1][1] < oldest, self._open.items())
        return [(key, entry[0]) for key, entry in due]

    def renew(self, key: Hashable, now: float) -> None:
        """Let an open key wait another `expire_s`."""
        entry = self._open[key] = self._open.pop(key)
        entry[1] = now

    def miss(self, route: str = "", count: int = 1) -> None:
        """Count outcomes that had no prediction in time. They lower the coverage."""
        self._count(route, MISSED, count)

    def abandon(self, key: Hashable, count: int | None = None) -> None:
        """Count what is open on a key, or just `count` of it, as never resolved."""
        if entry := self._open.get(key):
            self._close(key, entry[3] if count is None else min(count, entry[3]), EXPIRED)

    def is_due(self, now: float) -> bool:
        """Whether a tick now would start a window. With no case filed here, no other tick does anything."""
        return (
            self._window_start is None or now >= self._window_start + self._context.settings.scores.window_s
        )

    def tick(self, out: Outbox) -> list[tuple[Hashable, Case]]:
        """Call on every tick. Publishes a finished window, and returns the cases that expired."""
        window_s = self._context.settings.scores.window_s
        if self._window_start is None:
            self._window_start = self._context.calendar.floor(out.now - 1, window_s)
        if out.now >= self._window_start + window_s:
            self.flush(out)
            self._window_start = self._context.calendar.floor(out.now, window_s)
        expired: list[tuple[Hashable, Case]] = []
        oldest, excess = out.now - self._expire_s, len(self._open) - self._max_open
        for key, entry in self._open.items():
            if entry[1] >= oldest and len(expired) >= excess:
                break
            expired.append((key, entry[0]))
        for key, _ in expired:
            self.abandon(key)
        out.pending[self.task.name] = out.pending.get(self.task.name, 0) + self._pending
        return expired

    def flush(self, out: Outbox) -> None:
        """Publish the window so far. Call when the input ends."""
        if not self._counts:
            return
        task, calendar = self.task, self._context.calendar
        window_s = self._context.settings.scores.window_s
        start = calendar.floor(out.now, window_s) if self._window_start is None else self._window_start
        shared: dict[str, Any] = {
            "issued_at": start + window_s,
            "task": task.name,
            **score_window(calendar, start),
        }
        about = {"title": task.title, "headline": task.headline, "higher_is_better": task.higher_is_better}
        about |= {"unit": task.unit, "horizons": task.horizons}
        for route, counts in self._counts.items():
            named = dict(zip(_COUNT_NAMES, counts, strict=True))
            if self._inferred and route in self._inferred:
                named["inferred"] = self._inferred[route]
            fields: dict[str, Any] = {"role": "counts", "route_id": route, "horizon": "", "counts": named}
            out.publish("scores", task.models[0], task.name, shared | fields | about, is_final=True)
        routes, roles = list(self._slices), {model: task.role(model) for model in task.models}
        for number, model, sums in self._tally.drain():
            place, horizon = divmod(number, len(task.horizons))
            role, route = roles.get(model) or task.role(model), routes[place]
            fields = {**shared, "role": role, "route_id": route, "horizon": task.horizons[horizon], **sums}
            out.publish("scores", model, task.name, fields, is_final=True)
        self._counts, self._slices, self._inferred = {}, {}, None

    def _first_slice(self, route: str) -> int:
        return self._slices.setdefault(route, len(self._slices) * len(self.task.horizons))

    def _close(self, key: Hashable, count: int, how: int) -> str:
        entry = self._open[key]
        if count < entry[3]:
            self._pending -= count
            entry[3] -= count
        else:
            self._pending -= entry[3]
            del self._open[key]
        route: str = entry[2]
        (self._counts.get(route) or self._start_counts(route))[how] += count
        return route

    def _count(self, route: str, which: int, amount: int) -> None:
        (self._counts.get(route) or self._start_counts(route))[which] += amount

    def _start_counts(self, route: str) -> list[int]:
        return self._counts.setdefault(route, [0, 0, 0, 0])
