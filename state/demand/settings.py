"""Settings of the demand flow."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DemandSettings:
    pass
