"""Writing to Kafka. Delivery: at least once, and a failure is never silent."""

import logging
from collections.abc import Iterable, Sequence
from types import TracebackType
from typing import Self

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from connectors.kafka.cluster import Cluster
from connectors.kafka.inputs import REQUIRED_KINDS
from connectors.kafka.settings import KafkaSettings
from connectors.messages import encode_event
from state.errors import RidecastError
from state.events import KINDS, Event
from state.outbox import Published
from state.records import TOPICS

log = logging.getLogger("ridecast")

_PRODUCER = {
    # Keeps each partition in order through retries.
    "enable.idempotence": True,
    "linger.ms": 10,
    "compression.type": "zstd",
    "queue.buffering.max.kbytes": 65_536,
    "delivery.report.only.error": True,
    # Java's partitioner, so that other producers put a key in the same partition.
    "partitioner": "murmur2_random",
}
_WARN_AFTER_S = 10.0
_LONGEST_KEY = 256


class Publisher:
    """Waits while its queue is full or the brokers are away, up to librdkafka's `delivery.timeout.ms`."""

    def __init__(self, settings: KafkaSettings, names: Iterable[str]) -> None:
        self._cluster = Cluster(settings)
        self._topics: dict[str, str] = {}
        self._prepare(names)
        self._failure = ""
        self._producer = self._cluster.client(Producer, _PRODUCER | {"on_delivery": self._delivered})

    def send(self, name: str, key: str, value: bytes) -> None:
        if name not in self._topics:
            self._prepare([name])
        while True:
            try:
                self._producer.produce(self._topics[name], value, key[:_LONGEST_KEY].encode(errors="replace"))
                return
            except BufferError:
                self.check(0.05)
            except KafkaException as error:
                raise RidecastError(self._undelivered(self._topics[name], error.args[0])) from None

    def check(self, wait_s: float = 0) -> None:
        """Raise if any message has failed."""
        try:
            self._producer.poll(wait_s)
        except KafkaException as error:
            self._failure = self._undelivered("its topics", error.args[0])
        if self._failure:
            raise RidecastError(self._failure)

    def flush(self) -> None:
        """Return once the brokers have confirmed every message."""
        while waiting := self._producer.flush(_WARN_AFTER_S):
            self.check()
            log.warning("waiting for the brokers to confirm messages", extra={"messages": waiting})
        self.check()

    def _prepare(self, names: Iterable[str]) -> None:
        topics = {name: self._cluster.settings.topic(name) for name in names}
        self._cluster.partitions(topics.values(), create=True)
        self._topics |= topics

    def _delivered(self, error: KafkaError | None, message: Message) -> None:
        if error and not self._failure:
            self._failure = self._undelivered(str(message.topic()), error)

    def _undelivered(self, topic: str, error: KafkaError) -> str:
        is_denied = error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED
        cause = "this user needs an ACL to write it" if is_denied else self._cluster.explain(error)
        return f"{self._cluster.settings.brokers}: cannot write to {topic}: {cause}"


class EventPublisher(Publisher):
    """Publishes input events. Each device keeps to one partition, and so to its own order."""

    def __init__(self, settings: KafkaSettings) -> None:
        super().__init__(settings, REQUIRED_KINDS)

    def publish(self, event: Event) -> None:
        self.send(KINDS[type(event)], event.device(), encode_event(event))

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, _: BaseException | None, __: TracebackType | None
    ) -> None:
        if kind is None:
            self.flush()
        else:
            self._producer.flush(_WARN_AFTER_S)


class KafkaWriter(Publisher):
    """The dataflow's output. Records repeated after a crash keep their `id`."""

    name = "kafka"

    def __init__(self, settings: KafkaSettings) -> None:
        super().__init__(settings, TOPICS)

    def write(self, records: Sequence[Published]) -> None:
        for _, topic, key, line in records:
            self.send(topic, key, line[:-1])
        self.check()

    def confirm(self) -> None:
        self.flush()

    def close(self) -> None:
        self.flush()
