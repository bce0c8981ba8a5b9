"""What is known of one line: its stops, their order, and the flows between them."""

from enum import IntEnum

import numpy as np

from state.network import Pattern
from state.riders.contexts import CONTEXTS
from state.riders.places import Places, Singles, stop_code

# Column 0 stands for every stop that the line is not yet known to serve.
ELSEWHERE = 0
MAX_COLUMNS = 256
# The first rider categories met get a row each, and any others share the last.
CATEGORIES = 6
# The part of a stop code that a float32 holds exactly.
CODE_MASK = 2**24 - 1

# The table starts with rows about each stop.
_CODE, _EAST, _NORTH, _VISITS, _ALIGHTED, _IN_CONTEXT = range(6)
_IN_CATEGORY = _IN_CONTEXT + CONTEXTS
_STOP_ROWS = _IN_CATEGORY + CATEGORIES
# Then each boarding stop has a block of rows about the way from it to each stop.
_FOLLOWED, _TRAVEL_S, _SHARED, _RIDES, _RIDES_IN_CONTEXT = range(5)
_PAIR_ROWS = _RIDES_IN_CONTEXT + CONTEXTS

# Travel times are the mean of about this many runs.
_REMEMBERED_RUNS = 20
# A timetabled pattern counts as this many runs, with this pace where it gives no times.
_PATTERN_RUNS = 10
_USUAL_LINK_S = 90.0


class Row(IntEnum):
    """The rows that `Line.evidence` gives. Each has a value for every stop of the line."""

    CODE = 0
    EAST = 1
    NORTH = 2
    VISITS = 3
    ALIGHTED = 4  # from any boarding stop
    ALIGHTED_IN_CONTEXT = 5
    ALIGHTED_IN_CATEGORY = 6
    FOLLOWED = 7  # runs on which it came after the boarding stop
    TRAVEL_S = 8  # 0 if unknown
    SHARED = 9  # rides from the boarding stop on any route
    RIDES = 10
    RIDES_IN_CONTEXT = 11
    TRAVEL_FROM_PREVIOUS_S = 12  # from the stop at which the bus was last seen before


class Line:
    """One table holds it all, so that the evidence for a boarding is a single copy."""

    __slots__ = ("columns", "lost", "stop_ids", "table", "tapped_off", "used_at", "visits")

    def __init__(self) -> None:
        self.stop_ids = [""]
        self.columns: dict[str, int] = {}
        self.table: Singles = np.zeros((_STOP_ROWS + _PAIR_ROWS, 1), np.float32)
        # Rides that ended with and without a tap-off, for cash and then for cards.
        self.tapped_off = [0.0, 0.0]
        self.lost = [0.0, 0.0]
        self.visits = 0
        self.used_at = 0.0

    def add_stops(self, stop_ids: list[str], places: Places) -> None:
        known, size = len(self.stop_ids), len(self.stop_ids) + len(stop_ids)
        table = np.zeros((_STOP_ROWS + _PAIR_ROWS * size, size), np.float32)
        table[: len(self.table), :known] = self.table
        self.table = table
        self.columns |= {stop_id: column for column, stop_id in enumerate(stop_ids, known)}
        self.stop_ids += stop_ids
        self.place(places, known)

    def place(self, places: Places, first: int = 0) -> None:
        codes = np.array([stop_code(stop_id) for stop_id in self.stop_ids[first:]], np.uint32)
        self.table[_CODE, first:] = codes & CODE_MASK
        self.table[_EAST : _NORTH + 1, first:] = places.locate(codes)

    def position(self, column: int) -> tuple[float, float]:
        return self.table.item(_EAST, column), self.table.item(_NORTH, column)

    def evidence(self, origin: int, previous: int, context: int, category: int) -> Singles:
        pair = _STOP_ROWS + _PAIR_ROWS * origin
        rows = (
            *(_CODE, _EAST, _NORTH, _VISITS, _ALIGHTED, _IN_CONTEXT + context, _IN_CATEGORY + category),
            *(pair + _FOLLOWED, pair + _TRAVEL_S, pair + _SHARED, pair + _RIDES),
            pair + _RIDES_IN_CONTEXT + context,
            _STOP_ROWS + _PAIR_ROWS * previous + _TRAVEL_S,
        )
        return self.table.take(rows, 0)

    def tap_off_rate(self, has_card: bool) -> float:
        """The share of rides that end with a tap-off. It is 0 until one has."""
        tapped_off = self.tapped_off[has_card]
        return tapped_off and tapped_off / (tapped_off + self.lost[has_card])

    def learn_ride(self, origin: int, stop: int, context: int, category: int, travel_s: float) -> None:
        cells, pair = self.table.data, _STOP_ROWS + _PAIR_ROWS * origin
        cells[_ALIGHTED, stop] += 1
        cells[_IN_CONTEXT + context, stop] += 1
        cells[_IN_CATEGORY + category, stop] += 1
        cells[pair + _RIDES, stop] += 1
        cells[pair + _RIDES_IN_CONTEXT + context, stop] += 1
        if not cells[pair + _FOLLOWED, stop]:
            # No bus has been followed between the two, so only rides can tell.
            runs = min(cells[pair + _RIDES, stop], _REMEMBERED_RUNS)
            cells[pair + _TRAVEL_S, stop] += (max(travel_s, 1) - cells[pair + _TRAVEL_S, stop]) / runs

    def share(self, origin: int, stop: int, rides: float) -> None:
        self.table[_STOP_ROWS + _PAIR_ROWS * origin + _SHARED, stop] = rides

    def learn_run(self, stops: list[int], times: list[float], first_new: int = 0, runs: int = 1) -> None:
        """Learn the way to each stop from `first_new` on, from all before it. No stop comes twice."""
        columns, at, size = np.array(stops), np.array(times), len(self.stop_ids)
        gaps_s = at[first_new:] - at[:, None]
        earlier, later = (gaps_s > 0).nonzero()
        cells = self.table.reshape(-1)
        followed_at = (_STOP_ROWS + _FOLLOWED + _PAIR_ROWS * columns[earlier]) * size
        followed_at += columns[first_new:][later]
        travel_at = followed_at + (_TRAVEL_S - _FOLLOWED) * size
        cells[followed_at] = followed = cells[followed_at] + runs
        usual_s = cells[travel_at]
        rate = runs / np.minimum(followed, _REMEMBERED_RUNS)
        cells[travel_at] = usual_s + (gaps_s[earlier, later] - usual_s) * rate
        self.table[_VISITS, columns[first_new:]] += runs

    def learn_pattern(self, pattern: Pattern) -> None:
        """A loop is learned in overlapping parts, each with no stop twice."""
        offsets_s = pattern.offsets_s or [_USUAL_LINK_S * n for n in range(len(pattern.stop_ids))]
        stops: list[int] = []
        times: list[float] = []
        learned = 0
        for stop_id, offset_s in zip(pattern.stop_ids, offsets_s, strict=True):
            if (column := self.columns.get(stop_id)) is None:
                continue
            if column in stops:
                self.learn_run(stops, times, learned, _PATTERN_RUNS)
                after = stops.index(column) + 1
                stops, times, learned = stops[after:], times[after:], len(stops) - after
            stops.append(column)
            # Timetables in whole minutes give neighbours the same time.
            times.append(max(offset_s, times[-1] + 1) if times else offset_s)
        if stops:
            self.learn_run(stops, times, learned, _PATTERN_RUNS)

    def fade(self, factor: float, least: float) -> None:
        """Shrink every count, and forget those that fall below `least`."""
        pairs = self.table[_STOP_ROWS:].reshape(-1, _PAIR_ROWS, len(self.stop_ids))
        for counts in (self.table[_VISITS:_STOP_ROWS], pairs[:, _FOLLOWED], pairs[:, _SHARED:]):
            counts *= factor
            counts[counts < least] = 0
        pairs[:, _TRAVEL_S] *= pairs[:, _FOLLOWED] + pairs[:, _RIDES] > 0
        self.tapped_off = [rides * factor for rides in self.tapped_off]
        self.lost = [rides * factor for rides in self.lost]

    def is_clogged(self) -> bool:
        """Whether it has no room for a new stop, while most of its stops are no longer served."""
        served = np.count_nonzero(self.table[_VISITS] + self.table[_ALIGHTED])
        return len(self.stop_ids) == MAX_COLUMNS and bool(served < MAX_COLUMNS / 2)
