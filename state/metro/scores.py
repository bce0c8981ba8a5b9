"""Live scores of exits and flows."""

import numpy as np

from state.arrays import Ints
from state.context import Context
from state.metro import outflow
from state.metro.model import MetroForecast, Outcomes
from state.metro.windows import HORIZONS_MIN, PUBLISHED_STEPS, WINDOW_S, WINDOWS_AHEAD
from state.outbox import Outbox
from state.scoring.ledger import Ledger
from state.scoring.measures import errors
from state.scoring.task import Floats, Task
from state.stored import stored

_HORIZONS = tuple(f"{minutes} min" for minutes in HORIZONS_MIN)
_BASELINES = ("calendar", "forest")
EXITS = Task(
    "metro_exits",
    "Metro exits by station",
    outflow.MODELS,
    _BASELINES,
    errors,
    headline="squared_error",
    unit="riders²",
    horizons=_HORIZONS,
)
FLOWS = Task(
    "metro_flows",
    "Metro trips between busy pairs of stations",
    ("pool", "calendar", "forest", "ridge", "arima", "lstm"),
    _BASELINES,
    errors,
    headline="squared_error",
    unit="trips²",
    horizons=_HORIZONS,
)

# The stations or pairs that were forecast, and a column for each model.
Case = tuple[Ints, Floats]


@stored("metro.metro_scores")
class MetroScores:
    """A ledger's keys are a window's number and a horizon's."""

    def __init__(self, context: Context, delay: int) -> None:
        self._delay = delay
        self._exits: Ledger[Case] = Ledger(EXITS, context, (WINDOWS_AHEAD + 1) * WINDOW_S)
        self._flows: Ledger[Case] = Ledger(FLOWS, context, (WINDOWS_AHEAD + delay + 1) * WINDOW_S)

    def issue(self, first: int, forecast: MetroForecast, now: float) -> None:
        stations, busy = np.arange(forecast.exits.shape[2]), forecast.demand.busy
        # A model that is not in the pool has no answer.
        absent = ((0, len(FLOWS.models) - len(forecast.demand.flows)), (0, 0), (0, 0))
        flows = np.pad(forecast.demand.flows, absent, constant_values=np.nan)
        for horizon, step in enumerate(PUBLISHED_STEPS):
            key = first + step, horizon
            if len(stations):
                self._exits.issue(
                    key, (stations, forecast.exits[:, horizon].T.copy()), now, count=len(stations)
                )
            if len(busy):
                self._flows.issue(key, (busy, flows[:, step].T.copy()), now, count=len(busy))

    def score(self, number: int, outcomes: Outcomes, busy_pairs: int) -> None:
        if outcomes.exits is not None:
            _score(self._exits, number, outcomes.exits, len(outcomes.exits))
        if outcomes.flows is not None:
            _score(self._flows, number - self._delay, outcomes.flows, busy_pairs)

    def tick(self, out: Outbox) -> None:
        self._exits.tick(out)
        self._flows.tick(out)

    def flush(self, out: Outbox) -> None:
        self._exits.flush(out)
        self._flows.flush(out)


def _score(ledger: Ledger[Case], number: int, truth: Floats, expected: int) -> None:
    for horizon in range(len(_HORIZONS)):
        missed = expected
        if case := ledger.case((number, horizon)):
            series, answers = case
            ledger.score_many((number, horizon), np.column_stack([truth[series], answers]), horizon)
            missed -= len(series)
        if missed > 0:
            ledger.miss(count=missed)
