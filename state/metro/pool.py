"""Several forecasters of the same series, of which the best so far is served."""

import numpy as np
from numpy.typing import NDArray

from state.arrays import Ints
from state.metro.cases import Cases, Member
from state.metro.windows import WINDOWS_AHEAD
from state.scoring.task import Floats
from state.stored import stored

# A half-life of about three days.
_ERROR_FADE = 0.996


@stored("metro.pool")
class Pool:
    """PIPE picks its forecaster on a validation set. Here each horizon serves the member with the
    least squared error on forecasts that were made before their outcomes.

    >>> from state.metro.cases import cases_of
    >>> from state.metro.linear import Ridge, Usual
    >>> pool = Pool({"calendar": Usual(), "ridge": Ridge()})
    >>> cases = cases_of(np.full((6, 1), 100.0), np.zeros((6, 1)), [np.array([[0.5]])])
    >>> for number in range(3):
    ...     _ = pool.forecast(number, cases, np.ones((6, 1), bool))
    ...     pool.learn(number, np.array([150.0]))
    >>> pool.chosen()[0]
    'ridge'
    """

    def __init__(self, members: dict[str, Member]) -> None:
        self.members = members
        self._errors = np.zeros((len(members), WINDOWS_AHEAD))
        # Window -> for each time that it was forecast: the cases, and each member's answer.
        self._waiting: dict[int, list[tuple[Cases, Floats]]] = {}

    def chosen(self) -> list[str]:
        names = list(self.members)
        return [names[best] for best in self._errors.argmin(axis=0)]

    def forecast(self, first: int, cases: Cases, teaches: NDArray[np.bool_]) -> Floats:
        """By (forecaster, window from `first`, series): the served forecast, then each member's.

        Only the cases marked in `teaches` are kept to learn from.
        """
        answers = np.array([member.predict(cases) for member in self.members.values()])
        answers = np.where(np.isfinite(answers), np.maximum(answers, 0), cases.usual)
        for step in np.flatnonzero(teaches.any(axis=1)).tolist():
            rows = step * teaches.shape[1] + np.flatnonzero(teaches[step])
            self._waiting.setdefault(first + step, []).append((cases.rows(rows), answers[:, rows]))
        answers = answers.reshape(len(answers), *teaches.shape)
        served = answers[self._errors.argmin(axis=0), np.arange(WINDOWS_AHEAD)]
        return np.concatenate([served[None], answers])

    def learn(self, number: int, counts: Floats | None) -> None:
        """Take a window's outcome, or None for an unknown one. Earlier windows are given up."""
        waiting = self._waiting.get(number)
        self._waiting = {later: issues for later, issues in self._waiting.items() if later > number}
        if counts is None or not waiting:
            return
        parts, answers = zip(*waiting, strict=True)
        cases = Cases(*map(np.concatenate, zip(*parts, strict=True)))
        truth = counts[cases.series]
        # The night's zeros teach nothing, and must not fade what is known. Keeping only those that
        # proved wrong would bias the members upwards.
        if not (telling := cases.usual > 0).any():
            return
        at_step = cases.ahead[:, None] == np.arange(1, WINDOWS_AHEAD + 1)
        self._errors = self._errors * _ERROR_FADE + (np.hstack(answers) - truth) ** 2 @ at_step
        cases, truth = cases.rows(telling), truth[telling]
        for member in self.members.values():
            member.learn(cases, truth)

    def forget(self, series: Ints) -> None:
        """Drop the waiting cases of series whose numbers now stand for others."""
        for issues in self._waiting.values():
            for place, (cases, answers) in enumerate(issues):
                kept = ~np.isin(cases.series, series)
                issues[place] = cases.rows(kept), answers[:, kept]
