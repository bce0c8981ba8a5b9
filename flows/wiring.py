"""The graph of stages that the chosen flows need."""

from collections.abc import Sequence
from typing import Literal

from state.context import Context
from state.stage import Stage

EVENTS: Literal["events"] = "events"
Upstream = type[Stage] | Literal["events"]


class Wiring:
    def __init__(self, context: Context) -> None:
        self.context = context
        self.upstreams: dict[type[Stage], list[Upstream]] = {}
        self._feeders: dict[type[Stage], list[Upstream]] = {}

    def stage(self, stage: type[Stage], *upstreams: Upstream, aside: Sequence[Upstream] = ()) -> type[Stage]:
        """Feed a stage from the ordered input (`EVENTS`) or from other stages.

        Flows that name the same stage share it. It gets those of their messages that its `routes` list.
        What comes from `aside` helps the stage, but is no reason to run the flow.
        """
        known = self.upstreams.setdefault(stage, [])
        known.extend(upstream for upstream in (*upstreams, *aside) if upstream not in known)
        self._feeders.setdefault(stage, []).extend(upstreams)
        return stage

    def events_taken(self) -> set[type]:
        """The types of event that can give these flows something to do."""
        inner = {upstream for upstreams in self.upstreams.values() for upstream in upstreams}
        reached = [stage for stage in self.upstreams if stage not in inner]
        for stage in reached:
            reached.extend(up for up in self._feeders[stage] if up != EVENTS and up not in reached)
        return {
            kind for stage in reached if EVENTS in self._feeders[stage] for kind in stage.routes(self.context)
        }
