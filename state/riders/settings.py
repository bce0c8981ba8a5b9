"""Settings of the riders flow."""

from dataclasses import dataclass

from state.setting import setting


@dataclass(frozen=True)
class RiderSettings:
    profile_days: int = setting(
        60, "Days after which a card's unrepeated trip is forgotten.", low=1, high=730
    )
    max_commuters: int = setting(
        16_000_000, "Most profiles kept. Beyond this, the longest idle are dropped early.", low=32
    )
    max_ride_s: float = setting(
        10_800.0, "How long a tap-on waits for its tap-off before it expires.", low=600, high=86_400
    )
    least_listed_probability: float = setting(
        0.02,
        "An `alightings` record lists the stops at least this likely. 0 lists every stop ahead.",
        low=0,
        high=1,
    )
    line_groups: int = setting(
        1,
        "Routes are split into this many groups, which can run on different workers. Groups do not "
        "share what they learn, so raise it only when one core cannot keep up.",
        low=1,
        high=16,
        shapes_state=True,
    )
