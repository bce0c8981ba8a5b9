"""The input topics as one feed, aligned in event time."""

import logging
import math
import time
from contextlib import suppress
from typing import Any

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, KafkaException, Message, TopicPartition

from connectors.kafka.alignment import Aligner, Lane
from connectors.kafka.cluster import CONNECT_S, Cluster
from connectors.kafka.settings import KafkaSettings
from connectors.kafka.watch import BrokerWatch
from connectors.messages import MessageDecoder
from connectors.progress import Progress
from connectors.reading import Reading
from connectors.source import Positions
from state.errors import RidecastError
from state.events import KINDS, Row
from state.settings import OrderingSettings

log = logging.getLogger("ridecast")

CONSUMER = {
    "enable.auto.commit": False,
    "enable.auto.offset.store": False,
    "enable.partition.eof": True,
    "auto.offset.reset": "earliest",
    "fetch.wait.max.ms": 200,
    "fetch.queue.backoff.ms": 20,
    "queued.max.messages.kbytes": 16_384,
}
# Messages held for alignment, over all partitions. A partition past its share is paused.
_WAITING_MESSAGES = 200_000
_SMALLEST_SHARE = 1_000
_COMMIT_EVERY_S = 5.0
_LOOK_FOR_PARTITIONS_EVERY_S = 60.0
# After an outage partitions come back one by one, so none is taken for idle until this has passed.
_SETTLING_S = 10.0
_FATAL = (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError._UNKNOWN_TOPIC, KafkaError._UNKNOWN_PARTITION)

Partition = tuple[str, int]


class KafkaFeed:
    """Delivery: the offsets in the snapshot are the truth. Those committed to the group are for lag tools."""

    name = "kafka"
    is_live = True

    def __init__(
        self,
        settings: KafkaSettings,
        ordering: OrderingSettings,
        reading: Reading,
        progress: Progress,
        positions: Positions,
        *,
        until_end: bool,
    ) -> None:
        self._cluster, self._progress, self._until_end = Cluster(settings), progress, until_end
        self._kinds = {settings.topic(kind): kind for kind in KINDS.values()}
        self._decoder = MessageDecoder(reading)
        stored = positions.get(self.name, {"offsets": {}, "deferred": []})
        self._stored_offsets: dict[Partition, int] = stored["offsets"]
        self._aligner = Aligner(
            settings.idle_s, ordering.reorder_window_s, ordering.max_jump_s, stored["deferred"]
        )
        self._lanes: dict[Partition, Lane] = {}
        self._ends: dict[Partition, int] = {}
        self._paused: set[Partition] = set()
        self._started_ms = time.time() * 1000
        self._committed: dict[Partition, int] = {}
        self._committed_at = self._listed_at = time.monotonic()
        self._resumed_at = -math.inf
        self._watch = BrokerWatch(self._cluster, next(iter(self._kinds)), progress)
        options = CONSUMER | {"group.id": settings.group, "error_cb": self._on_error}
        self._consumer = self._cluster.client(Consumer, options)
        self._assign(self._cluster.partitions(self._kinds, create=True), settings.start == "latest")
        self._watch.start()

    def read(self, limit: int) -> list[Row] | None:
        try:
            messages = self._consumer.consume(limit, 0)
            now = time.monotonic()
            for message in messages:
                self._receive(message, now)
            rows = self._aligner.take(limit, now, trust_drained=self._has_settled(now, bool(messages)))
            self._throttle()
            if now - self._committed_at >= _COMMIT_EVERY_S:
                self._keep_house(now)
        except KafkaException as error:
            raise RidecastError(
                f"{self._cluster.settings.brokers}: {self._cluster.explain(error.args[0])}"
            ) from None
        self._progress.has_backlog = max(len(messages), len(rows)) >= limit // 2
        done = all(lane.is_finished and not lane.waiting for lane in self._lanes.values())
        return None if done and not rows else rows

    def position(self) -> dict[str, Any]:
        return {"offsets": self._stored_offsets | self._offsets(), "deferred": self._aligner.deferred}

    def close(self) -> None:
        self._watch.close()
        if self._progress.brokers_reachable:
            self._commit(wait=True)
        self._consumer.close()

    def _assign(self, topics: dict[str, list[int]], from_end: bool = False) -> None:
        added = []
        for key in [(topic, n) for topic, numbers in topics.items() for n in numbers]:
            if key in self._lanes:
                continue
            first, self._ends[key] = self._range(key)
            start = self._stored_offsets.get(key, self._ends[key] if from_end else None)
            if start is not None and start < first:
                log.warning(
                    "the broker deleted unread messages", extra={"source": _name(key), "lost": first - start}
                )
            self._lanes[key] = lane = Lane(start)
            self._aligner.lanes.append(lane)
            added.append(TopicPartition(*key, OFFSET_BEGINNING if start is None else start))
        if added:
            self._consumer.incremental_assign(added)

    def _range(self, key: Partition) -> tuple[int, int]:
        deadline = time.monotonic() + CONNECT_S
        while True:
            try:
                return self._consumer.get_watermark_offsets(TopicPartition(*key), timeout=CONNECT_S)
            except KafkaException as error:
                # A topic that was just created has no leader for a moment.
                if time.monotonic() > deadline:
                    raise RidecastError(
                        f"cannot read {_name(key)}: {self._cluster.explain(error.args[0])}"
                    ) from None
                time.sleep(0.1)

    def _receive(self, message: Message, now: float) -> None:
        key = (message.topic() or "", message.partition() or 0)
        lane, error, offset = self._lanes.get(key), message.error(), message.offset() or 0
        if error and error.code() != KafkaError._PARTITION_EOF:
            if error.fatal() or error.code() in _FATAL:
                raise RidecastError(f"cannot read {_name(key)}: {self._cluster.explain(error)}")
            log.warning(self._cluster.explain(error), extra={"source": _name(key)})
            return
        if lane is None or lane.is_finished:
            return
        if error:
            lane.is_drained, lane.is_finished = True, self._until_end
        elif self._until_end and offset >= self._ends[key] and message.timestamp()[1] > self._started_ms:
            # Some brokers give too low an end, so the message must also be newer than this run.
            lane.is_finished = True
        else:
            source, decoded = _name(key), self._decoder.decode(message.value(), self._kinds[key[0]])
            self._aligner.add(lane, offset, [(item, source, offset) for item in decoded], now)
            self._progress.rows_read += 1

    def _throttle(self) -> None:
        share = max(_SMALLEST_SHARE, _WAITING_MESSAGES // len(self._lanes))
        for key, lane in self._lanes.items():
            if key not in self._paused and (len(lane.waiting) > share or lane.is_finished):
                self._paused.add(key)
                lane.is_drained = lane.is_drained and lane.is_finished
                self._consumer.pause([TopicPartition(*key)])
            elif key in self._paused and len(lane.waiting) < share // 2 and not lane.is_finished:
                self._paused.remove(key)
                self._consumer.resume([TopicPartition(*key)])

    def _keep_house(self, now: float) -> None:
        self._committed_at = now
        lag = {}
        for key, lane in self._lanes.items():
            end = max(self._consumer.get_watermark_offsets(TopicPartition(*key), cached=True)[1], 0)
            lag[key] = max(end - (lane.next_offset or 0), len(lane.waiting)) if end else 0
        self._progress.lag = lag
        if not self._progress.brokers_reachable:
            return
        self._commit(wait=False)
        if not self._until_end and now - self._listed_at >= _LOOK_FOR_PARTITIONS_EVERY_S:
            self._listed_at = now
            with suppress(KafkaException):
                listed = {t: self._consumer.list_topics(t, timeout=0.5).topics[t] for t in self._kinds}
                self._assign({topic: sorted(about.partitions) for topic, about in listed.items()})

    def _offsets(self) -> dict[Partition, int]:
        return {key: lane.next_offset for key, lane in self._lanes.items() if lane.next_offset is not None}

    def _commit(self, *, wait: bool) -> None:
        offsets = self._offsets()
        if offsets and (wait or offsets != self._committed):
            self._committed = offsets
            partitions = [TopicPartition(*key, offset) for key, offset in offsets.items()]
            try:
                if wait:
                    self._consumer.commit(offsets=partitions, asynchronous=False)
                else:
                    self._consumer.commit(offsets=partitions, asynchronous=True)
            except KafkaException as error:
                log.warning(
                    "offsets were not committed", extra={"cause": self._cluster.explain(error.args[0])}
                )

    def _on_error(self, error: KafkaError) -> None:
        if error.code() == KafkaError._ALL_BROKERS_DOWN:
            self._watch.lost()

    def _has_settled(self, now: float, has_messages: bool) -> bool:
        back_at = self._watch.back_at
        # Brokers answer before they serve, so the first messages after an outage restart the wait.
        if has_messages and self._resumed_at < back_at <= now < back_at + _SETTLING_S:
            self._resumed_at = now
        return now >= max(back_at, self._resumed_at) + _SETTLING_S


def _name(key: Partition) -> str:
    return f"{key[0]}[{key[1]}]"
