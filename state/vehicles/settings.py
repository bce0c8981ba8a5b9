"""Settings of the arrivals and crowding flows."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ArrivalSettings:
    pass


@dataclass(frozen=True)
class BunchingSettings:
    pass


@dataclass(frozen=True)
class CrowdingSettings:
    pass
