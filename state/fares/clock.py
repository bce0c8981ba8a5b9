"""How far a fare box's clock is from its vehicle's."""

from collections import deque
from collections.abc import Iterable

import numpy as np

from state.stored import stored

_BIN_S = 2.0
# A vote is spread over about 10 s either way, as a queue is ragged and a visit's time is inexact.
_VOTE = np.exp(-0.5 * (np.arange(-10, 11) * _BIN_S / 8) ** 2)
# Taps further apart than this were made at different stops.
_QUEUE_GAP_S = 20.0
# The first rider taps about this long after the bus has arrived.
_FIRST_TAP_S = 3.0
# So that a clock which is reset is followed within a run or two.
_KEEPS = 0.95
# The votes with which a new clock is taken to be right, and the lead that settles an offset.
_PRIOR_VOTES, _SETTLING_LEAD = 1.5, 1.25
# An error this small moves no tap to another stop, so the tap keeps its own time.
_NEGLIGIBLE_S = 6.0
_MAX_QUEUES = 200


@stored("fares.clock")
class FareBoxClock:
    """Cross-correlates the first tap of each queue with the vehicle's arrivals.

    Every pair of the two votes for the time between them. Stops are unevenly spaced, so only the
    true offset gathers a vote from every queue.

    >>> clock, arrivals = FareBoxClock(max_offset_s=600), [0, 70, 190, 245, 400, 480]
    >>> for arrival in arrivals:
    ...     clock.learn_tap(arrival + 3 + 121, arrivals)
    >>> clock.offset_s, clock.is_settled
    (121.0, True)
    """

    def __init__(self, max_offset_s: float) -> None:
        self.offset_s, self.is_settled = 0.0, True
        self._reach = round(max_offset_s / _BIN_S)
        self._votes = np.zeros(2 * self._reach + len(_VOTE))
        self._votes[self._reach : self._reach + len(_VOTE)] = _PRIOR_VOTES * _VOTE
        self._queues_at: deque[float] = deque(maxlen=_MAX_QUEUES)
        self._tapped_at = -np.inf

    def learn_tap(self, at: float, arrivals: Iterable[float]) -> None:
        """A tap-on by the box's clock, with the arrivals known so far."""
        is_first, self._tapped_at = abs(at - self._tapped_at) > _QUEUE_GAP_S, at
        if is_first and self._reach:
            self._queues_at.append(at)
            self._votes *= _KEEPS
            self._vote(at - arrival for arrival in arrivals)

    def learn_arrival(self, arrival: float) -> None:
        while self._queues_at and self._queues_at[0] < arrival - self._reach * _BIN_S:
            self._queues_at.popleft()
        if self._queues_at:
            self._vote(at - arrival for at in self._queues_at)

    def _vote(self, gaps_s: Iterable[float]) -> None:
        votes, width = self._votes, len(_VOTE)
        for gap_s in gaps_s:
            if 0 <= (first := round(gap_s / _BIN_S) + self._reach) <= 2 * self._reach:
                votes[first : first + width] += _VOTE
        peak = int(votes.argmax())
        rival = max(
            votes[: max(peak - width // 2, 0)].max(initial=0), votes[peak + width // 2 :].max(initial=0)
        )
        self.is_settled = bool(votes[peak] - rival >= _SETTLING_LEAD)
        offset_s = (peak - width // 2 - self._reach) * _BIN_S - _FIRST_TAP_S
        self.offset_s = offset_s if abs(offset_s) > _NEGLIGIBLE_S else 0.0
