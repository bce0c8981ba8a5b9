"""What buses have lately taken on each link and at the stop that ends it, whatever their line."""

from itertools import pairwise

import numpy as np

from state.arrays import Array, with_blank_row
from state.learning.seasonal_mean import SeasonalMean
from state.stored import stored
from state.transit.numbering import Numbering

# What is learned of a link, in seconds: arrival to arrival, departure to arrival, and the dwell at its end.
# HOLDS is the share of early buses that waited there for their time. From FIRST_PART on, each part of the
# link's length has the time that a bus seen in it still needed, over `way_left`.
WHOLE, RUNNING, DWELL, HOLDS, FIRST_PART = range(5)
PARTS = 8
_IS_MEANT = np.array([False, True])
_MOST_LINKS = 40_000
_REMEMBERED_CASES = 20
# A case counts as no more than this many times the mean, and these seconds.
_MOST_TIMES, _LEEWAY_S = 2.0, 30.0


def part_of(share: float) -> int:
    return FIRST_PART + min(int(share * PARTS), PARTS - 1)


def way_left(share: float) -> float:
    """Never quite nothing: a bus at the stop line may still have a red light to wait for."""
    return 1.1 - share


@stored("standing.links")
class LinkHistory:
    """Lessons wait for `settle`, so that all the reports between two ticks see the same figures.

    >>> links = LinkHistory()
    >>> link = links.number("A", "B")
    >>> links.note(link, DWELL, 20.0), links.note(link, DWELL, 30.0), links.settle()
    (None, None, None)
    >>> links.means[link, DWELL].item(), links.cases[link, DWELL].item()
    (25.0, 2.0)
    """

    def __init__(self) -> None:
        self._numbers: Numbering[tuple[str, str]] = Numbering()
        self._learner = SeasonalMean(FIRST_PART + PARTS, most_cases=_REMEMBERED_CASES, is_complete=True)
        # By link and quantity. A mean is 0 while it has no cases.
        self.means, self.cases = (np.zeros((0, FIRST_PART + PARTS), np.float32) for _ in range(2))
        # By link, and by whether the timetable means a wait at its end: whether buses wait there.
        self.holds = np.zeros((0, 2), bool)
        self.has_dwells = False
        # The link, quantity and value of each, end to end.
        self._lessons: list[float] = []

    def number(self, from_stop_id: str, to_stop_id: str) -> int:
        link = self._numbers.find((from_stop_id, to_stop_id))
        if link is None:
            link = self._numbers.add((from_stop_id, to_stop_id))
            self._learner.reset(link)
            self.means, self.cases = with_blank_row(self.means, link), with_blank_row(self.cases, link)
            self.holds = with_blank_row(self.holds, link, _IS_MEANT)
        return link

    def along(self, stop_ids: list[str]) -> Array:
        return np.array([self.number(*pair) for pair in pairwise(stop_ids)], np.intp)

    def note(self, link: int, quantity: int, value: float) -> None:
        self._lessons += link, quantity, value

    def settle(self) -> None:
        if not self._lessons:
            return
        table, self._lessons = np.array(self._lessons, float).reshape(-1, 3), []
        cells = table[:, 0].astype(np.intp), table[:, 1].astype(np.intp)
        most = np.where(self.cases[cells] > 1, _MOST_TIMES * self.means[cells] + _LEEWAY_S, np.inf)
        self._learner.learn_many(*cells, np.minimum(table[:, 2], most))
        sums, cases = (part[:, 0] for part in self._learner.totals(*cells))
        self.means[cells], self.cases[cells] = sums / cases, cases
        if len(links := cells[0][cells[1] == HOLDS]):
            # What the timetable means counts as one bus, and so does its silence.
            share, buses = self.means[links, HOLDS, None], self.cases[links, HOLDS, None]
            self.holds[links] = share * buses + _IS_MEANT > (buses + 1) / 2
        self.has_dwells = self.has_dwells or bool((cells[1] == DWELL).any())
        self._numbers.trim(_MOST_LINKS)
