"""Which input topics a run reads."""

from connectors.kafka.cluster import Cluster, TopicUnavailableError
from state.events import KINDS

# A deployment may lack the others, and the right to create them, as release 0.1 had only these.
REQUIRED_KINDS = ("taps", "stop_visits", "trip_updates", "pickups")


def input_topics(cluster: Cluster) -> tuple[dict[str, str], list[str]]:
    """Each topic's kind, and why any is left out. Missing ones are created if the settings allow."""
    name_of, reasons = cluster.settings.topic, []
    kinds = {name_of(kind): kind for kind in REQUIRED_KINDS}
    cluster.partitions(kinds, create=True)
    for kind in [kind for kind in KINDS.values() if kind not in REQUIRED_KINDS]:
        try:
            cluster.partitions([name_of(kind)], create=True)
            kinds[name_of(kind)] = kind
        except TopicUnavailableError as fault:
            reasons.append(f"this run reads no {kind} messages: {fault}")
    return kinds, reasons
