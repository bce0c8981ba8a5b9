"""Reading output topics back."""

from collections.abc import Iterable, Iterator
from contextlib import closing

from confluent_kafka import Message

from connectors.file_records import Line
from connectors.kafka.cluster import Cluster, partition_name
from connectors.kafka.reader import Drained, Opened, Replaced, TopicReader, partitions_of
from connectors.kafka.settings import KafkaSettings
from state.errors import RidecastError

_POLL_S = 0.05
_MESSAGES_A_POLL = 1_000


def kafka_lines(
    settings: KafkaSettings, names: Iterable[str], *, follow: bool, recent: int | None
) -> Iterator[Line | None]:
    """Messages in each partition's order, from its start or from its `recent` last ones.

    When following, None says that all that is there has been read.
    """
    cluster, short = Cluster(settings), {settings.topic(name): name for name in names}
    cluster.partitions(short, create=False)
    topics = cluster.topics(short)
    offsets = cluster.offsets(partitions_of(topics), end=False)
    if recent is not None:
        offsets = {k: max(offsets[k], end - recent) for k, end in cluster.offsets(offsets, end=True).items()}
    unfinished, outages = set(offsets), set[bool]()
    with closing(TopicReader(cluster, topics, offsets, lambda: outages.add(True), follow=follow)) as reader:
        while follow or unfinished:
            news = reader.read(_MESSAGES_A_POLL, _POLL_S)
            if outages and not follow:
                raise RidecastError(f"lost the connection to Kafka at {settings.brokers}")
            for key, item in news:
                if isinstance(item, Message):
                    yield short[key[0]], f"{partition_name(key)} offset {item.offset()}", item.value() or b""
                elif isinstance(item, Drained):
                    unfinished.discard(key)
                elif isinstance(item, Replaced):
                    unfinished = {other for other in unfinished if other[0] != key[0]}
                elif isinstance(item, Opened):
                    unfinished.add(key)
            if follow and len(news) < _MESSAGES_A_POLL:
                yield None
