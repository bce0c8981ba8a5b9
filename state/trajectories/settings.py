"""Settings of stop visits rebuilt from taps."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TrajectorySettings:
    pass
