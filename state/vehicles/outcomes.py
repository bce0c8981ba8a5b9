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
    tables, visit, lead_s = matched.tables, matched.visit, matched.lead_s
    # A feed with no GTFS gives a stop's timetabled time only with its visit.
    schedule_s = visit.scheduled - matched.visited_at
    timetable = {"schedule": schedule_s, "schedule_plus_delay": schedule_s + tables[ARRIVALS.name]["delay_s"]}
    horizons = LEAD_EDGES_S.searchsorted(lead_s, "right")
    found = {ARRIVALS.name: Outcomes(lead_s, np.ones(len(lead_s), bool), horizons, in_hindsight=timetable)}
    has_headway = (visit.is_headway_observed == 1) & (visit.headway_s >= 0)
    if said := tables.get(HEADWAYS.name):
        found[HEADWAYS.name] = Outcomes(visit.headway_s, has_headway & (said[SERVED] >= 0), _horizons(said))
    if said := tables.get(BUNCHING.name):
        is_known = has_headway & (visit.bunched_below_s + said[SERVED] >= 0)
        found[BUNCHING.name] = Outcomes(visit.headway_s < visit.bunched_below_s, is_known, _horizons(said))
    if said := tables.get(CROWDING.name):
        limits = {"most_seated": visit.most_seated, "most_uncrowded": visit.most_uncrowded}
        horizons = LOAD_LEAD_EDGES_S.searchsorted(lead_s, "right")
        found[CROWDING.name] = Outcomes(visit.load, said[SERVED] + visit.load >= 0, horizons, limits)
    return found


def _horizons(said: Mapping[str, Array]) -> Array:
    # A case from before its flow was switched on has none.
    return np.fmax(said["horizon"], 0).astype(np.intp)
