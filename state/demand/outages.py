"""Tells a quiet period from an outage of the whole feed."""

from collections.abc import Collection

from state.demand.seasons import Slot
from state.stored import stored

# Chance does not explain a silence in which this many were expected.
_SURPRISING_COUNT = 20.0
# A gap that recurs this often at one time of the day, or of the week, is the service's closing time.
_GAPS_TO_BE_ROUTINE = 3


@stored("demand.outage_judge")
class OutageJudge:
    """Judges each period as it ends, from the city's total and the five-minute steps that had rows.

    >>> judge, night, morning = OutageJudge(steps_per_period=1), Slot(6, 6, 6), Slot(16, 16, 16)
    >>> judge.is_outage(Slot(5, 5, 5), [0], total=2, expected=1.0)
    False
    >>> judge.is_outage(night, [], total=0, expected=0.5), judge.is_outage(morning, [], 0, 400.0)
    (False, True)
    """

    def __init__(self, steps_per_period: int) -> None:
        self._steps = steps_per_period
        self._missing = 0.0
        self._was_busy = False
        # The feed starts as if after an outage, so a first period that is cut short is not learned.
        self._was_out = True
        self._gap_number = 0
        # (cycle, slot) -> how many gaps in a row have covered it, and the number of the last.
        self._streaks: dict[tuple[str, int], tuple[int, int]] = {}

    def is_outage(self, slot: Slot, steps: Collection[int], total: float, expected: float) -> bool:
        """`steps` numbers those that had rows, from 0. A period that an outage cuts short is part of it."""
        if steps:
            has_gap = self._is_cut_short(steps, total, expected)
            self._missing = 0.0
            self._gap_number += 1
        else:
            has_gap = True
            self._missing += expected
        is_routine = self._update_streaks(slot, has_gap)
        is_surprising = bool(steps) or self._was_out or self._missing >= _SURPRISING_COUNT
        is_outage = has_gap and is_surprising and not is_routine
        self._was_busy = len(steps) == self._steps
        self._was_out = is_outage and not steps
        return is_outage

    def declare_outage(self) -> None:
        """Take the present silence for an outage, whatever was expected."""
        self._was_out = True

    def _is_cut_short(self, steps: Collection[int], total: float, expected: float) -> bool:
        if self._was_out:
            late_steps = min(steps)
            steady = len(steps) > 1 or total < expected / 2
            return steady and total / (self._steps - late_steps) * late_steps >= _SURPRISING_COUNT
        silent_share = 1 - (max(steps) + 1) / self._steps
        is_short = expected * silent_share >= _SURPRISING_COUNT and total < expected * (1 - silent_share / 2)
        return self._was_busy and is_short

    def _update_streaks(self, slot: Slot, has_gap: bool) -> bool:
        longest = 0
        for place in (("day", slot.of_day), ("week", slot.of_week)):
            gaps, last_number = self._streaks.pop(place, (0, -1))
            if has_gap:
                gaps += last_number != self._gap_number
                self._streaks[place] = (gaps, self._gap_number)
                longest = max(longest, gaps)
        return longest >= _GAPS_TO_BE_ROUTINE
