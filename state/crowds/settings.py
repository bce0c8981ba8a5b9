"""Settings of the events flow."""

from dataclasses import dataclass


@dataclass(frozen=True)
class EventSettings:
    pass
