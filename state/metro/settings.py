"""Settings of the metro flow."""

from dataclasses import dataclass


@dataclass(frozen=True)
class MetroSettings:
    pass
