"""What the models of arrivals and of headways are given, for each stop ahead of a batch of visits."""

from typing import TYPE_CHECKING

import numpy as np

from state.arrays import Array
from state.calendar import SATURDAY, SUNDAY
from state.compiling import compiled
from state.learning.perceptron import encode_table
from state.scoring.eta_benchmark import LEAD_EDGES_S
from state.vehicles.batch_rows import BatchRows, at_most
from state.vehicles.index import CODE_SIZE, StopLinkIndex
from state.vehicles.timepoints import LONGEST_WAIT_S

if TYPE_CHECKING:
    from state.vehicles.batch import VisitBatch

single = np.float32

# How much of each kind of surprise is expected again, until the perceptron knows better.
_RECENT_SHARE, _HISTORY_SHARE, _NETWORK_SHARE, _DRIVER_SHARE = 0.4, 0.4, 0.3, 0.7
_SINES, _COSINES = (wave(np.arange(24) * np.pi / 12) for wave in (np.sin, np.cos))

# Of the perceptron. Those that come from the bus's door counts are the last few.
COUNT_INPUTS = 4
_STOP_INPUTS, _BUS_INPUTS = 14, 23 + COUNT_INPUTS
INPUTS = _STOP_INPUTS + 2 * CODE_SIZE + _BUS_INPUTS
_COLUMNS = (
    *("base_s", "horizon", "line", "layover_s", "issued_s", "delay_s", "link_regression", "trip_rule"),
    *("stop_rule", "hourly_mean", "last_vehicle", "schedule", "schedule_plus_delay", "agency"),
)
_BASE, _HORIZON, _LINE, _LAYOVER, _ISSUED, _DELAY, _LINK_REGRESSION, _TRIP_RULE = range(8)
_STOP_RULE, _HOURLY_MEAN, _LAST_VEHICLE, _SCHEDULE, _SCHEDULE_PLUS_DELAY, _AGENCY = range(8, len(_COLUMNS))


def arrival_features(batch: "VisitBatch", rows: BatchRows, index: StopLinkIndex) -> dict[str, Array]:
    """Predictions are seconds from the visit's arrival. `base_s` leaves out the layover at a first stop."""
    columns = np.empty((len(_COLUMNS), batch.size))
    # The loop adds to these two.
    columns[_AGENCY] = batch.agency_times()
    columns[_BASE] = 0
    if index.timepoints:
        columns[_BASE] = index.timepoints.predict_many(batch.links(), _earliness_s(batch), batch.visit)
    of_stop = np.empty((batch.size, _STOP_INPUTS), single)
    of_bus = np.empty((len(rows.buses), _BUS_INPUTS), single)
    _describe_buses(rows.buses, rows.here, of_bus)
    _describe_stops(
        rows.buses,
        rows.ahead,
        rows.residuals,
        batch.scale_s,
        batch.history_s,
        batch.timetable_s,
        columns,
        of_stop,
    )
    # Stored weights rest on the inputs' order.
    of_visit = np.concatenate((index.codes.take(batch.bus.stop.astype(np.intp), 0), encode_table(of_bus)), 1)
    inputs = np.concatenate(
        (encode_table(of_stop), index.codes.take(batch.stops, 0), batch.spread(of_visit)), 1
    )
    return dict(zip(_COLUMNS, columns, strict=True), inputs=inputs, scale=batch.scale_s)


def headway_features(batch: "VisitBatch", gaps_s: Array) -> dict[str, Array]:
    """`gaps_s` lie between the served arrivals of this bus and of the one in front."""
    regression_s, trip_rule_s = batch.ahead.regression_headway_s, batch.ahead.trip_rule_headway_s
    # The paper's headway is negative for a bus that has overtaken.
    return {
        "horizon": batch.stops_ahead > 1,
        "corrected_profile": gaps_s,
        "link_regression": np.abs(regression_s),
        "trip_rule": np.abs(trip_rule_s),
        "stop_rule": np.abs(trip_rule_s + batch.spread(batch.bus.stop_rule_shift_s)),
        "headway_persists": batch.spread(batch.bus.headway_s),
    }


def _earliness_s(batch: "VisitBatch") -> Array:
    """How early usual times bring the bus to the stop before each stop ahead, as far as that is known."""
    bus, spread = batch.bus, batch.spread
    here_s = spread(bus.scheduled - bus.start)
    ahead_s = here_s + batch.timetable_s - batch.ahead.base_s
    # The wait at a first stop is in the layover.
    here_s[spread(bus.calls_before == 0)] = np.nan
    return np.minimum(np.where(batch.stops_ahead == 1, here_s, np.roll(ahead_s, 1)), LONGEST_WAIT_S)


@compiled
def _describe_buses(buses: Array, stops: Array, inputs: Array) -> None:
    for visit in range(len(buses)):
        bus, here, x = buses[visit], stops[visit], inputs[visit]
        hour = int(bus.hour)
        x[0] = 1
        x[1] = bus.calls_before == 0
        x[2] = at_most(bus.calls_before, 20.0) / 10
        x[3], x[4] = _SINES[hour], _COSINES[hour]
        x[5], x[6] = _SINES[2 * hour % 24], _COSINES[2 * hour % 24]
        x[7] = bus.weekday >= SATURDAY
        x[8] = bus.weekday == SUNDAY
        x[9] = bus.history_lost_s / 60
        x[10] = -at_most(-at_most(bus.history_delay_s / 150, 3.0), 3.0)
        x[11] = np.sqrt(here.headway_s / single(120)) - single(2)
        x[12] = bus.pace * 3
        x[13] = (bus.demand - 1) * 3
        x[14] = bus.last_link * 0.6
        x[15] = bus.recent_links * 1.5
        x[16] = bus.lost_s / 120
        x[17] = bus.headway * 2
        x[18] = bus.headway_drift * 8
        x[19] = at_most(bus.leader_headway_s / here.headway_s - 1, 2.0)
        x[20] = (bus.start - bus.scheduled) / 180
        x[21] = bus.scheduled > 0
        x[22] = (bus.now - bus.start) / 60
        x[23] = bus.load >= 0
        x[24] = (bus.load - here.load) / (single(8) + single(0.3) * here.load)
        x[25] = (bus.boardings - here.boardings) / (single(3) + single(0.4) * here.boardings)
        x[26] = (bus.alightings - here.alightings) / (single(3) + single(0.4) * here.alightings)


@compiled
def _describe_stops(
    buses: Array,
    stops: Array,
    residuals: Array,
    scales_s: Array,
    history_s: Array,
    timetable_s: Array,
    columns: Array,
    inputs: Array,
) -> None:
    row = 0
    for bus in buses:
        layover_s, pace = (
            bus.start - bus.arrival,
            _NETWORK_SHARE * bus.network_pace + _DRIVER_SHARE * bus.driver_pace,
        )
        for stops_ahead in range(1, int(bus.stops_left) + 1):
            ahead, met, scale_s, x = stops[row], residuals[row], scales_s[row], inputs[row]
            recent_s = (
                single(_RECENT_SHARE) * (met.slow_s + met.other_lines_s) + _HISTORY_SHARE * history_s[row]
            )
            columns[_BASE, row] += ahead.base_s * (1 + pace) + recent_s
            # What `auto` chooses by. The time that it really took would favour the model that errs its way.
            horizon = 0
            for edge in range(len(LEAD_EDGES_S)):
                horizon += not columns[_BASE, row] + layover_s < LEAD_EDGES_S[edge]
            columns[_HORIZON, row], columns[_LINE, row], columns[_LAYOVER, row] = horizon, bus.line, layover_s
            columns[_ISSUED, row], columns[_DELAY, row] = bus.now - bus.arrival, bus.start - bus.scheduled
            usual_s, regression_s = ahead.base_s + layover_s, ahead.base_s + ahead.regression_s
            columns[_LINK_REGRESSION, row] = regression_s + layover_s
            columns[_TRIP_RULE, row] = regression_s * bus.trip_factor + layover_s
            columns[_STOP_RULE, row] = columns[_TRIP_RULE, row] + bus.stop_rule_correction_s
            columns[_HOURLY_MEAN, row] = usual_s + ahead.hourly_s
            columns[_LAST_VEHICLE, row] = usual_s + met.last_s
            columns[_SCHEDULE, row] = bus.scheduled - bus.arrival + timetable_s[row]
            columns[_SCHEDULE_PLUS_DELAY, row] = layover_s + 0 * bus.scheduled + timetable_s[row]
            columns[_AGENCY, row] -= bus.arrival

            x[0] = bus.network_pace * 2 * ahead.base_s / scale_s
            x[1] = bus.driver_pace * 2 * ahead.base_s / scale_s
            x[2] = met.last_s / scale_s
            x[3] = met.quick_s / scale_s
            x[4] = met.slow_s / scale_s
            x[5] = met.other_lines_s / scale_s
            x[6] = ahead.hourly_s / scale_s
            x[7] = ahead.regression_s / scale_s
            x[8] = ahead.timetable_s / scale_s
            x[9] = history_s[row] * 2 / scale_s
            x[10] = ahead.doubt / stops_ahead
            x[11] = np.sqrt(float(stops_ahead)) - 2.5
            x[12] = np.sqrt(bus.stops_left - stops_ahead) / 2 - 1
            x[13] = np.sqrt(scale_s / single(15)) - single(2)
            row += 1
