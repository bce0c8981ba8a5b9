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
    max_walk_m: float = setting(
        500.0,
        "Without tap-offs, a rider got off at most this far from where their card next boarded.",
        low=0,
        high=2000,
    )
    max_transfer_s: float = setting(
        1800.0,
        "A rider who boards another route this soon after getting off and walking there has transferred.",
        low=0,
        high=7200,
    )
