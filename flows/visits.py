"""Where stop visits come from."""

from flows.wiring import EVENTS, Upstream, Wiring


def stop_visits(wiring: Wiring) -> list[Upstream]:
    """The upstreams of any stage that takes `StopVisit`s."""
    return [EVENTS]
