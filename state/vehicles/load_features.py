"""What the models of crowding are given, for each stop ahead of a batch of visits."""

from typing import TYPE_CHECKING

import numpy as np

from state.arrays import Array, or_zero
from state.learning.perceptron import encode
from state.vehicles import arrival_features
from state.vehicles.lasso import LEVELS, LoadLasso

if TYPE_CHECKING:
    from state.vehicles.batch import VisitBatch

LASSO_MODELS = tuple(f"lasso_{level}" for level in LEVELS)
# The horizons of crowding end at these numbers of seconds.
LOAD_LEAD_EDGES_S = np.array([240, 360, 840, 960])
# The perceptron's own inputs follow the arrival model's, and those from door counts come first.
_OWN_COUNT_INPUTS, _OWN_INPUTS = 7, 18
INPUTS = arrival_features.INPUTS + _OWN_INPUTS
FROM_COUNTS = slice(
    arrival_features.INPUTS - arrival_features.COUNT_INPUTS, arrival_features.INPUTS + _OWN_COUNT_INPUTS
)


def load_features(
    batch: "VisitBatch", gaps_s: Array, arrival_inputs: Array, lasso: LoadLasso
) -> dict[str, Array]:
    """Stored weights rest on the inputs' order."""
    bus, here, ahead, residuals = batch.bus, batch.here, batch.ahead, batch.residuals
    stops, lasso_inputs = batch.spread(bus.stop.astype(np.intp)), _lasso_inputs(batch)
    by_level = lasso.predict_many(stops, batch.stops_ahead, lasso_inputs).T
    lasso_loads = dict(zip(LASSO_MODELS, by_level, strict=True))
    is_counted, present = bus.load >= 0, batch.spread(bus.load)
    staying = np.exp(ahead.log_staying)
    joining = np.maximum(ahead.load - batch.spread(here.load) * staying, 0)
    scale = np.sqrt(joining * 2 + ahead.activity * 0.1 + 2)
    surplus = batch.spread(or_zero(bus.load - here.load))
    busyness = ((bus.boarded + 10) / (bus.usual_boarded + 10) - 1) * is_counted
    headway = or_zero(np.minimum(gaps_s / ahead.headway_s, 3) - 1)
    base, per_scale = ahead.load + surplus * staying, 0.5 / scale
    (gap_boardings,) = batch.running_sums((ahead.boardings * headway)[None])
    own = (
        batch.spread(busyness * 2),
        batch.spread(bus.recent_change * is_counted / 3),
        # A counter that has seen nobody for several stops is probably dead.
        batch.spread(np.minimum(bus.usual_boarded / 10, 3) * (bus.load + bus.boarded == 0)),
        surplus * staying * per_scale,
        surplus * per_scale,
        (lasso_loads["lasso_counts"] - base) * batch.spread(is_counted) * per_scale,
        joining * batch.spread(busyness) * per_scale,
        joining * (headway + batch.spread(bus.headway)) * per_scale / 2,
        gap_boardings * np.sqrt(staying) * per_scale / 2,
        (ahead.broad_load - ahead.load) * per_scale,
        ahead.load * per_scale / 5,
        residuals.quick_change * per_scale,
        residuals.slow_change * per_scale,
        residuals.boardings * per_scale,
        joining * per_scale,
        (ahead.time_of_day_load - ahead.load) * per_scale,
        staying,
        headway,
    )
    usual_change = ahead.time_of_day_load - batch.spread(here.time_of_day_load)
    return lasso_loads | {
        "inputs": np.concatenate((arrival_inputs, encode(own, batch.size)), 1),
        "base_load": base,
        "load_scale": scale,
        "usual_load": ahead.load,
        "gap_s": gaps_s,
        "usual_s": ahead.base_s,
        "horizon": LOAD_LEAD_EDGES_S.searchsorted(ahead.base_s, "right"),
        "stop": stops,
        "stops_ahead": batch.stops_ahead,
        "lasso_inputs": lasso_inputs,
        "lasso_counts": lasso_loads["lasso_counts"] + 0 * present,
        "load_persists": batch.spread(bus.known_load),
        "load_plus_usual_change": np.maximum(present + usual_change, 0),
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
