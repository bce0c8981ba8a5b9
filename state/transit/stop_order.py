"""The order of the stops in one direction of a route, and the running times between them."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from state.arrays import Array
from state.compiling import compiled
from state.stored import stored

MAX_STOPS = 200
NEVER = -1e18
# A stop is filled in only once this many runs have called there, so one diversion adds none.
TRUSTED_RUNS = 2
# Running times are the mean of about this many runs.
AVERAGED_RUNS = 20.0
# Counts halve at this many runs, so a withdrawn stop fades away.
_REMEMBERED_RUNS = 256
# Two stops are on different branches if chance should have put them on one run this many times.
_RIVAL_EVIDENCE = 3.0
# A run may have served stops beyond its outermost taps if silence at them all is at least this likely.
_PLAUSIBLE_SILENCE = 0.02


@compiled
def learn_call(
    runs: Array, seconds: Array, left_at: Array, arrival: float, weight: float, is_robust: bool
) -> None:
    """Learn that a run came to a stop after each of those that it has left.

    The arrays are by earlier stop: the runs from there to this one, their mean running time, and when
    this run left there, or else NEVER. With `is_robust`, a bus that stood parked says little of the road.
    """
    for earlier in range(len(left_at)):
        if left_at[earlier] > NEVER:
            taken_s = max(arrival - left_at[earlier], 1.0)
            if is_robust and runs[earlier] >= TRUSTED_RUNS:
                taken_s = min(taken_s, 2 * seconds[earlier] + 60)
            runs[earlier] += weight
            seconds[earlier] += (taken_s - seconds[earlier]) * (weight / min(runs[earlier], AVERAGED_RUNS))


@cache
def _pairs_in_order(stops: int) -> NDArray[np.float32]:
    return np.triu(np.ones((stops, stops), np.float32))


@stored("trajectories.course")
class StopOrder:
    """Counts, for every pair of stops, the runs that called at one and later at the other.

    No single run need show the whole route: each adds the pairs that it saw. This replaces the
    given stop sequence in Algorithm 1 of the SD-seq2seq paper (Gong et al., 2020). Where runs show every
    stop, `Patterns` tells branches apart better.

    Examples
    --------
    >>> order = StopOrder()
    >>> for _ in range(2):
    ...     order.learn(["A", "B", "D"], [0, 60, 240], [0, 60, 240])
    >>> order.between("A", "D"), order.shares("A", ["B"], "D")
    (['B'], [0.25])
    """

    def __init__(self) -> None:
        self.runs = 0.0
        self._slots: dict[str, int] = {}
        self._listed: dict[str, None] = {}
        # [a, b]: runs that called at a and then b. The diagonal has the runs that called at each.
        self._counts = np.zeros((0, 0), np.float32)
        # [a, b]: mean seconds from leaving a to reaching b.
        self._seconds = np.zeros((0, 0), np.float32)

    def __contains__(self, stop_id: str) -> bool:
        return stop_id in self._slots

    def describe(self, stop_ids: Sequence[str], offsets_s: Sequence[float]) -> None:
        """Start from a pattern of the network. Its stops are trusted though nobody taps there."""
        self._listed |= dict.fromkeys(stop_ids)
        self.learn(stop_ids, offsets_s, offsets_s)

    def learn(self, stop_ids: Sequence[str], arrivals: Sequence[float], departures: Sequence[float]) -> None:
        first_calls = [stop_ids.index(stop_id) for stop_id in dict.fromkeys(stop_ids)][:MAX_STOPS]
        slots = self._admit([stop_ids[call] for call in first_calls])
        left_at = np.full(len(self._slots), NEVER)
        for slot, call in zip(slots.tolist(), first_calls, strict=True):
            learn_call(
                self._counts[:, slot], self._seconds[:, slot], left_at, float(arrivals[call]), 1.0, True
            )
            left_at[slot] = departures[call]
        self._counts[slots, slots] += 1
        self.runs += 1
        if self.runs >= _REMEMBERED_RUNS:
            self.runs /= 2
            self._counts = np.where(self._counts > 0.01, self._counts / 2, self._counts)

    def absorb(self, other: "StopOrder") -> None:
        """Take in a stop order that has turned out to be a part of this one."""
        slots = self._admit(list(other._slots))
        pairs = np.ix_(slots, slots)
        self._seconds[pairs] = np.where(self._counts[pairs] > 0, self._seconds[pairs], other._seconds)
        self._counts[pairs] += other._counts
        self.runs += other.runs

    def leads(self, stop_id: str, later_id: str) -> bool:
        a, b = self._slots.get(stop_id), self._slots.get(later_id)
        return a is not None and b is not None and bool(self._counts[a, b] > self._counts[b, a])

    def goes_on_from(self, stop_id: str) -> bool:
        slot = self._slots.get(stop_id)
        return slot is not None and bool(self._after(slot).any())

    def agreement(self, stop_ids: Sequence[str]) -> int:
        """Pairs of these stops that are in the stop order's order, less those that are against it."""
        slots = [self._slots[stop_id] for stop_id in stop_ids if stop_id in self._slots]
        if len(slots) < 2:
            return 0
        return int(np.vdot(self._order_among(slots), _pairs_in_order(len(slots))))

    def contradicts(self, other: "StopOrder") -> bool:
        """Whether the two mostly pass the stops that they share in opposite orders."""
        shared = [stop_id for stop_id in self._slots if stop_id in other]
        mine, theirs = (c._order_among([c._slots[stop_id] for stop_id in shared]) for c in (self, other))
        return bool(np.vdot(mine, theirs) < 0)

    def running_s(self, stop_id: str, later_id: str) -> float | None:
        a, b = self._slots.get(stop_id), self._slots.get(later_id)
        return None if a is None or b is None or not self._counts[a, b] else float(self._seconds[a, b])

    def between(self, stop_id: str, later_id: str) -> list[str]:
        """The stops that a bus passes on its way from one to the other, in order."""
        a, b = self._slots.get(stop_id), self._slots.get(later_id)
        if a is None or b is None:
            return []
        passed = self._after(a) & self._before(b)
        if not passed.any():
            return []
        if self._counts[a, b]:
            # On a loop every stop comes after one and before the other, the long way round.
            passed &= self._seconds[a] + self._seconds[:, b] <= 1.5 * self._seconds[a, b] + 60
        return self._in_order(passed)

    def beyond(self, stop_id: str, *, is_ahead: bool) -> list[str]:
        """The stops from here to one end, in running order; none if silence there suggests a short turn."""
        slot = self._slots.get(stop_id)
        if slot is None:
            return []
        outer = self._after(slot) if is_ahead else self._before(slot)
        tap_rates = (self._counts.diagonal()[outer] / (self.runs + 1)).clip(max=1)
        return self._in_order(outer) if np.prod(1 - tap_rates) >= _PLAUSIBLE_SILENCE else []

    def shares(self, stop_id: str, passed_ids: Sequence[str], later_id: str) -> list[float]:
        """How much of the running time from one stop to a later one has gone at each stop passed."""
        shares = [0.0]
        for number, passed_id in enumerate(passed_ids, 1):
            before_s, after_s = self.running_s(stop_id, passed_id), self.running_s(passed_id, later_id)
            share = (
                before_s / (before_s + after_s) if before_s and after_s else number / (len(passed_ids) + 1)
            )
            shares.append(max(share, shares[-1]))
        return shares[1:]

    def _order_among(self, slots: list[int]) -> NDArray[np.float32]:
        """1 where the row's stop mostly comes before the column's, -1 where after, and else 0."""
        counts = self._counts.take(slots, 0).take(slots, 1)
        return np.asarray(np.sign(counts - counts.T))

    def _after(self, slot: int) -> NDArray[np.bool_]:
        return np.asarray(self._counts[slot] > self._counts[:, slot])

    def _before(self, slot: int) -> NDArray[np.bool_]:
        return np.asarray(self._counts[:, slot] > self._counts[slot])

    def _in_order(self, chosen: NDArray[np.bool_]) -> list[str]:
        """The chosen stops that are trusted, less those where it is unknown which branch the bus took."""
        stop_ids, calls = list(self._slots), self._counts.diagonal()
        slots = [s for s in np.flatnonzero(chosen) if calls[s] >= TRUSTED_RUNS or stop_ids[s] in self._listed]
        if len(slots) < 2:
            return [stop_ids[slot] for slot in slots]
        counts = self._counts[np.ix_(slots, slots)]
        listed = np.array([stop_ids[slot] in self._listed for slot in slots])
        should_meet = np.outer(calls[slots], calls[slots]) / self.runs >= _RIVAL_EVIDENCE
        has_rival = ((counts + counts.T == 0) & (should_meet | np.outer(listed, listed))).any(axis=1)
        order = np.argsort(np.sign(counts - counts.T).sum(axis=0), kind="stable")
        return [stop_ids[slots[place]] for place in order if not has_rival[place]]

    def _admit(self, stop_ids: list[str]) -> NDArray[np.intp]:
        """The slots of these stops. When the table is full, the least used of the others make room."""
        if new_ids := [stop_id for stop_id in stop_ids if stop_id not in self._slots]:
            calls = dict(zip(self._slots, self._counts.diagonal(), strict=True))
            ranked = sorted(calls, key=lambda stop_id: (stop_id not in stop_ids, -calls[stop_id]))
            kept_ids = ranked[: MAX_STOPS - len(new_ids)]
            kept = np.ix_(*[[self._slots[stop_id] for stop_id in kept_ids]] * 2)
            self._counts = np.pad(self._counts[kept], (0, len(new_ids)))
            self._seconds = np.pad(self._seconds[kept], (0, len(new_ids)))
            self._slots = {stop_id: slot for slot, stop_id in enumerate(kept_ids + new_ids)}
        return np.array([self._slots[stop_id] for stop_id in stop_ids], np.intp)
