"""Where stop visits come from: the feed, positions or taps. And where a tap's stop comes from."""

from flows.wiring import EVENTS, Upstream, Wiring
from state.fares.locator import TapLocator
from state.matching.register import RunRegister
from state.matching.stage import VehicleMatcher
from state.trajectories.stage import Trajectories


def reported_visits(wiring: Wiring) -> list[Upstream]:
    """The upstreams for the `StopVisit`s that owe nothing to taps, and for each vehicle's `Progress`."""
    return [EVENTS, wiring.stage(RunRegister, wiring.stage(VehicleMatcher, EVENTS), aside=[EVENTS])]


def taps(wiring: Wiring) -> list[Upstream]:
    """The upstreams for `Tap`s and `LocatedTap`s. Pass over a tap with no stop: it comes again."""
    return [EVENTS, wiring.stage(TapLocator, aside=reported_visits(wiring))]


def stop_visits(wiring: Wiring) -> list[Upstream]:
    """The upstreams of any stage that takes `StopVisit`s."""
    if not wiring.context.settings.trajectories.enabled:
        return reported_visits(wiring)
    return [*reported_visits(wiring), wiring.stage(Trajectories, *taps(wiring))]
