"""Everything that one direction of one route has taught."""

import math

import numpy as np

from state.context import Context
from state.vehicles import plan as columns
from state.vehicles.arrays import Array, Numbering, with_blank_row
from state.vehicles.board import Board
from state.vehicles.delta_rules import TripRule
from state.vehicles.headways import UsualHeadway
from state.vehicles.lasso import LoadLasso
from state.vehicles.link_regression import LinkRegression
from state.vehicles.patterns import TERMINUS, Patterns, Place
from state.vehicles.profile import Profile
from state.vehicles.recent import Recent
from state.vehicles.run import Call, LineKey, Run, RunKey

_MAX_STOPS = 2_048
_MAX_LINKS = 4_096
# The line's recent riders against its usual ones are summed over about this many calls.
_DEMAND_CALLS = 150
_DEMAND_PRIOR_RIDERS = 100.0


class Line:
    def __init__(self, key: LineKey, context: Context) -> None:
        self.key = key
        self.runs: dict[RunKey, Run] = {}
        # Vehicle id -> the open run on which it was last seen.
        self._vehicles: dict[str, RunKey] = {}
        self.patterns = Patterns()
        self.link_profile = Profile(columns.HEADWAY_S)
        self.stop_profile = Profile(columns.ALIGHTED + 1 - columns.HEADWAY_S)
        self.recent = Recent()
        self.usual_headway = UsualHeadway(context.calendar)
        self.board = Board()
        self.passings: dict[int, list[Call]] = {}
        self.regression = LinkRegression()
        self.trip_rule = TripRule(context.settings.arrivals)
        # When the latest trip was expected at each stop, by the regression and by the trip rule.
        self.offline_times: Array = np.zeros((0, 2))
        self.lasso: LoadLasso | None = None
        self.seen_at = 0.0
        self.pace = 0.0
        self.interval_stretch = 1.0
        self._riders = self._usual_riders = 0.0
        self._stops: Numbering[Place] = Numbering(_MAX_STOPS)
        self._links: Numbering[tuple[str, str]] = Numbering(_MAX_LINKS)
        # Link -> its time in the latest plan, against which other lines' buses are measured.
        self.usual_link_s: dict[int, float] = {}

    @property
    def stop_count(self) -> int:
        return len(self._stops)

    @property
    def demand(self) -> float:
        """Recent loads as a share of the usual ones: below 1 on a quiet day."""
        return (self._riders + _DEMAND_PRIOR_RIDERS) / (self._usual_riders + _DEMAND_PRIOR_RIDERS)

    def advance(self, now: float) -> None:
        self.seen_at = now
        self.usual_headway.advance(now)
        self.recent.fade(now)

    def take_off_board(self, run: Run, vehicle_id: str) -> None:
        """Withdraw a run that is about to be predicted anew, and any other trip that its vehicle is shown on."""
        self.board.withdraw(run.key)
        if vehicle_id:
            self.board.withdraw(self._vehicles.get(vehicle_id, run.key))
            self._release_vehicle(run)
            self._vehicles[vehicle_id], run.vehicle_id = run.key, vehicle_id

    def remove(self, run: Run) -> None:
        self.board.withdraw(run.key)
        self._release_vehicle(run)
        del self.runs[run.key]

    def _release_vehicle(self, run: Run) -> None:
        if self._vehicles.get(run.vehicle_id) == run.key:
            del self._vehicles[run.vehicle_id]

    def learn_demand(self, load: float, usual_load: float) -> None:
        self._riders += load - self._riders / _DEMAND_CALLS
        self._usual_riders += usual_load - self._usual_riders / _DEMAND_CALLS

    def stop_number(self, place: Place) -> int:
        stop = self._stops.find(place)
        if stop is None:
            stop = self._stops.add(place)
            self.stop_profile.reset(stop)
            self.board.reset(stop)
            self.passings[stop] = []
            self.offline_times = with_blank_row(self.offline_times, stop, math.nan)
            if self.lasso:
                self.lasso.reset(stop)
        return stop

    def known_link(self, from_stop_id: str, to_stop_id: str) -> int | None:
        return self._links.find((from_stop_id, to_stop_id))

    def link_number(self, before: Place, place: Place) -> int:
        key = before[0], place[0]
        link = self._links.find(key)
        if link is None:
            link = self._links.add(key)
            self.link_profile.reset(link)
            self.recent.reset(link)
            self.regression.forget(link)
            self.usual_link_s.pop(link, None)
        return link

    def no_link(self) -> int:
        """Stands for the link before a run's first stop. Nothing is learned of it."""
        return self.link_number(TERMINUS, TERMINUS)
