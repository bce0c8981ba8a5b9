"""Settings of the Kafka connection."""

from dataclasses import dataclass
from typing import Literal

from state.setting import setting


@dataclass(frozen=True)
class KafkaSettings:
    brokers: str = setting("", "HOST:PORT of one or more brokers, separated by commas.")
    prefix: str = setting("ridecast.", "Put before every topic's name.")
    topics: dict[str, str] = setting({}, "Full names for single topics, such as `taps: afc.validations`.")
    group: str = setting("ridecast", "The consumer group to which offsets are committed, for lag tools.")
    start: Literal["earliest", "latest"] = setting("earliest", "Where to start when no state says.")
    other_cluster: Literal["refuse", "earliest", "latest"] = setting(
        "refuse", "Where to start when the state has read from another cluster."
    )
    create_topics: bool = setting(True, "Create missing topics.")
    partitions: int = setting(4, "Partitions of a created topic.", low=1, high=1000)
    replicas: int | None = setting(None, "Replicas of a created topic. Default: the broker's.", low=1)
    idle_s: float = setting(
        1.0, "Wall time for which a partition with nothing to read holds the others back.", low=0, high=600
    )
    spread: bool = setting(
        True, "With several processes, each reads and writes its share. Otherwise only process 0 connects."
    )
    client: dict[str, str] = setting({}, "librdkafka settings. `${NAME}` reads the environment.")
    token_callback: str = setting("", "MODULE:FUNCTION that returns an OAUTHBEARER token and its expiry.")
    registry: dict[str, str] = setting(
        {}, "Settings of the Schema Registry client, such as `url`. `${NAME}` reads the environment."
    )

    def topic(self, name: str) -> str:
        return self.topics.get(name, self.prefix + name)
