"""What the models of crowding are given, for each stop ahead of a batch of visits."""

from typing import TYPE_CHECKING

import numpy as np

from state.arrays import Array, or_zero
from state.compiling import compiled
from state.learning.perceptron import encode_table
from state.vehicles import arrival_features
from state.vehicles.batch_rows import BatchRows, at_most, known
from state.vehicles.lasso import LEVELS, LoadLasso

if TYPE_CHECKING:
    from state.vehicles.batch import VisitBatch

single = np.float32

LASSO_MODELS = tuple(f"lasso_{level}" for level in LEVELS)
# The horizons of crowding end at these numbers of seconds.
LOAD_LEAD_EDGES_S = np.array([240, 360, 840, 960])
# The perceptron's own inputs follow the arrival model's, and those from door counts come first.
_OWN_COUNT_INPUTS, _OWN_INPUTS = 7, 18
INPUTS = arrival_features.INPUTS + _OWN_INPUTS
FROM_COUNTS = slice(
    arrival_features.INPUTS - arrival_features.COUNT_INPUTS, arrival_features.INPUTS + _OWN_COUNT_INPUTS
)
_COLUMNS = ("base_load", "load_scale", "horizon", "lasso_counts", "load_persists", "load_plus_usual_change")
_BASE, _SCALE, _HORIZON, _LASSO_COUNTS, _PERSISTS, _PLUS_USUAL_CHANGE = range(len(_COLUMNS))
# The boardings that a gap adds are summed in whole numbers of these parts.
_PARTS = 64


def load_features(
    batch: "VisitBatch", rows: BatchRows, gaps_s: Array, arrival_inputs: Array, lasso: LoadLasso
) -> dict[str, Array]:
    stops, lasso_inputs = batch.spread(batch.bus.stop.astype(np.intp)), _lasso_inputs(batch)
    by_level = lasso.predict_many(stops, batch.stops_ahead, lasso_inputs).T
    columns, own = np.empty((len(_COLUMNS), batch.size)), np.empty((batch.size, _OWN_INPUTS), single)
    _describe(*rows, gaps_s, np.exp(batch.ahead.log_staying), by_level[-1], columns, own)
    return {
        **dict(zip(LASSO_MODELS, by_level, strict=True)),
        **dict(zip(_COLUMNS, columns, strict=True)),
        "inputs": np.concatenate((arrival_inputs, encode_table(own)), 1),
        "load_scale": columns[_SCALE].astype(single),
        "usual_load": batch.ahead.load,
        "gap_s": gaps_s,
        "usual_s": batch.ahead.base_s,
        "stop": stops,
        "stops_ahead": batch.stops_ahead,
        "lasso_inputs": lasso_inputs,
    }


def _lasso_inputs(batch: "VisitBatch") -> Array:
    bus, here, ahead = batch.bus, batch.here, batch.ahead
    doors = or_zero(bus.boardings - here.boardings), or_zero(bus.alightings - here.alightings)
    blank = np.ones(len(bus.now))
    inputs = batch.spread(
        np.column_stack((blank, blank, blank, batch.latest, *doors, blank)).astype(np.float32)
    )
    inputs[:, 0], inputs[:, 1], inputs[:, 2] = ahead.time_of_day_load, ahead.weekday_load, ahead.month_load
    return inputs


@compiled
def _describe(
    buses: Array,
    visited: Array,
    stops: Array,
    residuals: Array,
    gaps_s: Array,
    shares_staying: Array,
    lasso_loads: Array,
    columns: Array,
    inputs: Array,
) -> None:
    """Stored weights rest on the inputs' order."""
    row = 0
    for visit in range(len(buses)):
        bus, here, gap_parts = buses[visit], visited[visit], 0.0
        is_counted, surplus = 1.0 * (bus.load >= 0), known(bus.load - here.load)
        busyness = ((bus.boarded + 10) / (bus.usual_boarded + 10) - 1) * is_counted
        # A counter that has seen nobody for several stops is probably dead.
        deadness = at_most(bus.usual_boarded / 10, 3.0) * (bus.load + bus.boarded == 0)
        for _ in range(int(bus.stops_left)):
            ahead, met, staying, x = stops[row], residuals[row], shares_staying[row], inputs[row]
            joining = ahead.load - here.load * staying
            joining = single(0) if joining < 0 else joining
            scale = np.sqrt(joining * single(2) + ahead.activity * single(0.1) + single(2))
            headway = known(at_most(gaps_s[row] / ahead.headway_s, 3.0) - 1)
            base, per_scale = ahead.load + surplus * staying, single(0.5) / scale
            gap_parts += np.rint(ahead.boardings * headway * _PARTS)
            horizon = 0
            for edge in range(len(LOAD_LEAD_EDGES_S)):
                horizon += not ahead.base_s < LOAD_LEAD_EDGES_S[edge]
            changed = bus.load + (ahead.time_of_day_load - here.time_of_day_load)
            columns[_BASE, row], columns[_SCALE, row], columns[_HORIZON, row] = base, scale, horizon
            columns[_LASSO_COUNTS, row] = lasso_loads[row] + 0 * bus.load
            columns[_PERSISTS, row] = bus.known_load
            columns[_PLUS_USUAL_CHANGE, row] = 0 if changed < 0 else changed
            x[0] = busyness * 2
            x[1] = bus.recent_change * is_counted / 3
            x[2] = deadness
            x[3] = surplus * staying * per_scale
            x[4] = surplus * per_scale
            x[5] = (lasso_loads[row] - base) * is_counted * per_scale
            x[6] = joining * busyness * per_scale
            x[7] = joining * (headway + bus.headway) * per_scale / 2
            x[8] = single(gap_parts) / single(_PARTS) * np.sqrt(staying) * per_scale / single(2)
            x[9] = (ahead.broad_load - ahead.load) * per_scale
            x[10] = ahead.load * per_scale / single(5)
            x[11] = met.quick_change * per_scale
            x[12] = met.slow_change * per_scale
            x[13] = met.boardings * per_scale
            x[14] = joining * per_scale
            x[15] = (ahead.time_of_day_load - ahead.load) * per_scale
            x[16] = staying
            x[17] = headway
            row += 1
