"""Process 0's side of reading in a cluster: one consumer, made of every process's share."""

import math
import time
from collections import deque
from collections.abc import Sequence, Set
from dataclasses import dataclass, field

from connectors.errands import Errands
from connectors.kafka.cluster import Partition
from connectors.kafka.consumer import PartitionConsumer
from connectors.kafka.decoding import Arrival, Decoded
from connectors.kafka.shares import Assignment, ReadAnswer, ReadOrder
from connectors.progress import Progress
from connectors.reading import key_check
from state.errors import RidecastError
from state.stage import shard_of

# With a backlog, the next round is fetched while the last is on its way.
_ROUNDS_IN_A_BACKLOG = 2
# Just under the source's own wait.
_LIVE_ROUND_S = 0.09


@dataclass
class _Round:
    number: int
    sent_at: float
    limit: int
    asked: int
    answers: list[ReadAnswer] = field(default_factory=list)


class RoundConsumer:
    """A round asks every reader, and counts when all have answered. So none is taken for idle while busy."""

    def __init__(
        self,
        errands: Errands,
        card_key: bytes,
        kinds: dict[str, str],
        committer: PartitionConsumer,
        progress: Progress,
    ) -> None:
        self._errands, self._card_key, self._kinds = errands, card_key, kinds
        self._committer, self._progress = committer, progress
        self.commit, self.close = committer.commit, committer.close
        committer.assign({}, frozenset())
        self.registry_outage = ""
        # When the last whole round was sent. Nothing is known of what the brokers got after that.
        self.heard_at = -math.inf
        # The next order of each process that has had a share.
        self._orders: dict[int, ReadOrder] = {}
        self._rounds: deque[_Round] = deque()
        self._rounds_sent, self._sent_at, self._has_backlog = 0, -math.inf, False

    def assign(self, offsets: dict[Partition, int], paused: Set[Partition]) -> None:
        self._rounds.clear()
        for process in {*self._orders, *map(self._reader_of, offsets)}:
            own = {key: at for key, at in offsets.items() if self._reader_of(key) == process}
            check = key_check(self._card_key)
            assignment = Assignment(own, frozenset(own.keys() & paused), self._kinds, check)
            self._orders[process] = ReadOrder(process, assignment=assignment)

    def pause(self, key: Partition, paused: bool) -> None:
        self._orders[self._reader_of(key)].pauses.append((key, paused))

    def consume(self, limit: int, wait_s: float) -> list[Arrival]:
        """It never waits. With a `limit` of 0 it asks for no more."""
        for answer in self._errands.take_answers():
            self._note(answer)
        arrivals: list[Arrival] = []
        while self._rounds and len(self._rounds[0].answers) == self._rounds[0].asked:
            arrivals += self._finish(self._rounds.popleft())
        now = time.monotonic()
        if self._has_backlog:
            is_due = len(self._rounds) < _ROUNDS_IN_A_BACKLOG
        else:
            is_due = not self._rounds and now >= self._sent_at + _LIVE_ROUND_S
        if limit and is_due:
            self._send(limit, now)
        return arrivals

    def _reader_of(self, key: Partition) -> int:
        processes = self._errands.processes
        return processes[(shard_of(key[0]) + key[1]) % len(processes)]

    def _send(self, limit: int, now: float) -> None:
        # This serves its callbacks.
        self._committer.consume(1, 0)
        self._rounds_sent, self._sent_at = self._rounds_sent + 1, now
        self._rounds.append(_Round(self._rounds_sent, now, limit, len(self._orders)))
        for process, order in self._orders.items():
            order.round, order.limit = self._rounds_sent, limit
            self._errands.ask(process, order)
            self._orders[process] = ReadOrder(process)

    def _note(self, answer: ReadAnswer) -> None:
        if answer.fault:
            raise RidecastError(f"process {answer.process}: {answer.fault}")
        if answer.lacks_key:
            self._orders[answer.process].card_key = self._card_key
        for each in self._rounds:
            if each.number == answer.round:
                each.answers.append(answer)

    def _finish(self, done: _Round) -> list[Arrival]:
        answers, self.heard_at = sorted(done.answers, key=lambda answer: answer.process), done.sent_at
        self.registry_outage = max((answer.registry_outage for answer in answers), default="")
        cut_off = ", ".join(str(answer.process) for answer in answers if not answer.brokers_reachable)
        self._progress.set_problem(
            "brokers unreachable", cut_off and f"process {cut_off} cannot reach the brokers; waiting for them"
        )
        arrivals = [arrival for answer in answers for arrival in answer.arrivals]
        self._has_backlog = message_count(arrivals) >= done.limit // 2 > 0
        return arrivals


def message_count(news: Sequence[tuple[Partition, object]]) -> int:
    return sum(len(item.offsets) for _, item in news if isinstance(item, Decoded))
