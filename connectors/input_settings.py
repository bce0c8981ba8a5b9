"""Settings that say how input is read."""

from dataclasses import dataclass


@dataclass(frozen=True)
class InputSettings:
    pass
