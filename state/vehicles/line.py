"""What one direction of one route has taught, and its open runs."""

from state.context import Context
from state.stored import stored
from state.transit.branches import Fork
from state.transit.headways import UsualHeadway
from state.transit.patterns import Patterns, Place
from state.transit.runs import LineKey, RunKey
from state.vehicles.delta_rules import TripRule
from state.vehicles.link_regression import LinkRegression
from state.vehicles.run import Run

# The line's recent loads and its usual ones are summed over about this many calls.
_DEMAND_CALLS = 150
_DEMAND_PRIOR_RIDERS = 100.0


@stored("vehicles.line")
class Line:
    shard = 0
    # When a bus last showed its way at a fork that buses take by turns.
    turn_shown_at = 0.0

    def __init__(self, key: LineKey, number: int, context: Context) -> None:
        self.key = key
        self.number = number
        self.runs: dict[RunKey, Run] = {}
        self.patterns = Patterns()
        self.forks: dict[Place, Fork] = {}
        self.usual_headway = UsualHeadway(context.calendar)
        self.regression = LinkRegression()
        self.trip_rule = TripRule(context.settings.arrivals)
        self.seen_at = 0.0
        self.has_loads = False
        # How much slower than usual its buses have lately been, in spreads of a link's time.
        self.pace = 0.0
        # Recent loads as a share of the usual ones: below 1 on a quiet day.
        self.demand = 1.0
        self._riders = self._usual_riders = 0.0

    def learn_demand(self, load: float, usual_load: float) -> None:
        self._riders += load - self._riders / _DEMAND_CALLS
        self._usual_riders += usual_load - self._usual_riders / _DEMAND_CALLS
        self.demand = (self._riders + _DEMAND_PRIOR_RIDERS) / (self._usual_riders + _DEMAND_PRIOR_RIDERS)

    def free_column(self) -> int:
        taken = {run.column for run in self.runs.values()}
        return next(column for column in range(len(taken) + 1) if column not in taken)
