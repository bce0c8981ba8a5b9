"""Fetches partitions, and turns their messages into events. Card ids go no further than this."""

from collections import deque
from collections.abc import Sequence, Set
from itertools import repeat
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from confluent_kafka import Message

from connectors.kafka.cluster import Partition, partition_name
from connectors.kafka.consumer import Drained, FetchFault, PartitionConsumer, Undecoded
from connectors.kafka.framing import RegistryAwayError, ValueDecoder
from state.arrays import Array
from state.events import Row
from state.ordering.incoming import by_column
from state.ordering.parcel import Parcel


class Decoded(NamedTuple):
    """Messages that follow each other in one partition, by column."""

    offsets: Array
    # When each was written, in milliseconds.
    stamps: Array
    # The first row that each gave, and by its offset any further ones.
    rows: Sequence[Row]
    others: dict[int, list[Row]]

    @property
    def until(self) -> int:
        return int(self.offsets[-1]) + 1

    def first(self, messages: int) -> "Decoded":
        offsets = self.offsets[:messages]
        others = {at: self.others[at] for at in offsets.tolist() if at in self.others}
        return Decoded(offsets, self.stamps[:messages], self.rows[:messages], others)

    def packed(self) -> "Decoded":
        """For the way to another process."""
        rows = by_column(self.rows) if isinstance(self.rows, list) else self.rows
        return self._replace(rows=Parcel(rows) if isinstance(rows, list) else rows)


Arrival = tuple[Partition, Decoded | Drained | FetchFault]


class DecodingConsumer:
    def __init__(self, consumer: PartitionConsumer, decoder: ValueDecoder, kinds: dict[str, str]) -> None:
        self._consumer, self._decoder, self._kinds = consumer, decoder, kinds
        self.pause, self.commit, self.close = consumer.pause, consumer.commit, consumer.close
        # While the Schema Registry is away: why. Messages wait meanwhile, and no more are fetched.
        self.registry_outage = ""
        self._waiting: deque[tuple[Partition, Undecoded | Drained | FetchFault]] = deque()

    def assign(self, offsets: dict[Partition, int], paused: Set[Partition]) -> None:
        self._waiting.clear()
        self._consumer.assign(offsets, paused)

    def consume(self, limit: int, wait_s: float) -> list[Arrival]:
        waiting, self.registry_outage = self._waiting, ""
        if not waiting:
            waiting.extend(self._consumer.consume(limit, wait_s))
        arrivals: list[Arrival] = []
        while waiting and not self.registry_outage:
            key, item = waiting.popleft()
            if not isinstance(item, Undecoded):
                arrivals.append((key, item))
                continue
            decoded = self._decoded(item.messages, key)
            if done := len(decoded.offsets):
                arrivals.append((key, decoded))
            if rest := item.messages[done:]:
                waiting.appendleft((key, Undecoded(rest)))
        return arrivals

    def _decoded(self, messages: list[Message], key: Partition) -> Decoded:
        """As many of them as can be."""
        decode, kind, given = self._decoder.decode, self._kinds[key[0]], []
        try:
            for message in messages:
                given.append(decode(message, kind))
        except RegistryAwayError as fault:
            self.registry_outage, messages = str(fault), messages[: len(given)]
        source, offsets = partition_name(key), [message.offset() or 0 for message in messages]
        return Decoded(
            np.array(offsets, np.int64),
            np.array([message.timestamp()[1] for message in messages], np.int64),
            list(zip(map(itemgetter(0), given), repeat(source), offsets)),
            {
                offset: [(item, source, offset) for item in items[1:]]
                for offset, items in zip(offsets, given, strict=True)
                if len(items) > 1
            },
        )
