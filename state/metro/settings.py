"""Settings of the metro flow."""

from dataclasses import dataclass

from state.setting import setting


@dataclass(frozen=True)
class MetroSettings:
    max_trip_min: int = setting(
        120,
        "A rider with no exit after this long never tapped out. Flows are complete, and learned, only then.",
        low=20,
        high=360,
        shapes_state=True,
    )
    max_transfers: int = setting(
        2,
        "A route with more transfers is left out, unless it has the fewest links.",
        low=0,
        high=6,
        shapes_state=True,
    )
    max_length_ratio: float = setting(
        2.0,
        "A route with over this many times the fewest links is left out.",
        low=1,
        high=10,
        shapes_state=True,
    )
    headway_s: float = setting(
        600.0,
        "The longest usual gap between trains. It bounds transfer times.",
        low=60,
        high=7200,
        shapes_state=True,
    )
    busy_pairs: int = setting(
        200, "How many pairs of stations are forecast one by one.", low=1, high=2000, shapes_state=True
    )
    max_cards: int = setting(
        1_000_000,
        "How many cards' recent trips are kept, to tell where riders inside are going. 0 keeps none.",
        low=0,
    )
    card_idle_days: float = setting(28.0, "A card's trips are forgotten when it is unused this long.", low=0)
