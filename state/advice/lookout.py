"""Looks at one bus at a time, under the settings of the run."""

import math

import numpy as np

from state.advice.bus import WatchedBus
from state.advice.holds import MOST_STOPS
from state.advice.line import WatchedLine
from state.advice.sight import NO_PLACE, Limits, Sight, blank, look
from state.calendar import HOUR_S
from state.context import Context

# Between two position reports a bus can pass a stop, so a hold is for one that is at least this far off.
_NOTICE_LAGS, _NOTICE_S = 2.0, 15.0
# The local hour changes only on a quarter hour.
_QUARTER_S = 900
_LIMITS, _SIGHT = blank(Limits), blank(Sight)


class Lookout:
    """It keeps nothing that needs storing."""

    def __init__(self, context: Context) -> None:
        self.context = context
        settings = context.settings.advice
        self._has_control_points = bool(settings.control_points) or settings.hold_at == "timepoints"
        self._limits, self._found, self._scratch = _LIMITS.copy(), _SIGHT.copy(), np.empty((2, MOST_STOPS))
        self._quarter = math.nan

    def look(self, line: WatchedLine, bus: WatchedBus, now: float) -> bool:
        """Whether an alert could open. The bus must have a stop ahead."""
        if now // _QUARTER_S != self._quarter:
            self._quarter, self._limits[0] = now // _QUARTER_S, self._limits_at(now)
        fields, chart = bus.fields, line.chart
        if line.has_positions or self._has_control_points:
            place = self._control_point(line, bus, now)
        else:
            place = 0 if len(fields["stop_ids"]) > 1 else NO_PLACE
        headway_s, delay_s = fields["headways"][0], fields.get("delay")
        return look(
            chart.times,
            chart.runs,
            chart.means,
            bus.course,
            self._limits,
            self._scratch,
            self._found,
            bus.row,
            place,
            line.usual_s,
            line.has_counts,
            "bunching" in bus.alerts,
            math.nan if headway_s is None else float(headway_s),
            math.nan if delay_s is None else float(delay_s),
            now,
        )

    def last_sight(self) -> Sight:
        return tuple.__new__(Sight, self._found.item())

    def _control_point(self, line: WatchedLine, bus: WatchedBus, now: float) -> int:
        """The first stop ahead at which the bus may be held, as a place among its `stop_ids`."""
        settings, fields = self.context.settings.advice, bus.fields
        allowed = settings.control_points.get(line.route_id)
        if allowed is None and settings.hold_at == "timepoints":
            trip = self.context.network.timetable.trips.get(fields["scheduled_trip_id"])
            if trip and trip.timepoints:
                allowed = tuple(trip.stop_ids[call] for call in trip.timepoints)
        earliest = now + _NOTICE_LAGS * line.lag_s + _NOTICE_S if line.has_positions else 0.0
        stop_ids, lows = fields["stop_ids"], fields["arrival_lows"]
        for place in range(len(stop_ids) - 1):
            if (allowed is None or stop_ids[place] in allowed) and int(lows[place]) >= earliest:
                return place
        return NO_PLACE

    def _limits_at(self, now: float) -> Limits:
        settings, calendar = self.context.settings, self.context.calendar
        advice, bunching, crowding = settings.advice, settings.bunching, settings.crowding
        day, second = calendar.local(now)
        rooms = (
            *crowding.by_route.values(),
            *crowding.by_vehicle.values(),
            (crowding.seats, crowding.capacity),
        )
        return Limits(
            horizon_s=advice.horizon_s,
            frequent_s=advice.frequent_s,
            least_saving_s=60 * advice.least_saving_min,
            bunched_cost_s=60 * advice.bunched_visit_min,
            on_board_weight=advice.on_board_weight,
            longest_hold_s=bunching.max_hold_s,
            assumed_load=advice.assumed_load,
            least_gap_s=advice.least_gap_s,
            full_load=advice.full_share * min(capacity for _, capacity in rooms),
            alert_probability=bunching.alert_probability,
            bunched_share=bunching.share_at(int(second // HOUR_S), calendar.is_weekend(day)),
        )
