"""Counts rejected rows by cause."""

import re
from collections import Counter
from collections.abc import Iterable

from connectors.rows.rejections import SET_ASIDE
from state.events import Rejection, Row

# A count of cells is kept: rows that are cut short and rows that run over have different causes.
_PARTICULARS = re.compile(r""" '.*'(?= )| ".*"(?= )|\d+(?!\d| cell)""")
_MOST_CAUSES = 200


class RejectionTally:
    def __init__(self) -> None:
        self.unusable = 0
        self.set_aside = 0
        self._counts: Counter[str] = Counter()
        self._examples: dict[str, tuple[int, str]] = {}

    def add(self, rows: Iterable[Row]) -> None:
        for rejection, _, position in rows:
            assert isinstance(rejection, Rejection)
            self.note(rejection.reason, position)

    def note(self, reason: str, position: int) -> None:
        if reason.startswith(SET_ASIDE):
            self.set_aside += 1
        else:
            self.unusable += 1
        cause = _PARTICULARS.sub("", reason)
        if cause in self._counts or len(self._counts) < _MOST_CAUSES:
            self._counts[cause] += 1
            self._examples.setdefault(cause, (position, reason))

    def exceeds(self, share: float, rows: int) -> bool:
        """Rows that are set aside count neither way, unless there are no others."""
        if self.set_aside == rows:
            return rows > 0 and share < 1
        return self.unusable > share * (rows - self.set_aside)

    def causes(self, most: int) -> list[tuple[int, int, str]]:
        """For the commonest causes: how many rows, the first one's position, and its reason."""
        return [(count, *self._examples[cause]) for cause, count in self._counts.most_common(most)]
