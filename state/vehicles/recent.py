"""What the buses ahead have just met on each link."""

import numpy as np

from state.vehicles.arrays import Array, with_blank_row

# Columns. The first is seconds; the rest are surprises, in seconds and then in riders.
LAST_S, QUICK_S, SLOW_S, OTHERS_S, QUICK_CHANGE, SLOW_CHANGE, BOARDINGS = range(7)
_MEMORY_S = np.array([np.inf, 1_500, 10_800, 1_500, 1_500, 10_800, 3_600])
_QUICK_SHARE, _SLOW_SHARE, _MIDDLE_SHARE = 0.6, 0.15, 0.3
_FADE_EVERY_S = 180
_FORGOTTEN = 1e-6


class Recent:
    """Running means of how far each link was from its usual, which fade to nothing as time passes."""

    def __init__(self) -> None:
        self.table: Array = np.zeros((0, len(_MEMORY_S)), np.float32)
        self._faded_at = 0.0

    def reset(self, link: int) -> None:
        self.table = with_blank_row(self.table, link)

    def fade(self, now: float) -> None:
        if now - self._faded_at >= _FADE_EVERY_S:
            self.table *= np.exp((self._faded_at - now) / _MEMORY_S)
            self.table[np.abs(self.table) < _FORGOTTEN] = 0
            self._faded_at = now

    def learn_time(self, link: int, surprise_s: float) -> None:
        table = self.table
        table[link, QUICK_S] = table.item(link, QUICK_S) * (1 - _QUICK_SHARE) + _QUICK_SHARE * surprise_s
        table[link, SLOW_S] = table.item(link, SLOW_S) * (1 - _SLOW_SHARE) + _SLOW_SHARE * surprise_s

    def learn_other_line(self, link: int, surprise_s: float) -> None:
        table = self.table
        table[link, OTHERS_S] = table.item(link, OTHERS_S) * (1 - _MIDDLE_SHARE) + _MIDDLE_SHARE * surprise_s

    def learn_riders(self, link: int, change: float, boardings: float) -> None:
        """Surprises in the change of load and in the boardings at the link's far end."""
        quick, slow, boarded = self.table[link, QUICK_CHANGE:].tolist()
        self.table[link, QUICK_CHANGE:] = (
            quick + _QUICK_SHARE * (change - quick),
            slow + _SLOW_SHARE * (change - slow),
            boarded + _MIDDLE_SHARE * (boardings - boarded),
        )
