"""Settings of the demand flow."""

from dataclasses import dataclass
from typing import Literal

from state.setting import setting


@dataclass(frozen=True)
class DemandSettings:
    period_s: Literal[300, 600, 900, 1800, 3600] = setting(
        1800, "The length of a forecast period. A feed of coarser counts lengthens it.", shapes_state=True
    )
    periods_ahead: int = setting(4, "How many periods are forecast.", low=1, high=12, shapes_state=True)
    refresh: bool = setting(
        False, "Forecast every 5 minutes, for periods that start then.", shapes_state=True
    )
    stop_boardings: Literal["none", "taps", "stop_visits"] = setting(
        "none", "Also forecast boardings per stop, counted from this input.", shapes_state=True
    )
    max_zones: int = setting(
        2000, "The most zones, or stops, that are forecast. Each takes about 25 kB.", low=1, high=20_000
    )
