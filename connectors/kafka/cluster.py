"""Reaching the brokers, with errors that a user can act on."""

import os
import re
import time
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient
from confluent_kafka.cimpl import NewTopic

from connectors.kafka.settings import KafkaSettings
from state.errors import RidecastError

Client = TypeVar("Client")

CONNECT_S = 9.0
_VARIABLE = re.compile(r"\$\{(\w+)\}")
_SECRET_SETTING = re.compile(r"password|secret|passphrase|key\.pem|oauthbearer\.config")
_REFUSALS = (KafkaError._AUTHENTICATION, KafkaError._SSL, KafkaError.SASL_AUTHENTICATION_FAILED)
_BROKER_DEFAULT = -1


class Cluster:
    def __init__(self, settings: KafkaSettings) -> None:
        self.settings = settings
        self._secrets: list[str] = []
        self._overrides = {name: self._expand(name, value) for name, value in settings.client.items()}

    def client(self, make: Callable[[dict[str, Any]], Client], defaults: dict[str, Any]) -> Client:
        """A producer, consumer or admin client. The user's settings go over `defaults`."""
        # librdkafka would log the same fault many times a second; error callbacks report it once.
        shared = {"bootstrap.servers": self.settings.brokers, "client.id": "ridecast", "log_level": 0}
        try:
            return make(shared | {"reconnect.backoff.max.ms": 2_000} | defaults | self._overrides)
        except KafkaException as error:
            raise RidecastError(f"kafka.client: {self.explain(error.args[0])}") from None

    def explain(self, error: KafkaError) -> str:
        text = " ".join(error.str().split())
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return text

    def partitions(self, topics: Iterable[str], *, create: bool) -> dict[str, list[int]]:
        """Each topic's partitions. With `create`, a missing one is made if the settings allow."""
        topics, errors = list(dict.fromkeys(topics)), list[KafkaError]()
        admin = self.client(AdminClient, {"error_cb": errors.append})
        found = self._list(admin, errors)
        if missing := [topic for topic in topics if topic not in found]:
            if not (create and self.settings.create_topics):
                remedy = "create it, or set kafka.create_topics" if create else "has a flow run there yet?"
                raise RidecastError(f"{self.settings.brokers} has no topic {', '.join(missing)}; {remedy}")
            self._create(admin, missing)
            deadline = time.monotonic() + CONNECT_S
            while absent := [topic for topic in missing if not found.get(topic)]:
                if time.monotonic() > deadline:
                    raise RidecastError(
                        f"{self.settings.brokers}: topic {absent[0]} was created but is not ready"
                    )
                time.sleep(0.05)
                found = self._list(admin, errors)
        return {topic: found[topic] for topic in topics}

    def check_reachable(self) -> None:
        self.partitions([], create=False)

    def _list(self, admin: AdminClient, errors: list[KafkaError]) -> dict[str, list[int]]:
        brokers, deadline, wait_s = self.settings.brokers, time.monotonic() + CONNECT_S, 1.0
        while (left_s := deadline - time.monotonic()) > 0:
            try:
                listed = admin.list_topics(timeout=min(wait_s, left_s)).topics
                return {name: sorted(topic.partitions) for name, topic in listed.items() if not topic.error}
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

    def _create(self, admin: AdminClient, topics: list[str]) -> None:
        replicas = self.settings.replicas or _BROKER_DEFAULT
        wanted = [NewTopic(topic, self.settings.partitions, replicas) for topic in topics]
        for topic, result in admin.create_topics(wanted, request_timeout=CONNECT_S).items():
            try:
                result.result()
            except KafkaException as error:
                if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                    cause = self.explain(error.args[0])
                    raise RidecastError(f"topic {topic} is missing and cannot be created: {cause}") from None

    def _expand(self, name: str, value: str) -> str:
        is_secret = _SECRET_SETTING.search(name)
        if is_secret and not _VARIABLE.search(value):
            raise RidecastError(
                f"kafka.client.{name} is a secret: write ${{NAME}}, and set NAME in the environment"
            )

        def look_up(match: re.Match[str]) -> str:
            if not (found := os.environ.get(match[1])):
                raise RidecastError(
                    f"kafka.client.{name} needs the environment variable {match[1]}, which is not set"
                )
            if is_secret:
                self._secrets.append(found)
            return found

        return _VARIABLE.sub(look_up, value)
