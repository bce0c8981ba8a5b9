"""Fetches partitions, and turns their messages into events. Card ids go no further than this."""

from collections import deque
from collections.abc import Set
from itertools import chain
from typing import NamedTuple

from confluent_kafka import Message

from connectors.kafka.cluster import Partition
from connectors.kafka.consumer import Drained, FetchFault, PartitionConsumer, Undecoded
from connectors.kafka.framing import RegistryAwayError, ValueDecoder
from state.events import Event, Rejection
from state.ordering.parcel import Parcel


class Decoded(NamedTuple):
    """Messages that follow each other in one partition, by column."""

    offsets: list[int]
    # When each was written, in milliseconds.
    stamps: list[int]
    events: list[Event | Rejection]
    # How many of the events each message gave. None if each gave one.
    counts: list[int] | None

    @property
    def until(self) -> int:
        return self.offsets[-1] + 1

    def first(self, messages: int) -> "Decoded":
        counts = self.counts and self.counts[:messages]
        events = self.events[: messages if counts is None else sum(counts)]
        return Decoded(self.offsets[:messages], self.stamps[:messages], events, counts)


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
            decoded = self._decoded(item.messages, self._kinds[key[0]])
            if done := len(decoded.offsets):
                arrivals.append((key, decoded))
            if rest := item.messages[done:]:
                waiting.appendleft((key, Undecoded(rest)))
        return arrivals

    def _decoded(self, messages: list[Message], kind: str) -> Decoded:
        """As many of them as can be."""
        decode, given = self._decoder.decode, []
        try:
            for message in messages:
                given.append(decode(message, kind))
        except RegistryAwayError as fault:
            self.registry_outage, messages = str(fault), messages[: len(given)]
        counts = list(map(len, given))
        return Decoded(
            [message.offset() or 0 for message in messages],
            [message.timestamp()[1] for message in messages],
            Parcel(chain.from_iterable(given)),
            None if counts.count(1) == len(counts) else counts,
        )
