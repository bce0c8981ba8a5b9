"""Where each partition ends. A consumer hears nothing of one that it has paused, or cannot reach."""

import math
from collections.abc import Iterable
from concurrent.futures import Future
from typing import Any

from connectors.kafka.cluster import Cluster, Partition


class PartitionEnds:
    def __init__(self, cluster: Cluster, offsets: dict[Partition, int], every_s: float) -> None:
        self._cluster, self._every_s = cluster, every_s
        self.offsets = dict(offsets)
        # When the brokers were asked for those, by the monotonic clock.
        self.as_of = self._asked_at = -math.inf
        self._asked: dict[Partition, Future[Any]] = {}

    def refresh(self, keys: Iterable[Partition], now: float) -> bool:
        """Never waits. Says whether answers have come."""
        if not self._asked:
            if now >= self._asked_at + self._every_s:
                self._asked, self._asked_at = self._cluster.ask_offsets(keys, end=True, committed=True), now
            return False
        if not all(answer.done() for answer in self._asked.values()):
            return False
        self.offsets |= {key: one.result().offset for key, one in self._asked.items() if not one.exception()}
        self.as_of, self._asked = self._asked_at, {}
        return True

    def forget(self, keys: Iterable[Partition]) -> None:
        self._asked = {}
        for key in keys:
            self.offsets.pop(key, None)
