"""Reading output topics back."""

from collections.abc import Iterable, Iterator
from contextlib import closing

from connectors.file_records import Line
from connectors.kafka.cluster import Cluster, partition_name
from connectors.kafka.consumer import Drained, PartitionConsumer, Undecoded
from connectors.kafka.reader import Opened, Replaced, TopicReader, partitions_of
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
    consumer = PartitionConsumer(cluster, lambda: outages.add(True))
    with closing(TopicReader(cluster, topics, offsets, consumer, follow=follow)) as reader:
        while follow or unfinished:
            news, count = reader.read(_MESSAGES_A_POLL, _POLL_S), 0
            if outages and not follow:
                raise RidecastError(f"lost the connection to Kafka at {settings.brokers}")
            for key, item in news:
                count += len(item.messages) if isinstance(item, Undecoded) else 1
                if isinstance(item, Undecoded):
                    name, place = short[key[0]], partition_name(key)
                    for message in item.messages:
                        yield name, f"{place} offset {message.offset()}", message.value() or b""
                elif isinstance(item, Drained):
                    unfinished.discard(key)
                elif isinstance(item, Replaced):
                    unfinished = {other for other in unfinished if other[0] != key[0]}
                elif isinstance(item, Opened):
                    unfinished.add(key)
            if follow and count < _MESSAGES_A_POLL:
                yield None
