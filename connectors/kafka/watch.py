"""Whether the brokers answer."""

import logging
import math
import threading
import time

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from connectors.kafka.cluster import Cluster
from connectors.progress import Progress

log = logging.getLogger("ridecast")

_ASK_EVERY_S = 2.0
_ANSWER_S = 3.0
_MISSES_IN_AN_OUTAGE = 3


class BrokerWatch:
    """Asks from its own thread, as an outage blocks the dataflow's thread in a write.

    Only an answer ends an outage. A message proves nothing: it may have been fetched before.
    """

    def __init__(self, cluster: Cluster, topic: str, progress: Progress) -> None:
        # When the last outage ended, by the monotonic clock; infinite during one.
        self.back_at = -math.inf
        self._topic, self._progress = topic, progress
        self._admin = cluster.client(AdminClient, {"allow.auto.create.topics": False})
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._keep_asking, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._closed.set()
        self._thread.join()

    def lost(self) -> None:
        with self._lock:
            if self._progress.brokers_reachable:
                self._progress.brokers_reachable, self.back_at = False, math.inf
                log.warning("the brokers cannot be reached; waiting for them")

    def _answered(self) -> None:
        with self._lock:
            if not self._progress.brokers_reachable:
                self._progress.brokers_reachable, self.back_at = True, time.monotonic()
                log.info("the brokers are back")

    def _keep_asking(self) -> None:
        misses = 0
        while not self._closed.wait(_ASK_EVERY_S):
            try:
                # Unread connection errors would pile up.
                self._admin.poll(0)
                self._admin.list_topics(self._topic, timeout=_ANSWER_S)
            except KafkaException:
                misses += 1
                if misses >= _MISSES_IN_AN_OUTAGE:
                    self.lost()
            else:
                misses = 0
                self._answered()
