"""Reads every partition of some topics, and never passes over a message without saying so."""

import logging
import re
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, NamedTuple

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from connectors.kafka.cluster import Cluster, Partition, Topic, described_topic, partition_name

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
_LOOK_EVERY_S = 2.0
# After an unclean leader election. The client gives the place in its error's text alone.
_CUT_BACK_TO = re.compile(r"broker end offset is (\d+)")
_NO_SUCH_TOPIC = (
    KafkaError._UNKNOWN_TOPIC,
    KafkaError._UNKNOWN_PARTITION,
    KafkaError.UNKNOWN_TOPIC_OR_PART,
    KafkaError.UNKNOWN_TOPIC_ID,
)


class Drained(NamedTuple):
    """There is nothing more for now. Transaction markers can put `offset` past the last message."""

    offset: int


class Gap(NamedTuple):
    """The offsets from `first` up to `until` were deleted before they were read."""

    first: int
    until: int

    def describe(self) -> str:
        count, last = self.until - self.first, self.until - 1
        return f"the brokers deleted {count:,} unread messages, at offsets {self.first} to {last}"


class Opened(NamedTuple):
    """The partition is read from `offset`: it is new, or else what was read of it no longer holds."""

    offset: int
    is_restart: bool


class Replaced(NamedTuple):
    """The topic of this name is another one now. Its partitions are opened next."""

    id: str


News = tuple[Partition, Message | Drained | Gap | Opened | Replaced]


class TopicReader:
    """Starts each partition at its entry in `offsets`, which are of `topics` as given.

    It joins no group, so it needs no access to one. With `follow` it takes up partitions that are
    added and topics that are made again.
    """

    def __init__(
        self,
        cluster: Cluster,
        topics: dict[str, Topic],
        offsets: dict[Partition, int],
        on_outage: Callable[[], None],
        *,
        follow: bool,
    ) -> None:
        self._cluster, self._topics, self._offsets = cluster, dict(topics), dict(offsets)
        self._on_outage, self._follow = on_outage, follow
        # Topics that have been deleted and not made again.
        self.missing: set[str] = set()
        self._paused: set[Partition] = set()
        # Partitions whose offset the brokers refused, and the offset up to which their log is unchanged.
        self._out_of_range: dict[Partition, int] = {}
        self._asked: dict[str, Future[Any]] = {}
        self._looked_at = time.monotonic()
        self._is_commit_failing = False
        self._consumer = self._connect()

    def read(self, limit: int, wait_s: float = 0) -> list[News]:
        news: list[News] = []
        try:
            if self._out_of_range or (self._follow and self._topics_changed()):
                return self._reconnect()
            for message in self._consumer.consume(limit, wait_s):
                key, offset = (message.topic() or "", message.partition() or 0), message.offset() or 0
                if (error := message.error()) is None:
                    self._offsets[key] = offset + 1
                    news.append((key, message))
                elif error.code() == KafkaError._PARTITION_EOF:
                    self._offsets[key] = max(offset, self._offsets[key])
                    news.append((key, Drained(self._offsets[key])))
                else:
                    self._note(key, error)
        except KafkaException as error:
            raise self._cluster.unreadable(", ".join(self._topics), error.args[0]) from None
        return news

    def pause(self, key: Partition, paused: bool) -> None:
        if paused != (key in self._paused):
            self._paused ^= {key}
            if key[0] not in self.missing:
                (self._consumer.pause if paused else self._consumer.resume)([TopicPartition(*key)])

    def commit(self, offsets: dict[Partition, int]) -> None:
        """To the group, for lag tools. Closing waits for it."""
        places = [TopicPartition(*key, at) for key, at in offsets.items() if key[0] not in self.missing]
        try:
            if places:
                self._consumer.commit(offsets=places, asynchronous=True)
        except KafkaException as error:
            self._committed(error.args[0], places)

    def close(self) -> None:
        self._consumer.close()

    def _connect(self) -> Consumer:
        # The client wants a group's name even to read without one.
        own = {"group.id": self._cluster.settings.group, "error_cb": self._on_error}
        consumer = self._cluster.client(Consumer, _DEFAULTS | own | {"on_commit": self._committed}, _FIXED)
        keys = [key for key in self._offsets if key[0] not in self.missing]
        consumer.assign([TopicPartition(*key, self._offsets[key]) for key in keys])
        consumer.pause([TopicPartition(*key) for key in keys if key in self._paused])
        return consumer

    def _note(self, key: Partition, error: KafkaError) -> None:
        code = error.code()
        if code in (KafkaError._AUTO_OFFSET_RESET, KafkaError._LOG_TRUNCATION):
            cut = _CUT_BACK_TO.search(error.str())
            self._out_of_range[key] = int(cut[1]) if cut else 0
        elif code == KafkaError.GROUP_AUTHORIZATION_FAILED or (self._follow and code in _NO_SUCH_TOPIC):
            return
        elif error.fatal() or code == KafkaError.TOPIC_AUTHORIZATION_FAILED or code in _NO_SUCH_TOPIC:
            raise self._cluster.unreadable(partition_name(key), error)
        else:
            log.warning(self._cluster.explain(error), extra={"source": partition_name(key)})

    def _topics_changed(self) -> bool:
        """Asks every few seconds, and never waits for the answer."""
        if not self._asked and time.monotonic() - self._looked_at >= _LOOK_EVERY_S:
            self._asked = self._cluster.ask_topics(self._topics)
        if not self._asked or not all(answer.done() for answer in self._asked.values()):
            return False
        answers, self._asked, self._looked_at = self._asked, {}, time.monotonic()
        with suppress(KafkaException):
            return any(self._differs(name, described_topic(answer)) for name, answer in answers.items())
        return False

    def _differs(self, name: str, found: Topic | None) -> bool:
        if found is None or name in self.missing:
            return (found is None) != (name in self.missing)
        known = self._topics[name]
        return is_replaced(known.id, found) or found.partitions > known.partitions

    def _reconnect(self) -> list[News]:
        """A new consumer, so that nothing fetched under the old offsets is left in its queue."""
        found = self._cluster.topics(self._topics)
        deleted = self._topics.keys() - found.keys() - self.missing
        self.missing, self._asked = self._topics.keys() - found.keys(), {}
        if self.missing and not self._follow:
            raise self._cluster.unreadable(min(self.missing), KafkaError(KafkaError.UNKNOWN_TOPIC_OR_PART))
        for name in sorted(deleted):
            log.warning(f"topic {name} was deleted; waiting for it to be made again")
        news = [item for name, topic in found.items() for item in self._adopt(name, topic)]
        news += self._back_in_range(key for key in sorted(self._out_of_range) if key[0] in found)
        self._out_of_range.clear()
        self._consumer.close()
        self._consumer = self._connect()
        return news

    def _adopt(self, name: str, topic: Topic) -> list[News]:
        news: list[News] = []
        if is_replaced(self._topics[name].id, topic):
            warn_replaced(name)
            news.append(((name, 0), Replaced(topic.id)))
            stale = {key for key in self._offsets if key[0] == name}
            self._offsets = {key: offset for key, offset in self._offsets.items() if key not in stale}
            self._paused -= stale
            self._out_of_range = {key: at for key, at in self._out_of_range.items() if key not in stale}
        elif topic.partitions <= self._topics[name].partitions:
            return []
        else:
            log.info(f"topic {name} has {topic.partitions} partitions now; reading the new ones too")
        self._topics[name] = topic
        for key in partitions_of({name: topic}):
            if key not in self._offsets:
                self._offsets[key] = 0
                news.append((key, Opened(0, is_restart=False)))
        return news

    def _back_in_range(self, strays: Iterable[Partition]) -> list[News]:
        news: list[News] = []
        for key, first in self._cluster.offsets(strays, end=False).items():
            name, offset = partition_name(key), self._offsets[key]
            self._offsets[key] = start = max(first, self._out_of_range[key])
            if offset < first:
                gap = Gap(offset, first)
                log.warning(f"{gap.describe()}; lengthen the topic's retention", extra={"source": name})
                news.append((key, gap))
            elif offset > start:
                log.warning(
                    f"{name} no longer holds what was read up to offset {offset}, so it was made again or "
                    f"the brokers lost messages; reading it from offset {start}"
                )
                self._paused.discard(key)
                news.append((key, Opened(start, is_restart=True)))
        return news

    def _committed(self, error: KafkaError | None, _: list[TopicPartition]) -> None:
        if error and not self._is_commit_failing:
            group, cause = self._cluster.settings.group, self._cluster.explain(error)
            log.warning(f"offsets were not committed to group {group}, so lag tools are misled: {cause}")
        self._is_commit_failing = error is not None

    def _on_error(self, error: KafkaError) -> None:
        if error.code() == KafkaError._ALL_BROKERS_DOWN:
            self._on_outage()


def partitions_of(topics: dict[str, Topic]) -> list[Partition]:
    return [(name, number) for name, topic in topics.items() for number in range(topic.partitions)]


def is_replaced(known_id: str, topic: Topic) -> bool:
    return bool(known_id and topic.id) and known_id != topic.id


def warn_replaced(name: str) -> None:
    log.warning(
        f"topic {name} was deleted and made again; reading it from its start. "
        "Whatever the old one held unread is gone"
    )
