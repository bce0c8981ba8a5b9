"""What every stage may read and none may change."""

from dataclasses import dataclass, field
from functools import cached_property

from state.calendar import Calendar
from state.network import Network
from state.settings import Settings

FLOW_NAMES = ("riders", "arrivals", "crowding", "demand", "events", "metro")


@dataclass(frozen=True)
class Context:
    """It is not stored in snapshots: a resumed stage sees the context of the new run."""

    settings: Settings = field(default_factory=Settings)
    network: Network = field(default_factory=Network)
    # The flows that were asked for. A stage that several flows share publishes only for these.
    flows: tuple[str, ...] = FLOW_NAMES

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(self.settings.timezone or self.network.timezone or "UTC", self.settings.holidays)
