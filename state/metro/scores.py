"""Live scores of entries, exits and flows."""

from collections.abc import Container

from state.arrays import Ints
from state.context import Context
from state.learning.model import Features
from state.metro.model import MetroForecast, Outcomes
from state.metro.tasks import ENTRIES, EXITS, FLOWS
from state.metro.windows import PUBLISHED_STEPS, WINDOW_S, WINDOWS_AHEAD
from state.outbox import Outbox
from state.scoring.ledger import Ledger
from state.scoring.task import Floats
from state.stored import stored

# The stations or pairs that were forecast, and what each model said.
Case = tuple[Ints, Features]


@stored("metro.metro_scores")
class MetroScores:
    """A ledger's keys are a window's number and a horizon's."""

    def __init__(self, context: Context, delay: int) -> None:
        self._delay = delay
        self._exits: Ledger[Case] = Ledger(EXITS, context, (WINDOWS_AHEAD + 1) * WINDOW_S)
        self._flows: Ledger[Case] = Ledger(FLOWS, context, (WINDOWS_AHEAD + delay + 1) * WINDOW_S)
        self._entries: Ledger[Case] = Ledger(ENTRIES, context, (WINDOWS_AHEAD + 1) * WINDOW_S)

    def issue(self, first: int, forecast: MetroForecast, now: float, has_exits: bool) -> None:
        for ledger, windows in (
            (self._exits, forecast.exits),
            (self._flows, forecast.demand.flows),
            (self._entries, forecast.demand.entries),
        ):
            for horizon, step in enumerate(PUBLISHED_STEPS):
                series, counts, _ = windows[step]
                if len(series) and (has_exits or ledger is not self._exits):
                    ledger.issue((first + step, horizon), (series, counts), now, count=len(series))

    def score(self, number: int, outcomes: Outcomes, busy_pairs: int) -> None:
        for ledger, counts in ((self._exits, outcomes.exits), (self._entries, outcomes.entries)):
            if counts is not None:
                _score(ledger, number, counts, len(counts))
        if outcomes.flows is not None:
            _score(self._flows, number - self._delay, outcomes.flows, busy_pairs)

    def score_inferred(self, number: int, flows: Floats, exits: Floats, busy_pairs: int) -> None:
        for ledger, counts, expected in ((self._exits, exits, len(exits)), (self._flows, flows, busy_pairs)):
            if scored := _score(ledger, number, counts, expected):
                ledger.mark_inferred(count=scored)

    def tick(self, awaiting: Container[int], out: Outbox) -> None:
        """`awaiting` has the windows whose exits and flows are yet to be inferred."""
        for ledger in (self._exits, self._flows):
            for key, _ in ledger.overdue(out.now):
                if isinstance(key, tuple) and key[0] in awaiting:
                    ledger.renew(key, out.now)
        for ledger in (self._exits, self._flows, self._entries):
            ledger.tick(out)

    def flush(self, out: Outbox) -> None:
        for ledger in (self._exits, self._flows, self._entries):
            ledger.flush(out)


def _score(ledger: Ledger[Case], number: int, truth: Floats, expected: int) -> int:
    scored = 0
    for horizon in range(len(PUBLISHED_STEPS)):
        missed = expected
        if case := ledger.case((number, horizon)):
            series, counts = case
            ledger.score_many((number, horizon), ledger.task.rows(truth[series], counts), horizon)
            missed, scored = missed - len(series), scored + len(series)
        if missed > 0:
            ledger.miss(count=missed)
    return scored
