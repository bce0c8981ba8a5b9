"""Settings for taps with no stop, and for fares with no tap-off."""

from dataclasses import dataclass

from state.setting import setting


@dataclass(frozen=True)
class FareSettings:
    max_clock_offset_s: float = setting(
        600.0, "How fast or slow a fare box's clock may be. 0 trusts every clock.", low=0, high=7200
    )
    max_stop_distance_m: float = setting(
        100.0, "A tap with coordinates belongs to a stop at most this far away.", low=5, high=1000
    )
