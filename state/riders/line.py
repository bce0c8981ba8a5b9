"""What is known of one line: its stops, their order, and the flows between them."""

from typing import Any

import numpy as np

from state.network import Pattern
from state.riders.places import Singles, id_code, locate
from state.riders.table import (
    ALIGHTED,
    CODE,
    CODE_MASK,
    FOLLOWED,
    MAX_COLUMNS,
    NORTH,
    PAIR_ROWS,
    RIDES,
    SHARED,
    STOP_ROWS,
    TRAVEL_S,
    VISITS,
    learn_visit,
)
from state.scoring.task import Floats
from state.stored import stored
from state.transit.stop_order import NEVER

# A timetabled pattern counts as this many runs, with this pace where it gives no times.
_PATTERN_RUNS = 10.0
_USUAL_LINK_S = 90.0


@stored("riders.line_flows")
class LineFlows:
    __slots__ = ("stop_ids", "table")

    def __init__(self) -> None:
        self.stop_ids = [""]
        self.table: Singles = np.zeros((STOP_ROWS + PAIR_ROWS, 1), np.float32)

    def __getstate__(self) -> dict[str, Any]:
        # Most of the table is zeros, which are left out.
        cells = np.flatnonzero(self.table != 0).astype(np.int32)
        return {"stop_ids": self.stop_ids, "table": (self.table.shape, cells, self.table.take(cells))}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        self.stop_ids, (shape, cells, values) = stored["stop_ids"], stored["table"]
        self.table = np.zeros(shape, np.float32)
        self.table.put(cells, values)

    def add_stops(self, stop_ids: list[str], places: Floats) -> None:
        known, size = len(self.stop_ids), len(self.stop_ids) + len(stop_ids)
        table = np.zeros((STOP_ROWS + PAIR_ROWS * size, size), np.float32)
        table[: len(self.table), :known] = self.table
        self.table = table
        self.stop_ids += stop_ids
        self.place(places, known)

    def place(self, places: Floats, first: int = 0) -> None:
        for column, stop_id in enumerate(self.stop_ids[first:], first):
            code = id_code(stop_id)
            self.table[CODE : NORTH + 1, column] = code & CODE_MASK, *locate(places, code)

    def learn_pattern(self, pattern: Pattern) -> None:
        offsets_s = pattern.offsets_s or [_USUAL_LINK_S * n for n in range(len(pattern.stop_ids))]
        called_at, at = np.full(len(self.stop_ids), NEVER), NEVER
        for stop_id, offset_s in zip(pattern.stop_ids, offsets_s, strict=True):
            if stop_id in self.stop_ids[1:]:
                # Timetables in whole minutes give neighbours the same time.
                at = max(float(offset_s), at + 1)
                learn_visit(self.table, called_at, self.stop_ids.index(stop_id), at, NEVER, _PATTERN_RUNS)

    def fade(self, factor: float, least: float) -> None:
        """Shrink every count, and forget those that fall below `least`."""
        pairs = self.table[STOP_ROWS:].reshape(-1, PAIR_ROWS, len(self.stop_ids))
        for counts in (self.table[VISITS:STOP_ROWS], pairs[:, FOLLOWED], pairs[:, SHARED:]):
            counts *= factor
            counts[counts < least] = 0
        pairs[:, TRAVEL_S] *= pairs[:, FOLLOWED] + pairs[:, RIDES] > 0

    def is_clogged(self) -> bool:
        """Whether it has no room for a new stop, while most of its stops are no longer served."""
        served = np.count_nonzero(self.table[VISITS] + self.table[ALIGHTED])
        return len(self.stop_ids) == MAX_COLUMNS and bool(served < MAX_COLUMNS / 2)
