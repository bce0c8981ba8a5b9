"""Scoring predictions against the calls that have come since, and then learning from them."""

from state.arrays import Array
from state.context import Context
from state.outbox import Outbox
from state.stored import stored
from state.vehicles.batch import VisitBatch
from state.vehicles.cases import (
    HeldCases,
    MatchedPredictions,
    ObservedVisits,
    OpenPredictions,
    observed_visits,
)
from state.vehicles.index import StopLinkIndex
from state.vehicles.line import Line
from state.vehicles.models import VehicleModels
from state.vehicles.outcomes import Outcomes, outcomes_of
from state.vehicles.profile_updates import learn_regressions, learn_usual
from state.vehicles.run import Run
from state.vehicles.scorekeeper import Scorekeeper

_ENOUGH_CALLS = 400


@stored("vehicles.outcome_join")
class OutcomeJoin:
    """Predictions never change once made, so outcomes can wait for a tick and be taken in bulk."""

    def __init__(self, index: StopLinkIndex, models: VehicleModels, context: Context) -> None:
        self.scores = Scorekeeper(context)
        self._index = index
        self._models = models
        self._context = context
        self._open = OpenPredictions()
        # What has come since the last settling, and how much of it the end of an input has had scored.
        self._calls: list[tuple[Line, int]] = []
        self._closed_runs: list[int] = []
        self._calls_scored = self._calls_settled = 0
        self._window_start = 0.0
        # By number: the lines that have had a call or closed a run.
        self._lines: dict[int, Line] = {}
        # By line: predictions of arrivals and of loads that the ledgers have yet to hear of.
        self._issued: dict[int, list[int]] = {}

    def file(self, batch: VisitBatch, calls: list[tuple[Line, int]], cases: HeldCases) -> None:
        """`calls` has each visit's line, and its `CALL` row."""
        self._open.add(cases)
        self._calls += calls
        sizes = batch.sizes.tolist()
        for (line, _), size, has_loads in zip(calls, sizes, batch.bus.has_loads.tolist(), strict=True):
            if not (counts := self._issued.get(line.number)):
                counts = self._issued[line.number] = [0, 0]
                self._lines[line.number] = line
            counts[0] += size
            if has_loads:
                counts[1] += size

    def close(self, line: Line, run: Run, calls: Array) -> None:
        """`calls` are the run's `CALL` rows."""
        self._closed_runs.append(run.number)
        self._lines[line.number] = line
        self.scores.score_run(line.key[0], run, calls)

    def unsettled(self) -> tuple[list[int], list[Line]]:
        """The rows of the calls that it still needs, and their lines."""
        return [row for _, row in self._calls], [*self._lines.values()]

    def score_so_far(self) -> None:
        """Score without learning, so that a later run goes on as if there had been no break."""
        visits = observed_visits(self._call_rows())
        matched = self._open.match(visits)
        self._score(matched, outcomes_of(matched), visits)
        self._calls_scored = len(self._calls)

    def on_tick(self, out: Outbox) -> None:
        """Settle when a window of scores closes, when many calls wait, and at every tick of a new shard."""
        window_start = self._context.calendar.floor(out.now, self._context.settings.scores.window_s)
        is_new_window, self._window_start = window_start != self._window_start, window_start
        if self._lines and (
            is_new_window or len(self._calls) >= min(_ENOUGH_CALLS, self._calls_settled / 10)
        ):
            self._settle(out.now)
        self.scores.tick(out)
        self._models.tick(out)

    def _settle(self, now: float) -> None:
        later, later_scored = self._set_aside_uncounted(now)
        self._calls_settled += len(self._calls)
        calls = self._call_rows()
        visits = observed_visits(calls)
        matched = self._open.match(visits)
        outcomes = outcomes_of(matched)
        self._score(matched, outcomes, visits)
        self.scores.give_up(self._open.release(matched, self._closed_runs), self._routes())
        if matched:
            self._models.learn(matched, outcomes)
        if self._calls:
            learn_usual(self._index, ObservedVisits(*visits), self._context.calendar)
            learn_regressions(self._index, calls, self._context.calendar)
        self._calls, self._closed_runs, self._calls_scored = later, [], later_scored
        self._lines = {line.number: line for line, _ in later}

    def _set_aside_uncounted(self, now: float) -> tuple[list[tuple[Line, int]], int]:
        """Take out the calls whose counts are not known yet. Gives them, and how many have been scored."""
        calls = self._call_rows()
        uncounted = (calls["counted_at"] > now).nonzero()[0].tolist()
        places = [place for place in uncounted if calls["run"].item(place) not in self._closed_runs]
        scored = sum(place < self._calls_scored for place in places)
        self._calls_scored -= scored
        return [self._calls.pop(place) for place in reversed(places)][::-1], scored

    def _call_rows(self) -> Array:
        return self._index.calls.table.take([row for _, row in self._calls])

    def _routes(self) -> dict[int, str]:
        return {number: line.key[0] for number, line in self._lines.items()}

    def _score(
        self, matched: MatchedPredictions | None, outcomes: dict[str, Outcomes], visits: Array
    ) -> None:
        for number, counts in self._issued.items():
            self.scores.issue(self._lines[number].key[0], *counts)
        self._issued, first = {}, self._calls_scored
        lines = [line.number for line, _ in self._calls[first:]]
        self.scores.score(matched, outcomes, first, ObservedVisits(*visits[:, first:]), lines, self._routes())
