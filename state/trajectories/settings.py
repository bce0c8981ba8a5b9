"""Settings of stop visits rebuilt from taps."""

from dataclasses import dataclass

from state.setting import setting


@dataclass(frozen=True)
class TrajectorySettings:
    enabled: bool = setting(True, "Rebuild stop visits from taps for buses that report none of their own.")
    quiet_s: float = setting(
        15.0, "A visit is complete once nobody has tapped on at the stop for this long.", low=1, high=300
    )
    run_gap_s: float = setting(
        1200.0, "Without a trip id, a bus with no tap for this long starts a new run.", low=120, high=7200
    )
