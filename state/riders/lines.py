"""All lines, and the flows that they share. A line is known by its slot, and a stop by its number."""

from collections import defaultdict
from typing import Any

import numpy as np

from state.arrays import Array
from state.calendar import DAY_S
from state.columns.hashing import mixed
from state.columns.ids import Ids
from state.columns.pool import LISTED, Pool, add, find, find_from, retire, unlist
from state.compiled_state import CompiledState, row_type
from state.compiled_types import singles_at
from state.compiling import compiled, compiled_part
from state.context import Context
from state.network import Pattern
from state.riders.line import LineFlows
from state.riders.places import map_stops
from state.riders.table import CATEGORIES, ELSEWHERE, MAX_COLUMNS, PAIR_ROWS, SHARED, STOP_ROWS
from state.stored import stored

# Counts halve in about a month, so that flows follow a changing city.
_FADE_EVERY_S = 7 * DAY_S
_FADE = 0.85
_LEAST_COUNT = 0.2
# Beyond this many rides between two stops, other lines are told of them in steps, each within a quarter.
_EXACT_RIDES = 4
# This many missed tap-offs may be chance.
_DOUBTED_RIDES = 10
_IDLE_LINE_S = 60 * DAY_S
# Beyond either, the lines longest unused are dropped. The bytes hold about 4,000 lines of 50 stops.
MAX_LINES = 20_000
_MAX_TABLE_BYTES = 512 * 2**20

LINE = row_type(
    # The address of its table, and the table's size.
    table="i8",
    rows="i8",
    columns="i8",
    used_at="f8",
    # Rides that ended with and without a tap-off, for cash and then for cards.
    tapped_off=("f8", 2),
    lost=("f8", 2),
    # Its key: the route, the direction and, only for taps that name no route, the boarding stop.
    route="i4",
    direction="i4",
    stop="i4",
    stops=("i4", MAX_COLUMNS),
)
_SERVING = row_type(line="i4", column="i4")


@stored("riders.line_index")
class LineIndex(CompiledState):
    derived = ("places", "servings", "_patterns")
    pool: Pool
    # By stop, the lines that serve it. By `pair_key`, the rides on any route.
    servings: Pool
    shared: Pool
    places: Array
    # The ids of the first rider categories met.
    categories: Array
    category_count: int
    # Until a ride has ended with one, every line is taken to have none.
    has_tap_offs: bool

    def __init__(self, context: Context) -> None:
        self.context, self.ids, self.stop_ids = context, Ids(), Ids()
        self.pool, self.shared = Pool(LINE, size=4), Pool(np.float64)
        self.categories = np.zeros(CATEGORIES - 1, np.int32)
        # By slot. A line that is dropped stays until its last bus has gone.
        self.flows: dict[int, LineFlows] = {}
        self.dropped: dict[int, LineFlows] = {}
        self.faded_at: float | None = None
        self.derive()

    def __len__(self) -> int:
        return len(self.flows)

    def derive(self) -> None:
        """A resumed run may have another network, so the stops of known lines are placed afresh."""
        self.places = map_stops(self.context.network)
        self._patterns: dict[str, list[Pattern]] = defaultdict(list)
        for pattern in self.context.network.patterns:
            self._patterns[pattern.route_id].append(pattern)
        for slot, flows in (self.flows | self.dropped).items():
            flows.place(self.places)
            self._point_at(slot, flows)
        self._list_servings()

    def add_line(self, route: int, direction: int, stop: int, flows: LineFlows | None = None) -> int:
        """With no `flows`, it starts from the timetable's patterns."""
        self.pool.reserve(1)
        slot = add(self.pool.links, line_key(route, direction, stop))
        self.pool.rows[slot], self.flows[slot] = self.pool.rows[0], flows or LineFlows()
        line, route_id, direction_id = self.pool.rows[slot], self.ids.texts[route], self.ids.texts[direction]
        line["route"], line["direction"], line["stop"] = route, direction, stop
        self._point_at(slot, self.flows[slot])
        for pattern in () if flows else self._patterns.get(route_id, ()):
            if direction_id == pattern.direction_id or not (direction_id and pattern.direction_id):
                self.add_stops(slot, pattern.stop_ids)
                self.flows[slot].learn_pattern(pattern)
        return slot

    def add_stops(self, slot: int, stop_ids: tuple[str, ...]) -> None:
        """Those that are new join the line, until it is full."""
        flows = self.flows.get(slot) or self.dropped[slot]
        known = len(flows.stop_ids)
        new = [stop_id for stop_id in dict.fromkeys(stop_ids) if stop_id not in flows.stop_ids[1:]]
        if new := new[: MAX_COLUMNS - known]:
            flows.add_stops(new, self.places)
            self._point_at(slot, flows, known)
            self.servings.reserve(len(new))
            _join(self, slot, known)

    def tap_offs_a_ride(self) -> float:
        """The share of tap-ons that count in stop demand: with a tap-off, or on a line that has none."""
        return _tap_offs_a_ride(self)

    def tidy(self, now: float) -> None:
        if self.faded_at is None:
            self.faded_at = now
        is_fading, rows = now - self.faded_at >= _FADE_EVERY_S, self.pool.rows
        if is_fading:
            self.faded_at = now
            for slot, flows in self.flows.items():
                flows.fade(_FADE, _LEAST_COUNT)
                rows["tapped_off"][slot] *= _FADE
                rows["lost"][slot] *= _FADE
        kept: dict[int, LineFlows] = {}
        table_bytes, used_at = 0, rows["used_at"].tolist()
        for slot in sorted(self.flows, key=used_at.__getitem__, reverse=True):
            table_bytes += self.flows[slot].table.nbytes
            if len(kept) == MAX_LINES or table_bytes > _MAX_TABLE_BYTES or now - used_at[slot] > _IDLE_LINE_S:
                break
            if not (is_fading and self.flows[slot].is_clogged()):
                kept[slot] = self.flows[slot]
        if is_fading or len(kept) < len(self.flows):
            self._keep(kept, _FADE if is_fading else 1)

    def free_dropped(self, in_use: list[int]) -> None:
        if unused := sorted(self.dropped.keys() - set(in_use)):
            for slot in unused:
                del self.dropped[slot]
                self.pool.rows[slot] = self.pool.rows[0]
                retire(self.pool.links, slot)
            self._list_servings()

    def _keep(self, kept: dict[int, LineFlows], factor: float) -> None:
        for slot in [slot for slot in self.flows if slot not in kept]:
            unlist(self.pool.links, slot)
            self.dropped[slot] = self.flows[slot]
        self.flows, slots = kept, self.shared.listed()
        keys, rides = self.shared.links["key"][slots], self.shared.rows[slots] * factor
        is_served = np.isin([keys >> 32, keys & 0xFFFFFFFF], self.pool.rows["stops"][[*kept]]).all(axis=0)
        is_kept = is_served & (rides >= _LEAST_COUNT)
        self.shared = Pool.of(keys[is_kept], rides[is_kept])

    def _point_at(self, slot: int, flows: LineFlows, first: int = 0) -> None:
        line = self.pool.rows[slot]
        line["table"], (line["rows"], line["columns"]) = flows.table.ctypes.data, flows.table.shape
        line["stops"][first : len(flows.stop_ids)] = [*map(self.stop_ids.number, flows.stop_ids[first:])]

    def _list_servings(self) -> None:
        lines, columns = self.pool.rows["stops"].nonzero()
        servings = np.zeros(len(lines), _SERVING)
        servings["line"], servings["column"] = lines, columns
        self.servings = Pool.of(self.pool.rows["stops"][lines, columns], servings)


@compiled
def line_key(route: int, direction: int, stop: int) -> int:
    return mixed(mixed(route, direction << 32), stop)


@compiled
def pair_key(board_stop: int, alight_stop: int) -> int:
    return board_stop << 32 | alight_stop


@compiled_part
def column_of(line: Any, stop: int) -> int:
    for column in range(1, line.columns):
        if line.stops[column] == stop:
            return column
    return ELSEWHERE


@compiled_part
def is_entry_only(lines: LineIndex, line: Any) -> bool:
    """Whether most of its card rides are known to end without a tap-off."""
    return bool(not lines.has_tap_offs or line.lost[1] > line.tapped_off[1] + _DOUBTED_RIDES)


@compiled
def any_entry_only(lines: LineIndex, since: float) -> bool:
    slot = LISTED
    while lines.pool.links[slot].newer:
        slot = lines.pool.links[slot].newer
        if lines.pool.rows[slot].used_at >= since and is_entry_only(lines, lines.pool.rows[slot]):
            return True
    return False


@compiled_part
def category_of(lines: LineIndex, name: int) -> int:
    number = 0
    while number < lines.category_count and lines.categories[number] != name:
        number += 1
    if number == lines.category_count < len(lines.categories):
        lines.categories[number], lines.category_count = name, number + 1
    return number


@compiled_part
def share_ride(lines: LineIndex, board_stop: int, alight_stop: int) -> None:
    """Count a ride on every line that serves both stops."""
    key, shared, servings = pair_key(board_stop, alight_stop), lines.shared, lines.servings
    pair = find(shared.links, key)
    if not pair:
        pair = add(shared.links, key)
        shared.rows[pair] = 0
    rides = shared.rows[pair] = shared.rows[pair] + 1
    if int(rides) % (1 + rides // _EXACT_RIDES):
        return
    slot = find(servings.links, board_stop)
    while slot:
        line = lines.pool.rows[servings.rows[slot].line]
        column = column_of(line, alight_stop)
        if column:
            _share(line, int(servings.rows[slot].column), column, rides)
        slot = find_from(servings.links, servings.links[slot].chain, board_stop)


@compiled_part
def _share(line: Any, origin: int, column: int, rides: float) -> None:
    singles_at(line.table, line.rows, line.columns)[STOP_ROWS + PAIR_ROWS * origin + SHARED, column] = rides


@compiled
def _join(lines: LineIndex, slot: int, first: int) -> None:
    """The columns from `first` on are new: tell them of the rides on other lines."""
    line, shared = lines.pool.rows[slot], lines.shared
    for column in range(first, line.columns):
        stop = int(line.stops[column])
        serving = lines.servings.rows[add(lines.servings.links, stop)]
        serving.line, serving.column = slot, column
        for other in range(1, line.columns):
            pair = find(shared.links, pair_key(stop, int(line.stops[other])))
            if pair:
                _share(line, column, other, shared.rows[pair])
            pair = find(shared.links, pair_key(int(line.stops[other]), stop))
            if pair:
                _share(line, other, column, shared.rows[pair])


@compiled
def _tap_offs_a_ride(lines: LineIndex) -> float:
    counted = rides = 1e-9
    slot = LISTED
    while lines.pool.links[slot].newer:
        slot = lines.pool.links[slot].newer
        line = lines.pool.rows[slot]
        tapped_off = line.tapped_off[0] + line.tapped_off[1]
        ended = tapped_off + (line.lost[0] + line.lost[1])
        rides += ended
        counted += ended if is_entry_only(lines, line) else tapped_off
    return counted / rides
