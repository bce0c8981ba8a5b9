"""All lines, and the flows that they share."""

from collections import defaultdict
from functools import cached_property
from typing import Any

from state.calendar import DAY_S
from state.context import Context
from state.events import Tap
from state.network import Pattern
from state.riders.line import LineFlows
from state.riders.places import map_stops, one_copy
from state.riders.table import CATEGORIES, ELSEWHERE, MAX_COLUMNS
from state.scoring.task import Floats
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

# Route, direction and, only for taps that name no route, the boarding stop.
LineKey = tuple[str, str, str]


@stored("riders.lines")
class LineIndex:
    # Until a ride has ended with one, every line is taken to have none.
    has_tap_offs = False

    def __init__(self, context: Context) -> None:
        self.context = context
        self._lines: dict[LineKey, LineFlows] = {}
        # Stop -> the lines that serve it -> its column there.
        self._serving: dict[str, dict[LineFlows, int]] = {}
        # Boarding stop -> alighting stop -> rides on any route.
        self._shared: dict[str, dict[str, float]] = {}
        self._categories: dict[str, int] = {}
        self._faded_at: float | None = None

    def __len__(self) -> int:
        return len(self._lines)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("places", "_patterns")}

    @cached_property
    def places(self) -> Floats:
        """A resumed run may have another network, so the stops of known lines are placed afresh."""
        places = map_stops(self.context.network)
        for line in self._lines.values():
            line.place(places)
        return places

    @cached_property
    def _patterns(self) -> dict[str, list[Pattern]]:
        by_route = defaultdict(list)
        for pattern in self.context.network.patterns:
            by_route[pattern.route_id].append(pattern)
        return by_route

    def line_of(self, tap: Tap) -> LineFlows:
        route_id, direction_id = tap.route_id, tap.direction_id
        if not (route_id and direction_id) and (
            trip := self.context.network.timetable.trips.get(tap.trip_id)
        ):
            route_id, direction_id = route_id or trip.route_id, direction_id or trip.direction_id
        key = (route_id, direction_id, "" if route_id else tap.stop_id)
        line = self._lines.get(key)
        if line is None:
            line = self._lines[key] = LineFlows()
            for pattern in self._patterns.get(route_id, ()):
                if direction_id == pattern.direction_id or not (direction_id and pattern.direction_id):
                    self._add_stops(line, pattern.stop_ids)
                    line.learn_pattern(pattern)
        line.used_at = tap.time
        return line

    @property
    def has_rides(self) -> bool:
        """Whether any ride's end is known, without which there are no flows."""
        return bool(self._shared)

    def is_entry_only(self, line: LineFlows) -> bool:
        """Whether most of its card rides are known to end without a tap-off."""
        return not self.has_tap_offs or line.lost[True] > line.tapped_off[True] + _DOUBTED_RIDES

    def any_entry_only(self, since: float) -> bool:
        return any(line.used_at >= since and self.is_entry_only(line) for line in self._lines.values())

    def tap_offs_a_ride(self) -> float:
        """The share of tap-ons that count in stop demand: with a tap-off, or on a line that has none."""
        counted = rides = 1e-9
        for line in self._lines.values():
            rides += (ended := sum(line.tapped_off) + sum(line.lost))
            counted += ended if self.is_entry_only(line) else sum(line.tapped_off)
        return counted / rides

    def column(self, line: LineFlows, stop_id: str) -> int:
        """A new stop joins the line, unless that is full."""
        if stop_id not in line.columns:
            self._add_stops(line, (stop_id,))
        return line.columns.get(stop_id, ELSEWHERE)

    def category(self, name: str) -> int:
        if (number := self._categories.get(name)) is not None:
            return number
        if (number := len(self._categories)) < CATEGORIES - 1:
            self._categories[name] = number
        return number

    def share_ride(self, board_stop_id: str, alight_stop_id: str) -> None:
        """Count a ride on every line that serves both stops."""
        flows = self._shared.get(board_stop_id) or self._shared.setdefault(board_stop_id, {})
        rides = flows[alight_stop_id] = flows.get(alight_stop_id, 0) + 1
        if int(rides) % (1 + rides // _EXACT_RIDES):
            return
        origins, stops = self._serving.get(board_stop_id, {}), self._serving.get(alight_stop_id, {})
        # Each line is written to once, so the order of this set changes nothing.
        for line in origins.keys() & stops.keys():
            line.share(origins[line], stops[line], rides)

    def tidy(self, now: float) -> None:
        if self._faded_at is None:
            self._faded_at = now
        is_fading = now - self._faded_at >= _FADE_EVERY_S
        if is_fading:
            self._faded_at = now
            for line in self._lines.values():
                line.fade(_FADE, _LEAST_COUNT)
        kept: dict[LineKey, LineFlows] = {}
        table_bytes = 0
        for key, line in sorted(self._lines.items(), key=lambda found: -found[1].used_at):
            table_bytes += line.table.nbytes
            if len(kept) == MAX_LINES or table_bytes > _MAX_TABLE_BYTES or now - line.used_at > _IDLE_LINE_S:
                break
            if not (is_fading and line.is_clogged()):
                kept[key] = line
        if is_fading or len(kept) < len(self._lines):
            self._keep(kept, _FADE if is_fading else 1)

    def _keep(self, lines: dict[LineKey, LineFlows], factor: float) -> None:
        self._lines, self._serving = lines, {}
        for line in lines.values():
            for stop_id, column in line.columns.items():
                self._serving.setdefault(stop_id, {})[line] = column
        served = self._serving
        self._shared = {
            board: {
                stop: n * factor for stop, n in flows.items() if stop in served and n * factor >= _LEAST_COUNT
            }
            for board, flows in self._shared.items()
            if board in served
        }

    def _add_stops(self, line: LineFlows, stop_ids: tuple[str, ...]) -> None:
        new = [one_copy(stop_id) for stop_id in dict.fromkeys(stop_ids) if stop_id not in line.columns]
        new = new[: MAX_COLUMNS - len(line.stop_ids)]
        if not new:
            return
        line.add_stops(new, self.places)
        for stop_id in new:
            column, onward = line.columns[stop_id], self._shared.get(stop_id, {})
            self._serving.setdefault(stop_id, {})[line] = column
            for other_id, other in line.columns.items():
                if other_id in onward:
                    line.share(column, other, onward[other_id])
                if rides := self._shared.get(other_id, {}).get(stop_id):
                    line.share(other, column, rides)
