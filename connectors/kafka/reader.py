"""Reads every partition of some topics, and never passes over a message without saying so."""

import logging
import re
import time
from collections.abc import Iterable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, Generic, NamedTuple

from confluent_kafka import KafkaError, KafkaException

from connectors.kafka.cluster import Cluster, Partition, Topic, described_topic, partition_name
from connectors.kafka.consumer import Consuming, Drained, Fetched, FetchFault

log = logging.getLogger("ridecast")

_LOOK_EVERY_S = 2.0
# After an unclean leader election. The client gives the place in its error's text alone.
_CUT_BACK_TO = re.compile(r"broker end offset is (\d+)")
_NO_SUCH_TOPIC = (
    KafkaError._UNKNOWN_TOPIC,
    KafkaError._UNKNOWN_PARTITION,
    KafkaError.UNKNOWN_TOPIC_OR_PART,
    KafkaError.UNKNOWN_TOPIC_ID,
)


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


Change = Gap | Opened | Replaced
Changes = list[tuple[Partition, Change]]


class TopicReader(Generic[Fetched]):
    """Starts each partition at its entry in `offsets`, which are of `topics` as given.

    With `follow` it takes up partitions that are added and topics that are made again.
    """

    def __init__(
        self,
        cluster: Cluster,
        topics: dict[str, Topic],
        offsets: dict[Partition, int],
        consumer: Consuming[Fetched],
        *,
        follow: bool,
    ) -> None:
        self._cluster, self._topics, self._offsets = cluster, dict(topics), dict(offsets)
        self._consumer, self._follow = consumer, follow
        # Topics that have been deleted and not made again.
        self.missing: set[str] = set()
        self._paused: set[Partition] = set()
        # Partitions whose offset the brokers refused, and the offset up to which their log is unchanged.
        self._out_of_range: dict[Partition, int] = {}
        self._asked: dict[str, Future[Any]] = {}
        self._looked_at = time.monotonic()
        consumer.assign(dict(offsets), self._paused)

    def read(self, limit: int, wait_s: float = 0) -> list[tuple[Partition, Fetched | Drained | Change]]:
        try:
            if self._out_of_range or (self._follow and self._topics_changed()):
                return [*self._reconnect()]
        except KafkaException as error:
            raise self._cluster.unreadable(", ".join(self._topics), error.args[0]) from None
        news: list[tuple[Partition, Fetched | Drained | Change]] = []
        for key, item in self._consumer.consume(limit, wait_s):
            if isinstance(item, FetchFault):
                self._note(key, item)
            elif isinstance(item, Drained):
                self._offsets[key] = max(item.offset, self._offsets[key])
                news.append((key, Drained(self._offsets[key])))
            else:
                self._offsets[key] = item.until
                news.append((key, item))
        return news

    def pause(self, key: Partition, paused: bool) -> None:
        if paused != (key in self._paused):
            self._paused ^= {key}
            if key[0] not in self.missing:
                self._consumer.pause(key, paused)

    def commit(self, offsets: dict[Partition, int]) -> None:
        self._consumer.commit(self._present(offsets))

    def close(self) -> None:
        self._consumer.close()

    def _present(self, offsets: dict[Partition, int]) -> dict[Partition, int]:
        return {key: offset for key, offset in offsets.items() if key[0] not in self.missing}

    def _note(self, key: Partition, fault: FetchFault) -> None:
        code = fault.code
        if code in (KafkaError._AUTO_OFFSET_RESET, KafkaError._LOG_TRUNCATION):
            cut = _CUT_BACK_TO.search(fault.text)
            self._out_of_range[key] = int(cut[1]) if cut else 0
        elif code == KafkaError.GROUP_AUTHORIZATION_FAILED or (self._follow and code in _NO_SUCH_TOPIC):
            return
        elif fault.is_fatal or code == KafkaError.TOPIC_AUTHORIZATION_FAILED or code in _NO_SUCH_TOPIC:
            raise self._cluster.unreadable(partition_name(key), KafkaError(code, fault.text))
        else:
            log.warning(fault.text, extra={"source": partition_name(key)})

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

    def _reconnect(self) -> Changes:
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
        self._consumer.assign(self._present(self._offsets), self._paused)
        return news

    def _adopt(self, name: str, topic: Topic) -> Changes:
        news: Changes = []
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

    def _back_in_range(self, strays: Iterable[Partition]) -> Changes:
        news: Changes = []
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


def partitions_of(topics: dict[str, Topic]) -> list[Partition]:
    return [(name, number) for name, topic in topics.items() for number in range(topic.partitions)]


def is_replaced(known_id: str, topic: Topic) -> bool:
    return bool(known_id and topic.id) and known_id != topic.id


def warn_replaced(name: str) -> None:
    log.warning(
        f"topic {name} was deleted and made again; reading it from its start. "
        "Whatever the old one held unread is gone"
    )
