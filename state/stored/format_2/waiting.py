"""The waiting scorer, whose runs each kept their own past predictions."""

from collections.abc import Iterator, Sequence
from itertools import islice
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from state.stored import stored
from state.stored.kinds import retired, superseded
from state.waiting.cases import WaitingCases
from state.waiting.history import History
from state.waiting.log import ShownLog
from state.waiting.stage import WaitingScorer

retired("waiting.history", "waiting.cases", "waiting.found")


@stored("waiting.shown")
class _Shown(NamedTuple):
    first: int
    end: int
    stop_ids: Sequence[str]
    # A row of 32-bit floats for each stop, in seconds from `first`.
    rows: bytes


@superseded("waiting.stage", WaitingScorer)
def _scorer(old: dict[str, Any]) -> dict[str, Any]:
    log, cases = ShownLog(), WaitingCases()
    for run in old["_runs"].values():
        run.ours, run.agency = _history(run.ours, log), run.agency and _history(run.agency, log)
    for route_id, its_cases in old["_cases"].items():
        _add_cases(route_id, its_cases, log, cases)
    return old | {"_log": log, "_cases": cases}


def _history(old: SimpleNamespace, log: ShownLog) -> History:
    history = History(log)
    for shown in old.past:
        _log_shown(history, shown, log)
    history.first, history.end, history.stop_ids = old._first, old.end, old._stop_ids
    history.columns = tuple(times[: len(old._stop_ids)] for times in old._columns)
    return history


def _log_shown(history: History, shown: _Shown, log: ShownLog) -> None:
    seconds = np.frombuffer(shown.rows, np.float32).astype(float)
    columns = seconds.reshape(len(shown.stop_ids), -1).T + 60.0 * shown.first
    log.add(history.number, shown.first, shown.end, shown.stop_ids, tuple(columns))


def _add_cases(route_id: str, old: SimpleNamespace, log: ShownLog, cases: WaitingCases) -> None:
    """What had been looked up for each arrival becomes the history of a nameless stop."""
    ours: dict[int, list[History]] = {}
    for first_case, history in _lookups(old._ours, log):
        ours.setdefault(first_case, []).append(history)
    agency, case = dict(_lookups(old._agency, log)), 0
    for first, end, arrived_at, left_at, scheduled_at in np.reshape(old._arrivals, (-1, 5)).tolist():
        times = arrived_at, left_at, scheduled_at
        cases.add(log, route_id, "", int(first), int(end), times, ours[case], agency.get(case))
        case += int(end - first)


def _lookups(found: SimpleNamespace, log: ShownLog) -> Iterator[tuple[int, History]]:
    spans = np.reshape(found._spans, (-1, 2)).astype(int).tolist()
    stands = zip(spans, np.reshape(found._rows, (-1, len(found._columns))), strict=True)
    for first, _, case_of_minute_0, count in np.reshape(found._finds, (-1, 4)).astype(int).tolist():
        history = History(log)
        for (since, until), row in islice(stands, count):
            _log_shown(history, _Shown(since, until, [""], row.tobytes()), log)
        yield case_of_minute_0 + first, history
