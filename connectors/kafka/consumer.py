"""Fetches the partitions that it is given. `reader.py` decides which, and from where."""

import logging
from collections.abc import Callable, Set
from itertools import groupby
from typing import NamedTuple, Protocol, TypeVar

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from connectors.kafka.cluster import Cluster, Partition

log = logging.getLogger("ridecast")

_DEFAULTS = {
    "fetch.wait.max.ms": 200,
    "fetch.queue.backoff.ms": 20,
    "queued.max.messages.kbytes": 16_384,
    # No group is joined, so this only bounds how long closing waits for a commit that cannot be made.
    "session.timeout.ms": 5_000,
}
_FIXED = {
    "group.protocol": "classic",
    "enable.auto.commit": False,
    "enable.auto.offset.store": False,
    "enable.partition.eof": True,
    # Any other value jumps over deleted messages in silence.
    "auto.offset.reset": "error",
}


class Stretch(Protocol):
    """Messages that follow each other in one partition."""

    @property
    def until(self) -> int:
        """The offset after the last."""


Fetched = TypeVar("Fetched", bound=Stretch)


class Undecoded(NamedTuple):
    messages: list[Message]

    @property
    def until(self) -> int:
        return (self.messages[-1].offset() or 0) + 1


class Drained(NamedTuple):
    """There is nothing more for now. Transaction markers can put `offset` past the last message."""

    offset: int


class FetchFault(NamedTuple):
    """The client's error, which cannot be pickled itself. Its text holds no secret."""

    code: int
    text: str
    is_fatal: bool


class Consuming(Protocol[Fetched]):
    def assign(self, offsets: dict[Partition, int], paused: Set[Partition]) -> None:
        """Start afresh: nothing fetched under earlier offsets is given after this."""

    def pause(self, key: Partition, paused: bool) -> None: ...

    def consume(
        self, limit: int, wait_s: float
    ) -> list[tuple[Partition, Fetched | Drained | FetchFault]]: ...

    def commit(self, offsets: dict[Partition, int]) -> None:
        """To the group, for lag tools. Closing waits for it."""

    def close(self) -> None: ...


class PartitionConsumer:
    """It joins no group, so it needs no access to one."""

    def __init__(self, cluster: Cluster, on_outage: Callable[[], None]) -> None:
        self._cluster, self._on_outage = cluster, on_outage
        self._topics = ""
        self._is_commit_failing = False
        self._consumer: Consumer | None = None

    def assign(self, offsets: dict[Partition, int], paused: Set[Partition]) -> None:
        self.close()
        self._topics = ", ".join(dict.fromkeys(topic for topic, _ in offsets))
        # The client wants a group's name even to read without one.
        own = {"group.id": self._cluster.settings.group, "error_cb": self._on_error}
        consumer = self._cluster.client(Consumer, _DEFAULTS | own | {"on_commit": self._committed}, _FIXED)
        consumer.assign([TopicPartition(*key, at) for key, at in offsets.items()])
        consumer.pause([TopicPartition(*key) for key in offsets if key in paused])
        self._consumer = consumer

    def pause(self, key: Partition, paused: bool) -> None:
        assert self._consumer is not None
        (self._consumer.pause if paused else self._consumer.resume)([TopicPartition(*key)])

    def consume(self, limit: int, wait_s: float) -> list[tuple[Partition, Undecoded | Drained | FetchFault]]:
        assert self._consumer is not None
        try:
            messages = self._consumer.consume(limit, wait_s)
        except KafkaException as error:
            raise self._cluster.unreadable(self._topics, error.args[0]) from None
        found: list[tuple[Partition, Undecoded | Drained | FetchFault]] = []
        for (topic, number, is_sound), alike in groupby(messages, _place):
            key = topic or "", number or 0
            if is_sound:
                found.append((key, Undecoded(list(alike))))
            else:
                found += [(key, self._notice(message)) for message in alike]
        return found

    def commit(self, offsets: dict[Partition, int]) -> None:
        places = [TopicPartition(*key, at) for key, at in offsets.items()]
        try:
            if places and self._consumer is not None:
                self._consumer.commit(offsets=places, asynchronous=True)
        except KafkaException as error:
            self._committed(error.args[0], places)

    def close(self) -> None:
        if self._consumer is not None:
            self._consumer.close()
            self._consumer = None

    def _notice(self, message: Message) -> Drained | FetchFault:
        error = message.error()
        assert error is not None
        if error.code() == KafkaError._PARTITION_EOF:
            return Drained(message.offset() or 0)
        return FetchFault(error.code(), self._cluster.explain(error), error.fatal())

    def _committed(self, error: KafkaError | None, _: list[TopicPartition]) -> None:
        if error and not self._is_commit_failing:
            group, cause = self._cluster.settings.group, self._cluster.explain(error)
            log.warning(f"offsets were not committed to group {group}, so lag tools are misled: {cause}")
        self._is_commit_failing = error is not None

    def _on_error(self, error: KafkaError) -> None:
        if error.code() == KafkaError._ALL_BROKERS_DOWN:
            self._on_outage()


def _place(message: Message) -> tuple[str | None, int | None, bool]:
    return message.topic(), message.partition(), message.error() is None
