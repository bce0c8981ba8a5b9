"""A process's share of Kafka in a cluster: it reads what it is told to, and writes what it is sent."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from connectors.errands import Errands
from connectors.kafka.cluster import Cluster, Partition
from connectors.kafka.consumer import Drained, FetchFault, PartitionConsumer
from connectors.kafka.decoding import Arrival, Decoded, DecodingConsumer
from connectors.kafka.framing import ValueDecoder
from connectors.kafka.publisher import KafkaWriter
from connectors.kafka.settings import KafkaSettings
from connectors.kafka.watch import BrokerWatch
from connectors.progress import Progress
from connectors.reading import CardHasher, Reading, key_check, keyed_hasher
from state.errors import RidecastError
from state.outbox import Published


class Assignment(NamedTuple):
    offsets: dict[Partition, int]
    paused: frozenset[Partition]
    # Each topic's kind of event.
    kinds: dict[str, str]
    key_check: str


@dataclass
class ReadOrder:
    process: int
    round: int = 0
    limit: int = 0
    assignment: Assignment | None = None
    # In turn, as a partition that is paused and resumed says again that it is drained.
    pauses: list[tuple[Partition, bool]] = field(default_factory=list)
    # Only for a process that has said that it lacks it.
    card_key: bytes | None = field(default=None, repr=False)


class ReadAnswer(NamedTuple):
    process: int
    round: int
    arrivals: list[Arrival]
    lacks_key: bool = False
    brokers_reachable: bool = True
    registry_outage: str = ""
    fault: str = ""


class ShareReader:
    """It keeps nothing that a snapshot needs: process 0 has the offsets. `card_key` is this host's own."""

    def __init__(
        self,
        settings: KafkaSettings,
        reading_with: Callable[[CardHasher], Reading],
        card_key: bytes | None,
        errands: Errands,
    ) -> None:
        self._settings, self._reading_with, self._card_key = settings, reading_with, card_key
        self._errands, self.deliver = errands, errands.deliver
        self._brokers = Progress()
        self._watch: BrokerWatch | None = None
        self._consumer: DecodingConsumer | None = None
        # Orders wait here until the key has come.
        self._orders: list[ReadOrder] = []

    def run_errand(self, order: ReadOrder) -> ReadAnswer:
        answer = ReadAnswer(order.process, order.round, [])
        self._card_key = order.card_key or self._card_key
        self._orders.append(order)
        try:
            if not (consumer := self._consumer or self._connect()):
                return answer._replace(lacks_key=True)
            orders, self._orders = self._orders, []
            for each in orders:
                if each.assignment:
                    consumer.assign(each.assignment.offsets, each.assignment.paused)
                for key, paused in each.pauses:
                    consumer.pause(key, paused)
            return answer._replace(
                arrivals=[(key, _packed(item)) for key, item in consumer.consume(order.limit, 0)],
                brokers_reachable=self._brokers.brokers_reachable,
                registry_outage=consumer.registry_outage,
            )
        except RidecastError as fault:
            return answer._replace(fault=str(fault))

    def is_held_back(self) -> bool:
        return self._errands.is_held_back

    def close(self) -> None:
        if self._watch:
            self._watch.close()
        if self._consumer:
            self._consumer.close()

    def _connect(self) -> DecodingConsumer | None:
        assignment = self._orders[0].assignment
        assert assignment
        if not self._card_key or key_check(self._card_key) != assignment.key_check:
            return None
        cluster = Cluster(self._settings)
        cluster.check_reachable()
        decoder = ValueDecoder(self._settings, self._reading_with(keyed_hasher(self._card_key)))
        self._watch = BrokerWatch(cluster, next(iter(assignment.kinds)), self._brokers)
        self._watch.start()
        self._consumer = DecodingConsumer(
            PartitionConsumer(cluster, self._watch.lost), decoder, assignment.kinds
        )
        return self._consumer


def _packed(item: Decoded | Drained | FetchFault) -> Decoded | Drained | FetchFault:
    return item.packed() if isinstance(item, Decoded) else item


class ShareWriter:
    """A fault ends this process at once, so no snapshot can cover what it did not write."""

    def __init__(self, open_writer: Callable[[], KafkaWriter], progress: Progress) -> None:
        self._open_writer, self._progress = open_writer, progress
        self._writer: KafkaWriter | None = None

    def write(self, records: Sequence[Published]) -> None:
        try:
            self._writer = self._writer or self._open_writer()
            self._writer.write(records)
        except RidecastError as fault:
            self._progress.fail(fault)

    def confirm(self) -> None:
        try:
            if self._writer:
                self._writer.confirm()
        except RidecastError as fault:
            self._progress.fail(fault)
