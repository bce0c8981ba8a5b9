"""The graph of stages that the chosen flows need."""

from typing import Literal

from state.context import Context
from state.stage import Stage

EVENTS: Literal["events"] = "events"
Upstream = type[Stage] | Literal["events"]


class Wiring:
    def __init__(self, context: Context) -> None:
        self.context = context
        self.upstreams: dict[type[Stage], list[Upstream]] = {}

    def stage(self, stage: type[Stage], *upstreams: Upstream) -> type[Stage]:
        """Feed a stage from the ordered input (`EVENTS`) or from other stages.

        Flows that name the same stage share it. It gets those of their messages that its `routes` list.
        """
        known = self.upstreams.setdefault(stage, [])
        known.extend(upstream for upstream in upstreams if upstream not in known)
        return stage
