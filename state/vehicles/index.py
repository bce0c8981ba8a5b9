"""The stops and links of a shard's lines, numbered, with the tables that have a row for each."""

import math
import zlib
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from state.arrays import Array, with_blank_row
from state.calendar import Calendar
from state.learning.perceptron import encode
from state.stored import stored
from state.transit.numbering import Numbering
from state.transit.patterns import Place
from state.vehicles.courses import Courses
from state.vehicles.expected_arrivals import ExpectedArrivals
from state.vehicles.lasso import LoadLasso
from state.vehicles.line import Line
from state.vehicles.link_regression import LinkRegression
from state.vehicles.pace import Paces
from state.vehicles.passings import Passings
from state.vehicles.profile import Profile
from state.vehicles.residuals import RecentResiduals
from state.vehicles.row_pool import RowPool
from state.vehicles.rows import CALL, LINE, RUN
from state.vehicles.timepoints import Timepoints
from state.vehicles.trip_history import TripHistory

MAX_STOPS_KNOWN = 20_000
MAX_LINKS_KNOWN = 40_000
CODE_SIZE = 8
# A path's stops and links count as used when it is numbered, and so at least this often.
_PATHS_KEPT_S = 3 * 3_600
_MAX_PATHS = 2_000


@stored("vehicles.numbered_path")
class NumberedPath(NamedTuple):
    """Places in order, with the shard's numbers for them and for the links that lead to them."""

    places: list[Place]
    stop_ids: list[str]
    stops: Array
    links: Array


@stored("vehicles.stop_link_index")
class StopLinkIndex:
    """A stop or a link that two lines share has a row for each of them."""

    def __init__(self, calendar: Calendar) -> None:
        # A link's time and spread. A stop's headway, share bunched, load, boardings and alightings.
        self.link_profile = Profile(2)
        self.stop_profile = Profile(5)
        self.recent = RecentResiduals()
        self.paces = Paces()
        self.timepoints = Timepoints()
        self.trips = TripHistory(calendar)
        self.expected = ExpectedArrivals()
        self.lasso = LoadLasso(calendar)
        self.regression = LinkRegression()
        self.calls, self.runs, self.lines = RowPool(CALL), RowPool(RUN), RowPool(LINE)
        self.courses = Courses()
        self.passings = Passings()
        # A fixed random vector for each stop, by which a model that serves many can tell them apart.
        self.codes: Array = np.zeros((0, CODE_SIZE), np.int8)
        # When the latest trip was expected at each stop, by the regression and by the trip rule.
        self.offline_times: Array = np.zeros((0, 2))
        # Each link's time in the latest plan, against which other lines' buses are measured.
        self.usual_link_s: Array = np.zeros(0)
        self._stops: Numbering[tuple[int, Place]] = Numbering()
        self._links: Numbering[tuple[int, str, str]] = Numbering()
        # By line and places.
        self._paths: dict[tuple[object, ...], NumberedPath] = {}

    def path(self, line: Line, places: list[Place]) -> NumberedPath:
        key = line.number, *places
        if (path := self._paths.get(key)) is None:
            if len(self._paths) >= _MAX_PATHS:
                self._paths = {}
            stop_ids = [stop_id for stop_id, _ in places]
            stops = np.array([self.stop_number(line, place) for place in places])
            # No link leads to the first stop. The one from nowhere to nowhere stands in, and never has cases.
            links = np.array([self.link_number(line, *pair) for pair in [("", ""), *pairwise(stop_ids)]])
            path = self._paths[key] = NumberedPath(places, stop_ids, stops, links)
        return path

    def stop_number(self, line: Line, place: Place) -> int:
        stop = self._stops.find((line.number, place))
        if stop is None:
            stop = self._stops.add((line.number, place))
            self.stop_profile.reset(stop)
            self.expected.reset(stop)
            self.lasso.reset(stop)
            self.passings.reset(stop)
            random = np.random.default_rng(zlib.crc32(repr((line.key, place)).encode()))
            self.codes = with_blank_row(
                self.codes, stop, encode([random.normal(0, 0.7, CODE_SIZE)], CODE_SIZE).T
            )
            self.offline_times = with_blank_row(self.offline_times, stop, math.nan)
        return stop

    def known_link(self, line: Line, from_stop_id: str, to_stop_id: str) -> int | None:
        return self._links.find((line.number, from_stop_id, to_stop_id))

    def link_number(self, line: Line, from_stop_id: str, to_stop_id: str) -> int:
        link = self._links.find((line.number, from_stop_id, to_stop_id))
        if link is None:
            link = self._links.add((line.number, from_stop_id, to_stop_id))
            self.link_profile.reset(link)
            self.recent.reset(link)
            self.timepoints.reset(link)
            self.regression.reset(link)
            self.usual_link_s = with_blank_row(self.usual_link_s, link, math.nan)
        return link

    def fade(self, seconds: float, now: float) -> None:
        self.recent.fade(seconds)
        self.paces.fade(self.runs.table, seconds, now)
        if now // _PATHS_KEPT_S != (now - seconds) // _PATHS_KEPT_S:
            self._paths = {}

    def trim(self) -> None:
        if len(self._stops) > MAX_STOPS_KNOWN or len(self._links) > MAX_LINKS_KNOWN:
            self._paths = {}
        self._stops.trim(MAX_STOPS_KNOWN)
        self._links.trim(MAX_LINKS_KNOWN)
