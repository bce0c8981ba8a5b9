"""What buses have lately taken on each link and at the stop that ends it, whatever their line."""

from itertools import pairwise

import numpy as np

from state.arrays import Array, with_blank_row
from state.compiling import compiled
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
_MOST_TIMES, _LEEWAY_S = np.float32(2), np.float32(30)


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
        links, quantities, values = (
            table[:, 0].astype(np.intp),
            table[:, 1].astype(np.intp),
            np.empty(len(table)),
        )
        _cap(table, self.means, self.cases, values)
        self._learner.learn_many(links, quantities, values)
        self.has_dwells |= _sum_up(links, quantities, self._learner.cells, self.means, self.cases, self.holds)
        self._numbers.trim(_MOST_LINKS)


@compiled
def _cap(lessons: Array, means: Array, cases: Array, values: Array) -> None:
    for lesson in range(len(values)):
        cell, value = (int(lessons[lesson, 0]), int(lessons[lesson, 1])), lessons[lesson, 2]
        most = _MOST_TIMES * means[cell] + _LEEWAY_S
        values[lesson] = most if cases[cell] > 1 and value > most else value


@compiled
def _sum_up(
    links: Array, quantities: Array, learned: Array, means: Array, cases: Array, holds: Array
) -> bool:
    """Says whether any of the lessons was of a dwell."""
    has_dwell, one = False, np.float32(1)
    for lesson in range(len(links)):
        link, quantity = links[lesson], quantities[lesson]
        cases[link, quantity] = buses = learned[link, quantity, 1]
        means[link, quantity] = mean = learned[link, quantity, 0] / buses
        if quantity == HOLDS:
            # What the timetable means counts as one bus, and so does its silence.
            holds[link, 0], holds[link, 1] = (
                mean * buses > (buses + one) / 2,
                mean * buses + one > (buses + one) / 2,
            )
        has_dwell |= quantity == DWELL
    return has_dwell
