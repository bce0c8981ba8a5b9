"""What has been seen of one trip, and the same laid out along its line's pattern."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from state.events import StopVisit
from state.scoring.task import Floats
from state.stored import stored

# The origin-destination matrices have this many rows and columns. On a longer line, neighbours share one.
GRID = 16
# All riders, then each of the line's first rider categories.
CHANNELS = 5
# A longer gap is a break in service, not a headway.
LONGEST_HEADWAY_S = 3_600.0
_MAX_CALLS = 256
_MAX_RIDES = 2_000
_ABSURD_RIDERS = 500


@stored("neural.ride")
class CardRide(NamedTuple):
    board_stop_id: str
    alight_stop_id: str
    category: str
    riders: int


@stored("neural.profile")
class TripProfile(NamedTuple):
    """Values at each stop of the pattern, NaN where unknown."""

    started_at: float
    headways_s: Floats
    dwells_s: Floats
    links_s: Floats  # from the arrival at the stop before
    # [origin, destination, channel]. Riders whose destination is not yet known are on the diagonal.
    demand: NDArray[np.uint8]


@stored("neural.passing")
@dataclass(slots=True)
class TripPassing:
    """What `pass_stop` needs of a visit, and what it finds."""

    vehicle_id: str
    arrival: float
    headway_s: float = math.nan
    leader_headway_s: float = math.nan
    is_observed: bool = True
    is_headway_observed: bool = False


@stored("neural.trip")
class ObservedTrip:
    def __init__(self, started_at: float, line_key: tuple[str, str]) -> None:
        self.line_key = line_key
        self.started_at = started_at
        self.heard_at = started_at
        self.visits: list[StopVisit] = []
        self.passings: list[TripPassing] = []
        self.rides: list[CardRide] = []
        self.is_foreseen = False
        self.is_finished = False

    @property
    def headways_s(self) -> list[float]:
        return [one.headway_s if one.headway_s <= LONGEST_HEADWAY_S else math.nan for one in self.passings]

    def accepts(self, visit: StopVisit) -> bool:
        is_further = not self.visits or visit.sequence > self.visits[-1].sequence
        return is_further and len(self.visits) < _MAX_CALLS

    def add_ride(self, ride: CardRide) -> None:
        if len(self.rides) < _MAX_RIDES:
            self.rides.append(ride)

    def profile(self, pattern: tuple[str, ...], categories: list[str], now: float) -> TripProfile:
        """The trip as far as it is known at `now`."""
        arrivals, headways_s, dwells_s = np.full((3, len(pattern)), np.nan)
        boardings, alightings = np.zeros((len(pattern), CHANNELS)), np.zeros(len(pattern))
        place = -1
        for visit, headway_s in zip(self.visits, self.headways_s, strict=True):
            if visit.stop_id not in pattern[place + 1 :]:
                continue
            place = pattern.index(visit.stop_id, place + 1)
            arrivals[place], headways_s[place] = visit.arrival, headway_s
            # The dwell and the counts are not known until the doors have closed.
            if visit.departure is None or visit.departure <= now:
                dwells_s[place] = math.nan if visit.departure is None else visit.departure - visit.arrival
                boardings[place, 0], alightings[place] = _sane(visit.boardings), _sane(visit.alightings)
                for category, count, _ in visit.by_category:
                    if category in categories:
                        boardings[place, 1 + categories.index(category)] = _sane(count)
        flows = self._card_flows(pattern, categories) if self.rides else _counted_flows(boardings, alightings)
        stops = np.arange(len(pattern))
        flows[stops, stops] += (boardings - flows.sum(axis=1)).clip(0)
        return TripProfile(
            self.started_at, headways_s, dwells_s, np.diff(arrivals, prepend=np.nan), _gridded(flows)
        )

    def _card_flows(self, pattern: tuple[str, ...], categories: list[str]) -> Floats:
        flows = np.zeros((len(pattern), len(pattern), CHANNELS))
        for board_id, alight_id, category, riders in self.rides:
            origin = pattern.index(board_id) if board_id in pattern else len(pattern)
            if alight_id in pattern[origin + 1 :]:
                pair = flows[origin, pattern.index(alight_id, origin + 1)]
                pair[0] += riders
                if category in categories:
                    pair[1 + categories.index(category)] += riders
        return flows


def _counted_flows(boardings: Floats, alightings: Floats) -> Floats:
    """Without cards, everyone aboard is taken to be equally likely to alight."""
    flows, aboard = np.zeros((len(boardings), *boardings.shape)), np.zeros_like(boardings)
    for stop, leaving in enumerate(alightings):
        if leaving:
            flows[:, stop] = aboard * (leaving / max(leaving, aboard[:, 0].sum()))
            aboard -= flows[:, stop]
        aboard[stop] = boardings[stop]
    return flows


def _gridded(flows: Floats) -> NDArray[np.uint8]:
    stops = len(flows)
    if stops > GRID:
        starts = np.arange(GRID) * stops // GRID
        flows = np.add.reduceat(np.add.reduceat(flows, starts, axis=0), starts, axis=1)
    grid = np.zeros((GRID, GRID, CHANNELS), np.uint8)
    # On a log scale, one byte holds both a fraction of a rider and a full bus.
    grid[: len(flows), : len(flows)] = (np.log1p(flows) * 40).round().clip(0, 255)
    return grid


def _sane(count: float | None) -> float:
    return count if count is not None and 0 <= count <= _ABSURD_RIDERS else 0
