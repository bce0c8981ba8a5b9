"""Settings of the alerts about a line's buses. Those of bunching are with the arrivals flow."""

from dataclasses import dataclass
from typing import Literal

from state.setting import setting


@dataclass(frozen=True)
class AdviceSettings:
    control_points: dict[str, tuple[str, ...]] = setting(
        {}, "By route id: the stops at which its buses may be held. An empty list forbids holding."
    )
    hold_at: Literal["any_stop", "timepoints"] = setting(
        "any_stop", "Where the buses of other routes may be held. Timepoints are the timetable's."
    )
    horizon_s: float = setting(1200.0, "Alerts look this far ahead.", low=60, high=7200)
    frequent_s: float = setting(
        900.0, "Up to this usual headway riders come at random, so even spacing helps them.", low=0, high=7200
    )
    least_saving_min: float = setting(
        2.0, "A spacing alert opens when its hold saves riders this many minutes in all.", low=0
    )
    bunched_visit_min: float = setting(
        4.0, "Averting one bunched stop visit counts as saving this many riders' minutes.", low=0
    )
    on_board_weight: float = setting(
        1.0, "What a minute held on board costs, in minutes of waiting at a stop.", low=0, high=10
    )
    gap_ratio: float = setting(2.0, "A gap is a headway of this many times the usual one.", low=1.1)
    least_gap_s: float = setting(600.0, "A gap is also this much longer than the usual headway.", low=0)
    missing_s: float = setting(
        600.0, "A trip is missing when it has no bus this long after its start.", low=60, high=3600
    )
    stalled_s: float = setting(300.0, "A bus is stalled when it has stood this long on its way.", low=60)
    full_share: float = setting(0.95, "A bus is full at this share of its capacity.", low=0.1, high=2)
    assumed_load: float = setting(15.0, "Riders aboard, on a line with no counts.", low=1, high=5000)
