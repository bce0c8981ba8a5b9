"""Which way a run will go where its line forks, when no timetable says."""

import math
import zlib
from bisect import bisect
from collections.abc import Mapping
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from state.arrays import Array
from state.compiling import compiled, compiled_part
from state.stored import stored
from state.transit.patterns import TERMINUS, Place

Value = TypeVar("Value", float, Array)

_MAX_WAYS = 8
_TURNS_KEPT, _TURN_FADE = 12, 0.9
# Of two runs that start this far apart on the clock, one counts for about a third of a twin of the other.
_SAME_START_S = 45.0
_DAILY_FADE = 0.9
# The weight of earlier days' runs that makes the time of day a sure clue, and their share that must agree.
_SURE_WEIGHT, _SURE_SHARE = 0.3, 0.9
_RECORD_FADE = 0.99
# A clue is followed once it has been right this many more times than the usual way.
_LEAST_LEAD = 2.0
# Leaving out a stop that is served is worse than listing one that is not.
_ENDING_ACCURACY = 0.9
# The clues that are ids, and how many of the latest runs with the same one vote.
_BY_CODE = {"trip": 3, "vehicle": 1, "came_from": 9}


@stored("transit.run_clues")
class RunClues(NamedTuple, Generic[Value]):
    """What is known of a run as it starts. Each id is a `code_of` it."""

    day: Value  # the local day's number
    kind_of_day: Value
    time_of_day: Value  # of its timetabled start, or else its real one
    origin: Value
    trip: Value
    vehicle: Value
    came_from: Value  # where its vehicle's last trip began


_DAY, _KIND_OF_DAY, _TIME_OF_DAY, _ORIGIN = map(
    RunClues._fields.index, ("day", "kind_of_day", "time_of_day", "origin")
)
_CODES, _VOTERS = tuple(map(RunClues._fields.index, _BY_CODE)), tuple(_BY_CODE.values())


def code_of(name: str) -> float:
    """A number for an id that is exact in 32 bits, and NaN for none."""
    return float(zlib.crc32(name.encode(errors="replace")) >> 8) if name else np.nan


@stored("transit.fork")
class Fork:
    """A place from which runs go more than one way. It follows whichever clue has been right most often.

    The clues are the way taken by the same trip id, by the runs that started at this time on earlier days, by
    the same vehicle, and by vehicles that came from the same place, and the way whose turn it is. This is
    prediction with expert advice by following the leader (Cesa-Bianchi and Lugosi, 2006).

    Parameters
    ----------
    runs_kept
        How many of the latest runs are remembered. It should span a week.

    Examples
    --------
    >>> fork, north, south = Fork(), ("N", 0), ("S", 0)
    >>> for number in range(12):
    ...     run = RunClues(0, 0, number * 600, code_of("A"), code_of(f"trip {number}"), np.nan, np.nan)
    ...     fork.learn_one(run, fork.advice(run), number * 600, usual=north, taken=(north, south)[number % 2])
    >>> [fork.predict_one({}, usual=north, runs_ahead=ahead) for ahead in (0, 1)]
    [('N', 0), ('S', 0)]
    """

    def __init__(self, runs_kept: int = 2_000) -> None:
        self.runs_kept = runs_kept
        self.passed_at = 0.0
        # If so, a prediction may change whenever another run passes.
        self.is_taken_by_turns = False
        self._ways: list[Place] = []
        # A column for each run, oldest first: its clues, and the way that it took.
        self._clues = np.empty((len(RunClues._fields), 0), np.float32)
        self._taken = np.empty(0, np.uint8)
        # When the latest runs were here, and the way of each.
        self._turns: list[tuple[float, int]] = []
        # Two ways in a row -> votes for the next.
        self._followers: dict[tuple[int, int], dict[int, float]] = {}
        # (clue, whether it said that the run would end) -> its cases, its hits, and the usual way's hits.
        self._records = {("trip", False): (3.0, 3.0, 0.0)}

    def advice(self, run: RunClues[float]) -> dict[str, Place]:
        """The way to which each clue points, if any. It holds for the whole run, so turns are left out."""
        ways, votes = np.empty(len(_BY_CODE) + 1, np.intp), np.empty((2, _MAX_WAYS))
        is_sure = _advise(self._clues, self._taken, np.array(run, float), votes, ways)
        clues = *_BY_CODE, "same time" if is_sure else "near time"
        return {clue: self._ways[way] for clue, way in zip(clues, ways.tolist(), strict=True) if way >= 0}

    def predict_one(self, advice: Mapping[str, Place], usual: Place, runs_ahead: int = 0) -> Place:
        """`runs_ahead` have yet to show their way here, and will before this one."""
        best, way = 0.0, usual
        if self.is_taken_by_turns:
            advice = self._with_turn(advice, self._turns, runs_ahead)
        for clue, said in advice.items():
            if (accuracy := self._accuracy(clue, said == TERMINUS)) > best:
                best, way = accuracy, said
        return way

    def learn_one(
        self, run: RunClues[float], advice: Mapping[str, Place], at: float, usual: Place, taken: Place
    ) -> None:
        """Take a run that was here `at` some time, and the advice that it had been given."""
        earlier = self._turns[: bisect(self._turns, (at,))]
        records, fade, was_usual = self._records, _RECORD_FADE, usual == taken
        # A turn is mostly told with the bus in front still to pass.
        for clue, said in self._with_turn(advice, earlier[:-1], 1).items():
            cases, hits, usual_hits = records.get(key := (clue, said == TERMINUS), (0, 0, 0))
            records[key] = fade * cases + 1, fade * hits + (said == taken), fade * usual_hits + was_usual
        self.is_taken_by_turns = bool(self._accuracy("turn", False) or self._accuracy("turn", True))
        self.passed_at = max(self.passed_at, at)
        if taken not in self._ways and not self._make_room(taken):
            return
        way, kept = self._ways.index(taken), slice(1 - self.runs_kept, None)
        self._clues = np.concatenate((self._clues[:, kept], np.array(run, np.float32)[:, None]), 1)
        self._taken = np.concatenate((self._taken[kept], np.array([way], np.uint8)))
        self._turns.insert(len(earlier), (at, way))
        del self._turns[:-_TURNS_KEPT]
        if len(earlier) > 1:
            votes = self._followers.setdefault((earlier[-2][1], earlier[-1][1]), {})
            for other in votes:
                votes[other] *= _TURN_FADE
            votes[way] = votes.get(way, 0.0) + 1

    def _make_room(self, way: Place) -> bool:
        if len(self._ways) < _MAX_WAYS:
            self._ways.append(way)
            return True
        unused = np.flatnonzero(np.bincount(self._taken, minlength=_MAX_WAYS) == 0)
        if len(unused):
            self._ways[unused[0]] = way
        return len(unused) > 0

    def _accuracy(self, clue: str, says_it_ends: bool) -> float:
        """Or 0 for a clue that is not to be followed."""
        cases, hits, usual_hits = self._records.get((clue, says_it_ends), (0, 0, 0))
        accuracy = (hits + 0.5) / (cases + 1)
        if says_it_ends:
            return accuracy if accuracy >= _ENDING_ACCURACY else 0.0
        return accuracy if hits - usual_hits >= _LEAST_LEAD else 0.0

    def _with_turn(
        self, advice: Mapping[str, Place], turns: list[tuple[float, int]], runs_ahead: int
    ) -> Mapping[str, Place]:
        """Add what has usually followed the last two ways, once the runs ahead have taken theirs."""
        if len(turns) < 2:
            return advice
        (_, earlier), (_, last) = turns[-2:]
        for _ in range(runs_ahead + 1):
            votes = self._followers.get((earlier, last))
            earlier, last = last, max(votes, key=votes.__getitem__) if votes else earlier
        return {**advice, "turn": self._ways[last]}


@compiled
def _advise(past: Array, taken: Array, run: Array, tally: Array, ways: Array) -> bool:
    """Write the way for each of `_BY_CODE` and for the time of day, or -1. Says whether the last is sure."""
    for clue in range(len(_CODES)):
        codes, voters, tally[1] = past[_CODES[clue]], 0, 0.0
        for earlier in range(len(taken) - 1, -1, -1):
            if codes[earlier] == run[_CODES[clue]]:
                _vote(tally, taken[earlier], 1.0)
                voters += 1
                if voters == _VOTERS[clue]:
                    break
        ways[clue] = _winner(tally)[0]
    tally[1] = 0.0
    for twin in range(len(taken)):
        apart_s = np.float64(abs(past[_TIME_OF_DAY, twin] - np.float32(run[_TIME_OF_DAY])))
        if apart_s < 4 * _SAME_START_S and past[_ORIGIN, twin] == run[_ORIGIN]:
            days = run[_DAY] - past[_DAY, twin]
            if past[_KIND_OF_DAY, twin] == run[_KIND_OF_DAY] and days > 0:
                _vote(tally, taken[twin], math.exp(-apart_s / _SAME_START_S) * _DAILY_FADE ** (days - 1))
    ways[-1], votes, total = _winner(tally)
    return votes >= max(_SURE_WEIGHT, _SURE_SHARE * total)


@compiled_part
def _vote(tally: Array, way: int, weight: float) -> None:
    """The tally's rows are the ways, in the order of their first votes, and their votes."""
    place = 0
    while tally[1, place] and tally[0, place] != way:
        place += 1
    tally[0, place] = way
    tally[1, place] += weight


@compiled_part
def _winner(tally: Array) -> tuple[int, float, float]:
    """The first way with the most votes, or -1, then its votes and those of all."""
    way, most, total = -1, 0.0, 0.0
    for place in range(_MAX_WAYS):
        total += tally[1, place]
        if tally[1, place] > most:
            way, most = int(tally[0, place]), tally[1, place]
    return way, most, total
