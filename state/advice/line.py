"""The buses of one line, and what its latest buses found at each stop."""

import math
from itertools import count
from typing import Any

from state.advice.bus import WatchedBus
from state.advice.chart import MEAN_HEADWAY, MEAN_LOAD, RANK, STRETCH, VEHICLE, RunChart, learn_stop
from state.stored import stored
from state.transit.runs import RunKey

# The weight of the latest visit in the feed's lag.
_LAG_RATE = 0.05
_LONGEST_LAG_S = 120.0
# The chart's means are stored by stop id, under these names.
_MEANS = {"_loads": MEAN_LOAD, "_stretches": STRETCH, "_headways_s": MEAN_HEADWAY}
_UNSTORED = ("chart", "rows", "has_counts", "due_at")


@stored("advice.line")
class WatchedLine:
    # No tick before this concerns any of its buses.
    due_at = -math.inf

    def __init__(self, route_id: str, direction_id: str) -> None:
        self.route_id, self.direction_id = route_id, direction_id
        # Oldest first.
        self.buses: dict[RunKey, WatchedBus] = {}
        self.usual_s = math.nan
        # How long after a bus reaches a stop the feed reveals it.
        self.lag_s = 0.0
        self.has_positions = self.has_counts = False
        # When a bus was last seen on a trip of the timetable.
        self.tracked_at = -math.inf
        self.chart = RunChart()
        # The bus in each row of the chart.
        self.rows: list[WatchedBus] = []

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _UNSTORED} | self._means()

    def __setstate__(self, state: dict[str, Any]) -> None:
        means = {name: state.pop(name) for name in _MEANS}
        vars(self).update(state)
        for bus in self.buses.values():
            vars(bus).pop("_times", None)
        self._draw(means, {key: vars(bus).pop("_passed") for key, bus in self.buses.items()})

    def redraw(self) -> None:
        """Rid the chart of the stops of which nothing is known any more."""
        self._draw(self._means(), {key: bus.passed() for key, bus in self.buses.items()})

    def add(self, bus: WatchedBus) -> None:
        self.buses[bus.key] = bus
        self._enter(bus)
        self._rank()

    def remove(self, bus: WatchedBus) -> None:
        del self.buses[bus.key], self.rows[bus.row]
        self.chart.remove_run(bus.row)
        for later in self.rows[bus.row :]:
            later.row -= 1

    def note_vehicle(self, bus: WatchedBus) -> None:
        """Call when a run's vehicle changes. No bus is in front of itself on another run."""
        vehicles, vehicle_id = self.chart.runs[:, VEHICLE], bus.fields["vehicle_id"]
        vehicles[bus.row] = math.nan
        for other in self.rows if vehicle_id else ():
            if other is not bus and other.fields["vehicle_id"] == vehicle_id:
                if math.isnan(vehicles[other.row]):
                    vehicles[other.row] = (
                        max((number for number in vehicles.tolist() if number > 0), default=0) + 1
                    )
                vehicles[bus.row] = vehicles[other.row]
                return

    def learn_visit(self, fields: dict[str, Any], now: float) -> None:
        load, headway_s, lag_s = fields["load"], fields["headway"], now - fields["arrived_at"]
        self.usual_s = usual_s = float(fields["usual_headway"] or self.usual_s)
        self.lag_s += _LAG_RATE * ((lag_s if lag_s < _LONGEST_LAG_S else _LONGEST_LAG_S) - self.lag_s)
        if fields["scheduled_trip_id"]:
            self.tracked_at = now
        if load is None:
            load = math.nan
        else:
            self.has_counts = True
        stop = self.chart.numbers[fields["stop_id"]]
        learn_stop(
            self.chart.means, stop, float(load), math.nan if headway_s is None else float(headway_s), usual_s
        )

    def _enter(self, bus: WatchedBus) -> None:
        bus.enter(self.chart, len(self.rows))
        self.rows.append(bus)
        self.note_vehicle(bus)

    def _rank(self) -> None:
        ranks = dict(zip(sorted(self.buses), count()))
        self.chart.runs[: len(ranks), RANK] = [*map(ranks.__getitem__, self.buses)]

    def _means(self) -> dict[str, dict[str, float]]:
        return {name: self.chart.by_stop_id(self.chart.means[:, column]) for name, column in _MEANS.items()}

    def _draw(self, means: dict[str, dict[str, float]], passed: dict[RunKey, dict[str, float]]) -> None:
        self.chart, self.rows = RunChart(), []
        self.usual_s, self.has_counts = float(self.usual_s), bool(means["_loads"])
        for name, column in _MEANS.items():
            stops = self.chart.numbered([*means[name]])
            self.chart.means[stops, column] = [*means[name].values()]
        for key, bus in self.buses.items():
            self._enter(bus)
            bus.restore(passed[key])
        self._rank()
