"""What is known about a line's next trips at the moment that the one before them departs."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from state.calendar import HOUR_S, Calendar
from state.neural.line import TREND_DAYS, LineHistory
from state.neural.segments import SEGMENTS, bunching_share, segment_at
from state.neural.trip import CHANNELS, GRID, LONGEST_HEADWAY_S, TripProfile
from state.scoring.task import Floats
from state.stored import stored

TRIPS_AHEAD = 2
CLOSENESS_TRIPS = 4
HISTORY_TRIPS = TREND_DAYS + CLOSENESS_TRIPS
CLOCK_FEATURES = len(SEGMENTS) + 3
# Routes that serve the stop, whether it is an interchange, and its place; then the dwell and the
# running time of the latest bus there, and of the trend.
SUPPLY_FEATURES = 7
# Lines are padded to a multiple of this many stops, so that few shapes are compiled.
_STOPS_STEP = 32
# The average headway takes this many of the trend's trips on each side of the present time.
_TREND_REACH = 3
_SHORTEST_AVERAGE_S = 30.0
# Headways enter the network as departures from the average, in averages, up to this many.
_LARGEST_DEPARTURE = 3.0


@stored("neural.case")
class HeadwayCase(NamedTuple):
    issued_at: float
    segment: str
    average_s: float
    # The two simple forecasts, as [trip ahead, stop].
    usual_s: Floats
    previous_s: Floats
    # The network's inputs, each with one row.
    inputs: dict[str, NDArray[Any]]
    hour: float = math.nan  # local, at which the next trip is due

    @property
    def threshold_s(self) -> float:
        return self.average_s * bunching_share(self.segment)

    def example(self, headways_s: Floats) -> dict[str, NDArray[Any]]:
        """The inputs with the outcome, which is [trip ahead, stop] and NaN where unknown."""
        outcome = {
            "target": _relative(headways_s, self.average_s),
            "bunched": headways_s < self.threshold_s,
            "observed": ~np.isnan(headways_s),
        }
        return self.inputs | {name: _padded(values) for name, values in outcome.items()}


def padded_stops(stops: int) -> int:
    return math.ceil(stops / _STOPS_STEP) * _STOPS_STEP


def next_case(line: LineHistory, stop_features: Floats, calendar: Calendar, now: float) -> HeadwayCase | None:
    """None while the line has shown no headway for this time of day."""
    left_at, stops = line.departures[-1].started_at, len(line.pattern)
    blank = np.full(stops, np.nan)
    unknown = TripProfile(0.0, blank, blank, blank, np.zeros((GRID, GRID, CHANNELS), np.uint8))
    today = [line.profile(t, now) for t in line.departures if left_at - t.started_at < 3 * LONGEST_HEADWAY_S]
    trends = line.trends(left_at)
    around = [p for day, at in trends for p in day[max(0, at - _TREND_REACH + 2) : at + _TREND_REACH + 2]]
    average_s = float(_mean(_mean(_table(today + around, "headways_s"), axis=1), axis=0))
    if math.isnan(average_s):
        return None
    average_s = max(average_s, _SHORTEST_AVERAGE_S)

    # For each trip ahead, the trips that took its turn on the earlier days, oldest first.
    in_turn = [
        _last([day[at + ahead] for day, at in trends[::-1] if at + ahead < len(day)], TREND_DAYS, unknown)
        for ahead in range(1, TRIPS_AHEAD + 1)
    ]
    trend_s = np.array([_mean(_table(profiles, "headways_s"), axis=0) for profiles in in_turn])
    usual_s = (average_s + np.nan_to_num(_carried(trend_s), nan=average_s)) / 2
    previous_s = np.nan_to_num(_carried(_table(today, "headways_s").T)[:, -1], nan=average_s)
    # How long from now until the trend's trips left, by the time of day: a late leader shortens it.
    waits_s = [
        [line.seconds_later(left_at, p.started_at) for p in turn if p is not unknown] for turn in in_turn
    ]
    due = [np.mean(turn) / average_s - ahead if turn else 0 for ahead, turn in enumerate(waits_s, 1)]
    history = in_turn[0] + _last(today, CLOSENESS_TRIPS, unknown)
    headways_s = _table(history, "headways_s")

    day, second = calendar.local(left_at + average_s)
    segment = segment_at(second / HOUR_S, calendar.is_weekend(day))
    angle = second / (12 * HOUR_S) * math.pi
    clock = [
        *(segment == name for name in SEGMENTS),
        math.sin(angle),
        math.cos(angle),
        calendar.is_weekend(day),
    ]
    supply = [*stop_features.T, np.linspace(-1, 1, stops)]
    for field, typical_s in (("dwells_s", 20), ("links_s", 90)):
        for times_s in (_carried(_table(today, field).T)[:, -1], _mean(_table(in_turn[0], field), axis=0)):
            supply.append(np.nan_to_num(np.log2(1 + times_s.clip(0, 10 * typical_s) / typical_s) - 1))
    along_line = {
        "headways": _relative(_carried(headways_s), average_s),
        "known": ~np.isnan(headways_s),
        "usual": _relative(usual_s, average_s),
        "supply": np.array(supply),
        "stops": np.ones(stops),
    }
    inputs = {name: _padded(values) for name, values in along_line.items()}
    inputs |= {"demand": np.array([[p.demand for p in history]]), "clock": np.array([clock], np.float16)}
    inputs["due"] = np.array([due], np.float16).clip(-2, 2)
    return HeadwayCase(
        now, segment, average_s, usual_s, np.tile(previous_s, (TRIPS_AHEAD, 1)), inputs, second / HOUR_S
    )


def _last(profiles: list[TripProfile], count: int, unknown: TripProfile) -> list[TripProfile]:
    return ([unknown] * count + profiles)[-count:]


def _table(profiles: list[TripProfile], field: str) -> Floats:
    return np.array([getattr(profile, field) for profile in profiles])


def _mean(values: Floats, axis: int) -> Floats:
    """As `np.nanmean`, without its warning where nothing is known."""
    known = (~np.isnan(values)).sum(axis)
    return np.where(known > 0, np.nansum(values, axis) / np.maximum(known, 1), np.nan)


def _carried(rows: Floats) -> Floats:
    """Each gap in a row takes the last known value before it."""
    latest = np.maximum.accumulate(np.where(np.isnan(rows), 0, np.arange(rows.shape[1])), axis=1)
    return np.take_along_axis(rows, latest, axis=1)


def _relative(headways_s: Floats, average_s: float) -> Floats:
    return np.nan_to_num(headways_s / average_s - 1).clip(max=_LARGEST_DEPARTURE)


def _padded(values: NDArray[Any]) -> NDArray[np.float16]:
    """One row, with stops on the last axis."""
    row = np.zeros((1, *values.shape[:-1], padded_stops(values.shape[-1])), np.float16)
    row[0, ..., : values.shape[-1]] = values
    return row
