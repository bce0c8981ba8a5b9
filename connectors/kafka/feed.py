"""The input topics as one feed, aligned in event time."""

import logging
import math
import time
from collections.abc import Sequence
from typing import Any

from connectors.kafka.alignment import Aligner
from connectors.kafka.cluster import Cluster, Partition, partition_name
from connectors.kafka.consumer import Drained, PartitionConsumer
from connectors.kafka.decoding import Decoded, DecodingConsumer
from connectors.kafka.ends import PartitionEnds
from connectors.kafka.framing import RegistryAwayError, ValueDecoder
from connectors.kafka.inputs import input_topics
from connectors.kafka.lanes import Lane
from connectors.kafka.reader import Gap, Opened, Replaced, TopicReader
from connectors.kafka.rejections import RejectionWatch
from connectors.kafka.resuming import is_other_cluster, starting_offsets
from connectors.kafka.rounds import RoundConsumer, message_count
from connectors.kafka.settings import KafkaSettings
from connectors.kafka.watch import BrokerWatch
from connectors.progress import Progress
from connectors.reading import Reading
from connectors.source import Positions
from state.errors import RidecastError
from state.events import Rejection, Row
from state.settings import OrderingSettings

log = logging.getLogger("ridecast")

# Messages held for alignment, over all partitions. A partition past its share is paused.
_WAITING_MESSAGES = 200_000
_SMALLEST_SHARE = 1_000
_COMMIT_EVERY_S = 5.0
_MEASURE_EVERY_S = 1.0
_ENDS_IN_A_CLUSTER_S = 0.5
_FRAMES_STOCKED = 8
# After an outage partitions come back one by one, so none is taken for idle until this has passed.
_SETTLING_S = 10.0
# Long enough for a probe to see it. The counter keeps it after that.
_UNHEALTHY_AFTER_LOSS_S = 60.0


class KafkaFeed:
    """Delivery: the offsets in the snapshot are the truth. Those committed to the group are for lag tools.

    With `progress.errands`, other processes fetch and decode, hashing with `card_key`, and this one aligns.
    """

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
        card_key: bytes = b"",
    ) -> None:
        self._cluster = cluster = Cluster(settings)
        self._progress, self._until_end = progress, until_end
        self._kinds, left_out = input_topics(cluster)
        for reason in left_out:
            log.warning(reason)
        decoder = ValueDecoder(settings, reading)
        self._rejections = RejectionWatch(progress)
        self._cluster_id, stored = cluster.cluster_id(), positions.get(self.name, {})
        topics = cluster.topics(self._kinds)
        offsets = starting_offsets(cluster, self._cluster_id, topics, stored, progress)
        # Topics that this run does not read keep their place, in case a later one does.
        kept = {} if is_other_cluster(stored, self._cluster_id) else stored
        self._unused_offsets = {k: at for k, at in kept.get("offsets", {}).items() if k[0] not in topics}
        self._topic_ids = kept.get("topic_ids", {}) | {name: topic.id for name, topic in topics.items()}
        self._aligner = Aligner(
            settings.idle_s, ordering.reorder_window_s, ordering.max_jump_s, stored.get("deferred", [])
        )
        self._lanes: dict[Partition, Lane] = {}
        for key, offset in offsets.items():
            self._open(key, offset)
        self._started_ms = time.time() * 1000
        self._ends_at_start = cluster.offsets(offsets, end=True)
        self._ends = PartitionEnds(
            cluster, self._ends_at_start, _ENDS_IN_A_CLUSTER_S if progress.errands else _MEASURE_EVERY_S
        )
        self._committed: dict[Partition, int] = {}
        self._committed_at = time.monotonic()
        self._measured_at = self._resumed_at = self._lost_at = -math.inf
        self._watch = BrokerWatch(cluster, next(iter(self._kinds)), progress)
        own = PartitionConsumer(cluster, self._watch.lost)
        self._consumer: RoundConsumer | DecodingConsumer = (
            RoundConsumer(progress.errands, card_key, self._kinds, own, progress)
            if progress.errands
            else DecodingConsumer(own, decoder, self._kinds)
        )
        self._is_spread, self._is_stocked = progress.errands is not None, False
        self._reader = TopicReader[Decoded](cluster, topics, offsets, self._consumer, follow=not until_end)
        self._watch.start()

    def read(self, limit: int) -> Sequence[Row] | None:
        news, now = self._reader.read(0 if self._is_stocked else limit), time.monotonic()
        for key, item in news:
            if isinstance(item, (Opened, Replaced)):
                self._rearrange(key, item)
            elif not (lane := self._lanes[key]).is_finished:
                self._receive(key, lane, item, now)
        if (outage := self._consumer.registry_outage) and self._until_end:
            raise RegistryAwayError(outage)
        self._progress.set_problem("registry unreachable", outage and f"{outage}; waiting for it")
        heard_at = self._check_ends(now)
        self._throttle()
        if now - self._measured_at >= _MEASURE_EVERY_S:
            self._keep_house(now)
        # Nothing may fail after this, or a snapshot would count rows that were never handed on.
        is_settled = self._has_settled(now, bool(news)) and not outage
        rows = self._aligner.take(limit, now, trust_drained=is_settled, heard_at=heard_at)
        if rows:
            self._rejections.passed(rows)
        self._progress.has_backlog = max(message_count(news), len(rows)) >= limit // 2
        waiting = sum(lane.waiting for lane in self._lanes.values())
        # Several readers fetch more in a round than one frame takes.
        self._is_stocked = self._is_spread and len(rows) >= limit and waiting > _FRAMES_STOCKED * limit
        done = not waiting and all(lane.is_finished for lane in self._lanes.values())
        return None if done and not rows else rows

    def position(self) -> dict[str, Any]:
        return {
            "cluster_id": self._cluster_id,
            "topic_ids": dict(self._topic_ids),
            "offsets": self._unused_offsets | self._offsets(),
            "deferred": self._aligner.deferred,
        }

    def close(self) -> None:
        self._watch.close()
        if self._progress.brokers_reachable:
            self._reader.commit(self._offsets())
        self._reader.close()

    def _open(self, key: Partition, offset: int) -> None:
        self._lanes[key] = lane = Lane(offset)
        self._aligner.lanes.append(lane)

    def _receive(self, key: Partition, lane: Lane, item: Decoded | Drained | Gap, now: float) -> None:
        source = partition_name(key)
        if isinstance(item, Drained):
            lane.is_drained, lane.is_finished, lane.fetched_until = True, self._until_end, item.offset
        elif isinstance(item, Gap):
            # One record in `rejected` stands for them all, and outlives the log and the metrics.
            self._aligner.add(lane, item.first, [(Rejection(item.describe(), ""), source, item.first)], now)
            lane.fetched_until, self._lost_at = item.until, now
            self._progress.lost[key] += item.until - item.first
            self._progress.problems["messages lost"] = f"{source}: {item.describe()}"
        else:
            if self._until_end and (count := self._count_before_end(key, item)) < len(item.offsets):
                lane.is_finished, item = True, item.first(count)
            self._progress.rows_read += len(item.offsets)
            if len(item.offsets):
                self._aligner.add_many(lane, item.offsets, item.rows, item.others, now)

    def _count_before_end(self, key: Partition, messages: Decoded) -> int:
        # Some brokers give too low an end, so a message past it must also be newer than this run.
        is_past = (messages.offsets >= self._ends_at_start.get(key, 0)) & (messages.stamps > self._started_ms)
        return int(is_past.argmax()) if is_past.any() else len(is_past)

    def _rearrange(self, key: Partition, change: Opened | Replaced) -> None:
        topic = key[0]
        if isinstance(change, Replaced):
            if is_other_cluster({"cluster_id": self._cluster_id}, self._cluster.cluster_id()):
                raise RidecastError(
                    f"{self._cluster.settings.brokers} has become another cluster; check the address, "
                    "or set kafka.other_cluster and run again"
                )
            self._topic_ids[topic] = change.id
            stale = [other for other in self._lanes if other[0] == topic]
        else:
            stale = [key] if change.is_restart else []
        for other in stale:
            self._aligner.remove(self._lanes.pop(other))
        if stale:
            self._progress.restarts[topic] += 1
            self._ends.forget(stale)
        if isinstance(change, Opened):
            self._open(key, change.offset)

    def _throttle(self) -> None:
        share = max(_SMALLEST_SHARE, _WAITING_MESSAGES // len(self._lanes))
        for key, lane in self._lanes.items():
            if key[0] in self._reader.missing:
                lane.is_drained = True
            elif lane.waiting > share or lane.is_finished:
                lane.is_drained = lane.is_drained and lane.is_finished
                self._reader.pause(key, True)
            elif lane.waiting < share // 2:
                self._reader.pause(key, False)

    def _keep_house(self, now: float) -> None:
        progress, self._measured_at = self._progress, now
        progress.lag = {
            key: lane.waiting + max(self._ends.offsets.get(key, 0) - lane.fetched_until, 0)
            for key, lane in self._lanes.items()
        }
        self._rejections.judge(now)
        if gone := ", ".join(sorted(self._reader.missing)):
            progress.problems["topic missing"] = f"{gone} was deleted"
        else:
            progress.problems.pop("topic missing", None)
        if now - self._lost_at > _UNHEALTHY_AFTER_LOSS_S:
            progress.problems.pop("messages lost", None)
        if progress.brokers_reachable and now - self._committed_at >= _COMMIT_EVERY_S:
            self._committed_at = now
            if (offsets := self._offsets()) != self._committed:
                self._committed = offsets
                self._reader.commit(offsets)

    def _check_ends(self, now: float) -> float:
        """Gives the time at which the partitions that seem drained were known to be."""
        ends, missing = self._ends, self._reader.missing
        if ends.refresh((key for key in self._lanes if key[0] not in missing), now) and self._is_spread:
            # A host that is cut off from the brokers is slow to notice. Its messages must not come late.
            for key, lane in self._lanes.items():
                lane.is_drained &= lane.is_finished or ends.offsets.get(key, 0) <= lane.fetched_until
        return min(self._consumer.heard_at, ends.as_of) if isinstance(self._consumer, RoundConsumer) else now

    def _offsets(self) -> dict[Partition, int]:
        return {key: lane.next_offset for key, lane in self._lanes.items()}

    def _has_settled(self, now: float, has_messages: bool) -> bool:
        back_at = self._watch.back_at
        # Brokers answer before they serve, so the first messages after an outage restart the wait.
        if has_messages and self._resumed_at < back_at <= now < back_at + _SETTLING_S:
            self._resumed_at = now
        return now >= max(back_at, self._resumed_at) + _SETTLING_S
