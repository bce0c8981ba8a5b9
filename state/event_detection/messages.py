"""What the buses tell the stage that watches the whole city."""

from typing import NamedTuple

from state.stored import stored

STEP_S = 300
# The length of each of the two periods in which a score must be high.
PERIOD_S = 900


@stored("events.stop_scores")
class StopScores(NamedTuple):
    """What one shard's buses did in the last step, by stop."""

    alightings: dict[str, int]
    irregular_alightings: dict[str, int]
    # Irregular riders aboard buses that are due at the stop in the coming period.
    inbound: dict[str, int]
    # The routes that brought the irregular alightings.
    route_ids: dict[str, list[str]]
    boardings: int
    boardings_with_history: int
    # On lines with no tap-offs: irregular riders who set out with the stop ahead of them.
    heading_for: dict[str, int] | None = None
