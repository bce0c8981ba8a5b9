"""Reading output topics back."""

import uuid
from collections.abc import Iterable, Iterator

from confluent_kafka import OFFSET_BEGINNING, OFFSET_END, Consumer, KafkaError, TopicPartition

from connectors.file_records import Line
from connectors.kafka.cluster import Cluster
from connectors.kafka.feed import CONSUMER
from connectors.kafka.settings import KafkaSettings
from state.errors import RidecastError

# librdkafka reads an offset of this minus n as n messages before the end.
_BEFORE_END = -2_000
_POLL_S = 0.05
_MESSAGES_A_POLL = 1_000


def kafka_lines(
    settings: KafkaSettings, names: Iterable[str], *, follow: bool, recent: int | None
) -> Iterator[Line | None]:
    """Messages in each partition's order, from its start or from its `recent` last ones.

    When following, None says that all that is there has been read.
    """
    cluster, short = Cluster(settings), {settings.topic(name): name for name in names}
    topics = cluster.partitions(short, create=False)
    unfinished = {(topic, number) for topic, numbers in topics.items() for number in numbers}
    errors: list[KafkaError] = []
    options = CONSUMER | {
        "group.id": f"{settings.group}-reader-{uuid.uuid4().hex}",
        "error_cb": errors.append,
    }
    consumer = cluster.client(Consumer, options)
    try:
        start = OFFSET_BEGINNING if recent is None else _BEFORE_END - recent if recent else OFFSET_END
        consumer.assign([TopicPartition(*key, start) for key in sorted(unfinished)])
        while follow or unfinished:
            messages = consumer.consume(_MESSAGES_A_POLL, _POLL_S)
            if not follow and any(error.code() == KafkaError._ALL_BROKERS_DOWN for error in errors):
                raise RidecastError(f"lost the connection to Kafka at {settings.brokers}")
            errors.clear()
            for message in messages:
                topic, number, error = message.topic() or "", message.partition() or 0, message.error()
                if error is None:
                    yield short[topic], f"{topic}[{number}] offset {message.offset()}", message.value() or b""
                elif error.code() == KafkaError._PARTITION_EOF:
                    unfinished.discard((topic, number))
                elif not follow or error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                    raise RidecastError(f"cannot read {topic}[{number}]: {cluster.explain(error)}")
            if follow and len(messages) < _MESSAGES_A_POLL:
                yield None
    finally:
        consumer.close()
