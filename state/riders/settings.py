"""Settings of the riders flow."""

from dataclasses import dataclass


@dataclass(frozen=True)
class RiderSettings:
    pass
