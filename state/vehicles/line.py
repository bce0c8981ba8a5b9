"""What one direction of one route has taught, and its open runs."""

import math

from state.context import Context
from state.stored import stored
from state.transit.branches import Fork
from state.transit.headways import UsualHeadway
from state.transit.patterns import Patterns, Place
from state.transit.runs import LineKey, RunKey
from state.vehicles.delta_rules import TripRule
from state.vehicles.run import Run


@stored("vehicles.open_line")
class Line:
    shard = 0
    # When a bus last showed its way at a fork that buses take by turns.
    turn_shown_at = 0.0
    bunched_below_s = math.nan

    def __init__(self, key: LineKey, number: int, row: int, context: Context) -> None:
        self.key = key
        self.number = number
        self.row = row  # of its figures, a `LINE`
        self.runs: dict[RunKey, Run] = {}
        self.patterns = Patterns()
        self.forks: dict[Place, Fork] = {}
        self.usual_headway = UsualHeadway(context.calendar)
        self.trip_rule = TripRule(context.settings.arrivals)
        self.seen_at = 0.0

    def free_column(self) -> int:
        taken = {run.column for run in self.runs.values()}
        return next(column for column in range(len(taken) + 1) if column not in taken)
