"""Settings of the events flow."""

from dataclasses import dataclass

from state.setting import setting


@dataclass(frozen=True)
class EventSettings:
    warm_up_days: int = setting(
        7, "Whole days of taps to learn from before any event is declared.", low=1, high=90
    )
    threshold: float = setting(
        4.0, "How many standard deviations above usual a stop's score must be.", low=1, high=100
    )
    radius_m: float = setting(800.0, "Stops this close to an alert's place belong to it.", low=0, high=10_000)
    surge_ratio: float = setting(2.0, "How many times its usual count makes a surge.", low=1.1, high=100)
