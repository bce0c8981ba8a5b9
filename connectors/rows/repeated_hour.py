"""Which of its two moments a local time means, in the hour that repeats when the clocks go back."""

from collections.abc import Container, Sequence

from connectors.rows.cells import CellError
from connectors.rows.times import Repeated
from state.calendar import HOUR_S

# Rows of an ordered feed straggle by less than this, and half-hourly counts step back by more.
STRAGGLE_S = 1200
# Enough to see past a row or two from a wrong clock.
_ROWS_CONSULTED = 3
_UNSETTLED = (
    "occurs twice as the clocks go back, and the order of the rows does not tell which is meant; "
    "set input.repeated_hour to earlier or later, or write times with their offset"
)


class RepeatedHour:
    """Time runs forward: take the first moment that is not well before the previous row's."""

    def __init__(self, stated: str, trusts_order: bool) -> None:
        self.rows_placed = 0
        self._stated = stated
        self._trusts_order = trusts_order
        self._last: dict[str, Sequence[float | None]] = {}
        # For each night, by the hour that follows the repeat: whether any row was placed in the second pass.
        self._went_back: dict[int, bool] = {}

    def left_a_hole(self, busy_hours: Container[int]) -> bool:
        """Whether service ran on through a second pass with no rows, as in a table sorted by local time."""
        return any(hour in busy_hours and not went_back for hour, went_back in self._went_back.items())

    def remember(self, column: str, times: Sequence[float | None]) -> None:
        if any(last := times[-_ROWS_CONSULTED:]):
            self._last[column] = [*self._last.get(column, ()), *last][-_ROWS_CONSULTED:]

    def settle(
        self, column: str, times: Sequence[float | None], index: int, anchor: float | None, is_after: bool
    ) -> float:
        """`anchor` is another time of the same row; `is_after` says that this one cannot precede it."""
        repeated = times[index]
        assert isinstance(repeated, Repeated)
        earlier, later = float(repeated), repeated.later
        if anchor is not None:
            if is_after:
                return earlier if earlier >= anchor else later
            return min(earlier, later, key=lambda at: abs(at - anchor))
        if self._stated:
            return earlier if self._stated == "earlier" else later
        if self._trusts_order:
            recent = [*self._last.get(column, ()), *times[max(0, index - _ROWS_CONSULTED) : index]]
            known = [at for at in recent[-_ROWS_CONSULTED:] if at is not None]
            for previous in reversed(known if recent else [earlier]):
                if previous <= later + HOUR_S:
                    is_later = earlier < previous - STRAGGLE_S
                    next_hour = int(later // HOUR_S) + 1
                    self._went_back[next_hour] = is_later or self._went_back.get(next_hour, False)
                    self.rows_placed += 1
                    return later if is_later else earlier
        raise CellError(_UNSETTLED)
