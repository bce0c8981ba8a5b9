"""Where to start reading, given what a state folder remembers."""

import logging
from typing import Any

from connectors.kafka.cluster import Cluster, Partition, Topic
from connectors.kafka.reader import is_replaced, partitions_of, warn_replaced
from connectors.progress import Progress
from state.errors import RidecastError

log = logging.getLogger("ridecast")


def starting_offsets(
    cluster: Cluster, cluster_id: str, topics: dict[str, Topic], stored: dict[str, Any], progress: Progress
) -> dict[Partition, int]:
    """`stored` is a feed's position. One from release 0.1 has offsets but no ids."""
    settings, keys = cluster.settings, partitions_of(topics)
    offsets, ids, start = stored.get("offsets", {}), stored.get("topic_ids", {}), settings.start
    if is_other_cluster(stored, cluster_id):
        if settings.other_cluster == "refuse":
            raise RidecastError(
                f"{settings.brokers} is cluster {cluster_id}, but the state has read from cluster "
                f"{stored['cluster_id']}, so its offsets mean nothing here; check the address, "
                "or set kafka.other_cluster to earliest or latest"
            )
        offsets, ids, start = {}, {}, settings.other_cluster
        log.warning(f"{settings.brokers} is another cluster than before; starting at its {start} messages")
        progress.restarts.update(topics.keys())
    elif stored and "topic_ids" not in stored:
        # Release 0.1 kept no offset for a partition that was still empty.
        start = "earliest"
    replaced = [name for name, topic in topics.items() if is_replaced(ids.get(name, ""), topic)]
    for name in replaced:
        warn_replaced(name)
        progress.restarts[name] += 1
    # All that a partition added to a known topic has ever held is unread.
    known = {
        key: 0 if key[0] in replaced else offsets.get(key, 0)
        for key in keys
        if key[0] in ids or key in offsets
    }
    unknown = [key for key in keys if key not in known]
    chosen = cluster.offsets(unknown, end=start == "latest")
    if start == "latest":
        skipped = sum(chosen.values()) - sum(cluster.offsets(unknown, end=False).values())
        if skipped > 0:
            log.info(f"starting at the latest messages, after about {skipped:,} earlier ones")
    return {key: known[key] if key in known else chosen[key] for key in keys}


def is_other_cluster(stored: dict[str, Any], cluster_id: str) -> bool:
    return bool(cluster_id) and stored.get("cluster_id", "") not in ("", cluster_id)
