"""A day's timetable as a controller sees it: which calls are on frequent lines, and where buses may hold."""

import numpy as np

from replay.city.arrays import Flags, Floats, Ints
from replay.city.tables import BusDay


class ControlledService:
    """Every `every`th stop of a line is a control point, from its first stop to its last but one."""

    def __init__(self, day: BusDay, frequent_s: float, every: int) -> None:
        self.day, self.schedule, self.lines = day, day.schedule, day.streets.lines
        schedule, sequence = day.schedule, day.schedule.sequence
        self.frequent_lines = [line for line in self.lines if line.peak_headway_s <= frequent_s]
        line = schedule.line[schedule.trip]
        self.is_frequent: Flags = np.array([one.peak_headway_s <= frequent_s for one in self.lines])[line]
        is_spaced = ((sequence - 1) % every == 0) & (schedule.free_run_s > 0)
        self.is_control_point: Flags = self.is_frequent & is_spaced
        # By call: a number for its line and stop, and its timetabled headway, which is NaN for the first bus.
        self.line_stop: Ints = line * len(day.streets.stop_ids) + schedule.stop
        self.headway_s = self.headways_s(schedule.due_s.astype(float))

    def headways_s(self, times_s: Floats) -> Floats:
        """By call, the time since the line's bus before it."""
        order = np.lexsort((times_s, self.line_stop))
        found = np.full(len(order), np.nan)
        found[order[1:]] = np.where(np.diff(self.line_stop[order]) == 0, np.diff(times_s[order]), np.nan)
        return found

    def vehicle_id(self, call: int) -> str:
        return f"V{self.schedule.vehicle[self.schedule.trip[call]] + 1:04}"

    def control_points(self) -> dict[str, tuple[str, ...]]:
        """As the setting of that name has them."""
        stop_ids, found = self.day.streets.stop_ids, dict[str, tuple[str, ...]]()
        for line_stop in np.unique(self.line_stop[self.is_control_point]).tolist():
            line, stop = divmod(line_stop, len(stop_ids))
            route_id = self.lines[line].route_id
            found[route_id] = (*found.get(route_id, ()), stop_ids[stop])
        return found
