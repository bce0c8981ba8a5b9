"""What came true for each task, once predictions have been matched with calls."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from state.arrays import Array
from state.scoring.eta_benchmark import LEAD_EDGES_S
from state.scoring.task import SERVED
from state.vehicles.cases import MatchedPredictions
from state.vehicles.load_features import LOAD_LEAD_EDGES_S
from state.vehicles.tasks import ARRIVALS, BUNCHING, CROWDING, HEADWAYS


class Outcomes(NamedTuple):
    values: Array
    is_known: Array
    # By which the report divides the cases.
    horizons: Array
    # What the task's measure takes besides.
    facts: Mapping[str, Array] = MappingProxyType({})
    # Baselines that are scored on what only the later visit tells, in place of what they said.
    in_hindsight: Mapping[str, Array] = MappingProxyType({})


def outcomes_of(matched: MatchedPredictions | None) -> dict[str, Outcomes]:
    """By task, for those that predicted any of the cases."""
    if matched is None:
        return {}
    tables, visits, spread, lead_s = matched.tables, matched.visits, matched.spread, matched.lead_s
    # A feed with no GTFS gives a stop's timetabled time only with its visit.
    schedule_s = spread(visits.scheduled) - matched.visited_at
    timetable = {"schedule": schedule_s, "schedule_plus_delay": schedule_s + tables[ARRIVALS.name]["delay_s"]}
    horizons = _bands(lead_s, LEAD_EDGES_S)
    found = {ARRIVALS.name: Outcomes(lead_s, np.ones(len(lead_s), bool), horizons, in_hindsight=timetable)}
    has_headway = spread((visits.is_headway_observed == 1) & (visits.headway_s >= 0))
    if said := tables.get(HEADWAYS.name):
        is_known = has_headway & (said[SERVED] >= 0)
        found[HEADWAYS.name] = Outcomes(spread(visits.headway_s), is_known, _horizons(said))
    if said := tables.get(BUNCHING.name):
        is_known = has_headway & (spread(visits.bunched_below_s) + said[SERVED] >= 0)
        is_bunched = spread(visits.headway_s < visits.bunched_below_s)
        found[BUNCHING.name] = Outcomes(is_bunched, is_known, _horizons(said))
    if said := tables.get(CROWDING.name):
        limits = {"most_seated": spread(visits.most_seated), "most_uncrowded": spread(visits.most_uncrowded)}
        loads, horizons = spread(visits.load), _bands(lead_s, LOAD_LEAD_EDGES_S)
        found[CROWDING.name] = Outcomes(loads, said[SERVED] + loads >= 0, horizons, limits)
    return found


def _bands(values: Array, edges: Array) -> Array:
    """How many edges each has reached. With so few, this is much faster than a search."""
    bands: Array = (values >= edges[:, None].astype(float)).sum(0, np.int8)
    return bands


def _horizons(said: Mapping[str, Array]) -> Array:
    # A case from before its flow was switched on has none.
    return np.fmax(said["horizon"], 0).astype(np.intp)
