"""Notices when most of a topic's recent messages are rejected."""

import time
from collections import Counter, defaultdict, deque
from collections.abc import Sequence
from typing import NamedTuple

import orjson

from connectors.progress import Progress
from state.events import Row
from state.ordering.frames import Output
from state.ordering.incoming import count_by_source

STATUS = "most messages rejected"
_RECENT_MESSAGES = 100
_FEWEST_MESSAGES = 5
# A topic that has fallen silent stops failing the health check after this long.
_RECENT_S = 900.0


class _Share(NamedTuple):
    """One topic's part of one frame."""

    written_at: float
    rows: int
    reasons: Counter[str]


class RejectionWatch:
    """Counts at the output, as a row that decodes can still be rejected for its time.

    Each topic is judged alone, so that a busy one does not hide another's fault.
    """

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._in_flight: dict[int, Counter[str]] = {}
        self._recent: defaultdict[str, deque[_Share]] = defaultdict(deque)
        progress.watchers.append(self._written)

    def passed(self, rows: Sequence[Row]) -> None:
        """The rows that make the next frame."""
        counts = self._in_flight[self._progress.frames_read] = Counter()
        for source, count in count_by_source(rows).items():
            counts[_topic(source)] += count

    def judge(self, now: float) -> None:
        causes = []
        for topic, shares in self._recent.items():
            while shares and shares[0].written_at < now - _RECENT_S:
                shares.popleft()
            rows = sum(share.rows for share in shares)
            while shares and rows - shares[0].rows >= _RECENT_MESSAGES:
                rows -= shares.popleft().rows
            reasons = sum((share.reasons for share in shares if share.reasons), Counter[str]())
            if rows >= _FEWEST_MESSAGES and 2 * reasons.total() > rows:
                causes.append(
                    f"{min(reasons.total(), rows):,} of the last {rows:,} messages on {topic} were "
                    f"rejected: {reasons.most_common(1)[0][0]}"
                )
        self._progress.set_problem(STATUS, "; ".join(causes))

    def _written(self, output: Output) -> None:
        counts, now = self._in_flight.pop(output.frame, Counter[str]()), time.monotonic()
        reasons: defaultdict[str, Counter[str]] = defaultdict(Counter)
        for record in map(orjson.loads, output.records.lines("rejected")):
            reasons[_topic(record["source"])][record["reason"]] += 1
        for topic in counts.keys() | reasons.keys():
            self._recent[topic].append(_Share(now, counts[topic], reasons[topic]))
        self.judge(now)


def _topic(source: str) -> str:
    return source.partition("[")[0]
