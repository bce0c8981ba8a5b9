"""What the models of bunching are given, for each stop ahead of a batch of visits."""

from typing import TYPE_CHECKING

import numpy as np

from state.arrays import Array, or_zero
from state.learning.perceptron import encode

if TYPE_CHECKING:
    from state.vehicles.batch import VisitBatch

INPUTS = 18
# The onset horizons end at these numbers of stops ahead. One more is for buses that are bunched already.
_ONSET_EDGES = np.array([4, 5])
# The scale of a headway's error, as a share of that of an arrival's.
_SPREAD = 0.9
# Only the learner can make the model surer than this.
_LEAST_LOG_ODDS, _MOST_LOG_ODDS = -7.0, 0.5
# Makes "the headway persists" a probability that passes a half at the threshold.
_PERSISTENCE_POWER = 4


def bunching_features(batch: "VisitBatch", gaps_s: Array, behind_s: Array) -> dict[str, Array]:
    """`gaps_s` and `behind_s` run to the buses on each side. Stored weights rest on the inputs' order."""
    bus, ahead = batch.bus, batch.ahead
    limit_s, spread_s = batch.spread(or_zero(bus.bunched_below_s)), batch.scale_s * _SPREAD
    margin = np.fmax((limit_s - gaps_s) / spread_s, _LEAST_LOG_ODDS)
    base = np.minimum(margin, _MOST_LOG_ODDS)
    of_stop = (
        margin * 0.5,
        2 * limit_s / (gaps_s + limit_s + 1),
        3 * spread_s / (behind_s + spread_s),
        np.sqrt(ahead.bunched * 10),
        ahead.headway_s / (4 * limit_s + 1),
        ahead.doubt / batch.stops_ahead,
        np.sqrt(batch.stops_ahead) - 2.5,
        np.sqrt(batch.scale_s / 15) - 2,
    )
    of_bus = (
        1.0,
        np.minimum(bus.headway_s / (2 * bus.bunched_below_s), 4),
        bus.headway_s < bus.bunched_below_s,
        bus.headway_drift * 8,
        bus.recent_links,
        bus.bunched_below_s / 120,
        bus.calls_before == 0,
        np.minimum(bus.leader_headway_s / batch.here.headway_s - 1, 2),
        (bus.load - batch.here.load) / (8 + 0.3 * batch.here.load),
        np.sqrt(batch.here.bunched * 10),
    )
    inputs = np.concatenate((encode(of_stop, batch.size), batch.spread(encode(of_bus, len(bus.now)))), 1)
    share = bus.headway_s / bus.bunched_below_s
    onsets = _ONSET_EDGES.searchsorted(batch.stops_ahead)
    return {
        "inputs": inputs,
        "base_log_odds": base,
        "gap_s": gaps_s,
        "bunched_below_s": limit_s,
        "horizon": np.where(batch.spread(share < 1), len(_ONSET_EDGES) + 1, onsets),
        "headway_persists": batch.spread(or_zero(1 / (1 + share**_PERSISTENCE_POWER))),
    }
