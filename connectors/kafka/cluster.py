"""Reaching the brokers, with errors that a user can act on."""

import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

from confluent_kafka import IsolationLevel, KafkaError, KafkaException, TopicCollection, TopicPartition
from confluent_kafka.admin import AdminClient, OffsetSpec  # type: ignore[attr-defined]
from confluent_kafka.cimpl import NewTopic

from connectors.kafka.environment import ClientSettings
from connectors.kafka.settings import KafkaSettings
from connectors.kafka.tokens import TokenSource
from state.errors import RidecastError

Client = TypeVar("Client")
Partition = tuple[str, int]

CONNECT_S = 9.0
_REFUSALS = (KafkaError._AUTHENTICATION, KafkaError._SSL, KafkaError.SASL_AUTHENTICATION_FAILED)
_BROKER_DEFAULT = -1


class TopicUnavailableError(RidecastError):
    """The brokers answer, but the topic is missing or denied."""


class Topic(NamedTuple):
    # A topic that is deleted and made again gets another. Empty before Kafka 2.8.
    id: str
    partitions: int


def partition_name(key: Partition) -> str:
    return f"{key[0]}[{key[1]}]"


def described_topic(answer: Future[Any]) -> Topic | None:
    """None if the brokers have no such topic."""
    try:
        about = answer.result()
    except KafkaException as error:
        if error.args[0].code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
            return None
        raise
    has_id = about.topic_id.get_most_significant_bits() or about.topic_id.get_least_significant_bits()
    return Topic(str(about.topic_id) if has_id else "", len(about.partitions))


class Cluster:
    def __init__(self, settings: KafkaSettings) -> None:
        self.settings = settings
        self._given = ClientSettings("kafka.client", settings.client)
        self._errors: list[KafkaError] = []
        self._shared: dict[str, Any] = {
            "bootstrap.servers": settings.brokers,
            "client.id": "ridecast",
            # librdkafka would log the same fault many times a second; error callbacks report it once.
            "log_level": 0,
            "reconnect.backoff.max.ms": 2_000,
        }
        if settings.token_callback:
            self._shared |= {
                "security.protocol": "SASL_SSL",
                "sasl.mechanism": "OAUTHBEARER",
                "oauth_cb": TokenSource(settings.token_callback),
            }

    def client(
        self,
        make: Callable[[dict[str, Any]], Client],
        defaults: dict[str, Any],
        fixed: dict[str, Any] | None = None,
    ) -> Client:
        """A producer, consumer or admin client. The user's settings go over `defaults`, but not `fixed`."""
        try:
            return make(self._shared | defaults | self._given.values | (fixed or {}))
        except KafkaException as error:
            raise RidecastError(f"kafka.client: {self.explain(error.args[0])}") from None

    def explain(self, error: KafkaError) -> str:
        return self._given.masked(error.str())

    def partitions(self, topics: Iterable[str], *, create: bool) -> dict[str, list[int]]:
        """Each topic's partitions. With `create`, a missing one is made if the settings allow."""
        topics = list(dict.fromkeys(topics))
        found = self._list()[1]
        if missing := [topic for topic in topics if topic not in found]:
            # The list leaves out what this user may not see. Asking by name tells the two apart.
            self.topics(missing)
            if not (create and self.settings.create_topics):
                remedy = "create it, or set kafka.create_topics" if create else "has a flow run there yet?"
                raise TopicUnavailableError(
                    f"{self.settings.brokers} has no topic {', '.join(missing)}; {remedy}"
                )
            self._create(missing)
            deadline = time.monotonic() + CONNECT_S
            while absent := [topic for topic in missing if not found.get(topic)]:
                if time.monotonic() > deadline:
                    raise RidecastError(
                        f"{self.settings.brokers}: topic {absent[0]} was created but is not ready"
                    )
                time.sleep(0.05)
                found = self._list()[1]
        return {topic: found[topic] for topic in topics}

    def check_reachable(self) -> None:
        self.partitions([], create=False)

    def cluster_id(self) -> str:
        return self._list()[0]

    def ask_topics(self, topics: Iterable[str]) -> dict[str, Future[Any]]:
        """Does not wait. Read each answer with `described_topic`."""
        return self._polled_admin().describe_topics(TopicCollection(list(topics)), request_timeout=CONNECT_S)

    def topics(self, topics: Iterable[str]) -> dict[str, Topic]:
        """Those of the topics that exist."""
        answers = self.ask_topics(topics)
        return {
            name: topic
            for name, answer in answers.items()
            if (topic := self._explained(f"topic {name}", described_topic, answer))
        }

    def ask_offsets(
        self, keys: Iterable[Partition], *, end: bool, committed: bool = False
    ) -> dict[Partition, Future[Any]]:
        """Does not wait. Each answer has the `offset` of the partition's first message, or of its end.

        With `committed`, a partition ends where its first open transaction begins.
        """
        level = IsolationLevel.READ_COMMITTED if committed else IsolationLevel.READ_UNCOMMITTED
        which: Any = OffsetSpec.latest if end else OffsetSpec.earliest
        wanted = {TopicPartition(*key): which() for key in keys}
        if not wanted:
            return {}
        answers = self._polled_admin().list_offsets(wanted, isolation_level=level, request_timeout=CONNECT_S)
        return {(place.topic, place.partition): answer for place, answer in answers.items()}

    def offsets(self, keys: Iterable[Partition], *, end: bool) -> dict[Partition, int]:
        keys, deadline = list(keys), time.monotonic() + CONNECT_S
        answers = self.ask_offsets(keys, end=end)
        # A partition that was just created has no leader for a moment.
        while any(answer.exception() for answer in answers.values()) and time.monotonic() < deadline:
            time.sleep(0.1)
            answers = self.ask_offsets(keys, end=end)
        return {key: self._explained(partition_name(key), Future.result, answers[key]).offset for key in keys}

    def unreadable(self, place: str, error: KafkaError) -> RidecastError:
        if error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
            return TopicUnavailableError(
                f"{self.settings.brokers} denies access to {place}; "
                "this user needs an ACL to read it, or to write it if it is an output"
            )
        return RidecastError(f"{self.settings.brokers}: cannot read {place}: {self.explain(error)}")

    def _explained(self, place: str, read: Callable[[Future[Any]], Any], answer: Future[Any]) -> Any:
        try:
            return read(answer)
        except KafkaException as error:
            raise self.unreadable(place, error.args[0]) from None

    @cached_property
    def _admin(self) -> AdminClient:
        return self.client(AdminClient, {"error_cb": self._errors.append, "allow.auto.create.topics": False})

    def _polled_admin(self) -> AdminClient:
        """Polling renews its token, and keeps connection errors from piling up."""
        self._admin.poll(0)
        self._errors.clear()
        return self._admin

    def _list(self) -> tuple[str, dict[str, list[int]]]:
        """The cluster's id, and each topic's partitions."""
        admin, errors = self._admin, self._errors
        brokers, deadline, wait_s = self.settings.brokers, time.monotonic() + CONNECT_S, 1.0
        while (left_s := deadline - time.monotonic()) > 0:
            try:
                listed = admin.list_topics(timeout=min(wait_s, left_s))
                topics = {name: sorted(t.partitions) for name, t in listed.topics.items() if not t.error}
                return listed.cluster_id or "", topics
            except KafkaException:
                admin.poll(0)
                wait_s *= 2
            for error in errors:
                if error.code() in _REFUSALS:
                    raise RidecastError(
                        f"{brokers} refused the connection: {self.explain(error)}; check kafka.client"
                    )
        causes = [error for error in errors if error.code() != KafkaError._ALL_BROKERS_DOWN]
        cause = self.explain(causes[-1]) if causes else "no answer"
        raise RidecastError(f"cannot reach Kafka at {brokers}: {cause}")

    def _create(self, topics: list[str]) -> None:
        replicas = self.settings.replicas or _BROKER_DEFAULT
        wanted = [NewTopic(topic, self.settings.partitions, replicas) for topic in topics]
        for topic, result in self._admin.create_topics(wanted, request_timeout=CONNECT_S).items():
            try:
                result.result()
            except KafkaException as error:
                if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                    cause = self.explain(error.args[0])
                    raise TopicUnavailableError(
                        f"topic {topic} is missing and cannot be created: {cause}"
                    ) from None
