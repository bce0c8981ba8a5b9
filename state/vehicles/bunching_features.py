"""What the models of bunching are given, for each stop ahead of a batch of visits."""

from typing import TYPE_CHECKING

import numpy as np

from state.arrays import Array
from state.compiling import compiled
from state.learning.perceptron import encode_table
from state.vehicles.batch_rows import BatchRows, at_most, known

if TYPE_CHECKING:
    from state.vehicles.batch import VisitBatch

single = np.float32

INPUTS = 18
# The onset horizons end at these numbers of stops ahead. One more is for buses that are bunched already.
_ONSET_EDGES = 4, 5
# The scale of a headway's error, as a share of that of an arrival's.
_SPREAD = 0.9
# Only the learner can make the model surer than this.
_LEAST_LOG_ODDS, _MOST_LOG_ODDS = -7.0, 0.5
# Makes "the headway persists" a probability that passes a half at the threshold.
_PERSISTENCE_POWER = 4
_COLUMNS = ("base_log_odds", "bunched_below_s", "horizon", "headway_persists")
_BASE, _LIMIT, _HORIZON, _PERSISTS = range(len(_COLUMNS))
_STOP_INPUTS = 8


def bunching_features(
    batch: "VisitBatch", rows: BatchRows, gaps_s: Array, behind_s: Array
) -> dict[str, Array]:
    """`gaps_s` and `behind_s` run to the buses on each side."""
    columns, inputs = np.empty((len(_COLUMNS), batch.size)), np.empty((batch.size, INPUTS), single)
    _describe(rows.buses, rows.here, rows.ahead, batch.scale_s, gaps_s, behind_s, columns, inputs)
    return dict(zip(_COLUMNS, columns, strict=True), inputs=encode_table(inputs), gap_s=gaps_s)


@compiled
def _describe(
    buses: Array,
    visited: Array,
    stops: Array,
    scales_s: Array,
    gaps_s: Array,
    behind_s: Array,
    columns: Array,
    inputs: Array,
) -> None:
    """Stored weights rest on the inputs' order."""
    row = 0
    for visit in range(len(buses)):
        bus, here = buses[visit], visited[visit]
        limit_s, share = known(bus.bunched_below_s), bus.headway_s / bus.bunched_below_s
        persists = known(1 / (1 + share**_PERSISTENCE_POWER))
        of_bus = (
            1.0,
            at_most(bus.headway_s / (2 * bus.bunched_below_s), 4.0),
            1.0 * (bus.headway_s < bus.bunched_below_s),
            bus.headway_drift * 8,
            bus.recent_links,
            bus.bunched_below_s / 120,
            1.0 * (bus.calls_before == 0),
            at_most(bus.leader_headway_s / here.headway_s - 1, 2.0),
            (bus.load - here.load) / (single(8) + single(0.3) * here.load),
            1.0 * np.sqrt(here.bunched * single(10)),
        )
        for stops_ahead in range(1, int(bus.stops_left) + 1):
            ahead, x, spread_s = stops[row], inputs[row], scales_s[row] * single(_SPREAD)
            margin = (limit_s - gaps_s[row]) / spread_s
            margin = margin if margin > _LEAST_LOG_ODDS else _LEAST_LOG_ODDS
            onset = int(stops_ahead > _ONSET_EDGES[0]) + int(stops_ahead > _ONSET_EDGES[1])
            columns[_BASE, row], columns[_LIMIT, row] = at_most(margin, _MOST_LOG_ODDS), limit_s
            columns[_HORIZON, row] = len(_ONSET_EDGES) + 1 if share < 1 else onset
            columns[_PERSISTS, row] = persists
            x[0] = margin * 0.5
            x[1] = 2 * limit_s / (gaps_s[row] + limit_s + 1)
            x[2] = single(3) * spread_s / (behind_s[row] + spread_s)
            x[3] = np.sqrt(ahead.bunched * single(10))
            x[4] = ahead.headway_s / (4 * limit_s + 1)
            x[5] = ahead.doubt / stops_ahead
            x[6] = np.sqrt(float(stops_ahead)) - 2.5
            x[7] = np.sqrt(scales_s[row] / single(15)) - single(2)
            for place in range(len(of_bus)):
                x[_STOP_INPUTS + place] = of_bus[place]
            row += 1
