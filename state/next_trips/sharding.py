"""Routes that share buses must share a shard."""

from state.stage import shard_of
from state.timetable import Timetable

SHARDS = 16
# A small network needs no second core and learns soonest on one shard, beside its lines.
HOME_SHARD = 1
_SMALL_NETWORK_ROUTES = 32


def shards_by_route(timetable: Timetable) -> dict[str, int]:
    """Routes that blocks join go together. Any route left out belongs on `HOME_SHARD`."""
    groups: dict[str, list[str]] = {}
    route_of_block: dict[str, str] = {}
    for trip in timetable.trips.values():
        own = groups.setdefault(trip.route_id, [trip.route_id])
        if trip.block_id:
            other = groups[route_of_block.setdefault(trip.block_id, trip.route_id)]
            if other is not own:
                other += own
                groups |= dict.fromkeys(own, other)
    if len(groups) <= _SMALL_NETWORK_ROUTES:
        return {}
    return {route_id: shard_of(min(group)) % SHARDS for route_id, group in groups.items()}
