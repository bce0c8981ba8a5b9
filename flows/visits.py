"""Where stop visits come from: the feed, or else the taps."""

from flows.wiring import EVENTS, Upstream, Wiring
from state.trajectories.stage import Trajectories


def stop_visits(wiring: Wiring) -> list[Upstream]:
    """The upstreams of any stage that takes `StopVisit`s."""
    if not wiring.context.settings.trajectories.enabled:
        return [EVENTS]
    return [EVENTS, wiring.stage(Trajectories, EVENTS)]
