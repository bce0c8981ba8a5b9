"""A feed on a real broker, and the things that an operator does to its topics."""

import json
import pickle
from contextlib import closing, contextmanager

from confluent_kafka import Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewPartitions, NewTopic

from connectors.errands import Errands
from connectors.kafka.cluster import Cluster
from connectors.kafka.feed import KafkaFeed
from connectors.kafka.shares import ShareReader
from connectors.progress import Progress
from connectors.reading import Reading
from state.events import Rejection
from state.settings import OrderingSettings
from tests.processes import wait_until

START = 1_746_000_000
CARD_KEY = b"the key of process 0"


def pickup(second):
    return json.dumps({"event_timestamp": START + second, "zone_id": "a"}).encode()


class Operator:
    """Of one topic, which starts with one partition."""

    def __init__(self, settings, name="pickups"):
        self.topic, self._cluster = settings.topic(name), Cluster(settings)
        self._client = {"bootstrap.servers": settings.brokers}
        self.admin = AdminClient(self._client)
        self.create()

    def create(self):
        self.admin.create_topics([NewTopic(self.topic, 1, 1)])[self.topic].result()
        self._wait_for(1)

    def delete(self):
        self.admin.delete_topics([self.topic])[self.topic].result()
        self._wait_for(0)

    def add_partition(self):
        self.admin.create_partitions([NewPartitions(self.topic, 2)])[self.topic].result()
        self._wait_for(2)

    def age_out(self, until):
        for answer in self.admin.delete_records([TopicPartition(self.topic, 0, until)]).values():
            answer.result()

    def send(self, values, partition=0, **options):
        producer = Producer(self._client)
        for value in values:
            value = pickup(value) if isinstance(value, int) else value
            producer.produce(self.topic, value, partition=partition, **options)
        assert producer.flush(30) == 0

    def transact(self, committed, aborted):
        producer = Producer(self._client | {"transactional.id": self.topic})
        producer.init_transactions(60)
        for seconds, end in ((committed, producer.commit_transaction), (aborted, producer.abort_transaction)):
            producer.begin_transaction()
            for second in seconds:
                producer.produce(self.topic, pickup(second), partition=0)
            producer.flush(30)
            end(30)

    def _wait_for(self, partitions):
        wait_until(
            lambda: sum(t.partitions for t in self._cluster.topics([self.topic]).values()) == partitions
        )


class Run:
    """What a feed has given so far. With `settings.spread`, two readers stand in for other processes."""

    def __init__(self, settings, position, until_end, own_key=None, elsewhere=None):
        self.progress, self.items, self.readers = Progress(), [], {}
        # All that has passed between processes, and the topics whose messages are kept from process 0.
        self.sent, self.withheld, self._kept_back = b"", set(), []
        if settings.spread:
            self.progress.errands = errands = Errands([1, 2])
            self.readers = {n: ShareReader(elsewhere or settings, Reading, own_key, errands) for n in (1, 2)}
        positions = {"kafka": position} if position else {}
        self.feed = KafkaFeed(
            settings,
            OrderingSettings(),
            Reading(str.encode),
            self.progress,
            positions,
            until_end=until_end,
            card_key=CARD_KEY,
        )

    def close(self):
        for each in (self.feed, *self.readers.values()):
            each.close()

    def _run_errands(self):
        for process, order in self.progress.errands.take_unsent():
            answer = self._carried(self.readers[process].run_errand(self._carried(order)))
            arrivals = self._kept_back + answer.arrivals
            self._kept_back = [arrival for arrival in arrivals if arrival[0][0] in self.withheld]
            passed = [arrival for arrival in arrivals if arrival[0][0] not in self.withheld]
            self.progress.errands.deliver(answer._replace(arrivals=passed))

    def _carried(self, message):
        self.sent += (pickled := pickle.dumps(message))
        return pickle.loads(pickled)

    def read_until(self, condition, limit=1000):
        def step():
            rows = self.feed.read(limit)
            if self.readers:
                self._run_errands()
            self.items += [row[0] for row in rows or []]
            return rows is None or condition()

        wait_until(step)

    @property
    def seconds(self):
        return [int(item.time - START) for item in self.items if not isinstance(item, Rejection)]

    @property
    def reasons(self):
        return [item.reason for item in self.items if isinstance(item, Rejection)]


@contextmanager
def live_run(settings, position=None, **options):
    run = Run(settings, position, until_end=False, **options)
    with closing(run):
        yield run


def run_to_end(settings, position=None):
    run = Run(settings, position, until_end=True)
    with closing(run):
        run.read_until(lambda: False)
        run.position = run.feed.position()
    return run
