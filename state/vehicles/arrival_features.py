"""What the models of arrivals and of headways are given, for each stop ahead of a batch of visits."""

from typing import TYPE_CHECKING

import numpy as np

from state.arrays import Array
from state.calendar import SATURDAY, SUNDAY
from state.learning.perceptron import encode
from state.scoring.eta_benchmark import LEAD_EDGES_S
from state.vehicles.index import CODE_SIZE, StopLinkIndex
from state.vehicles.timepoints import LONGEST_WAIT_S

if TYPE_CHECKING:
    from state.vehicles.batch import VisitBatch

# How much of each kind of surprise is expected again, until the perceptron knows better.
_RECENT_SHARE, _HISTORY_SHARE, _NETWORK_SHARE, _DRIVER_SHARE = 0.4, 0.4, 0.3, 0.7
_SINES, _COSINES = (wave(np.arange(24) * np.pi / 12) for wave in (np.sin, np.cos))

# Of the perceptron. Those that come from the bus's door counts are the last few.
COUNT_INPUTS = 4
INPUTS = 14 + 2 * CODE_SIZE + 23 + COUNT_INPUTS


def arrival_features(batch: "VisitBatch", index: StopLinkIndex) -> dict[str, Array]:
    """Predictions are seconds from the visit's arrival. `base_s` leaves out the layover at a first stop."""
    bus, ahead, residuals, spread = batch.bus, batch.ahead, batch.residuals, batch.spread
    recent_s = _RECENT_SHARE * (residuals.slow_s + residuals.other_lines_s) + _HISTORY_SHARE * batch.history_s
    pace = _NETWORK_SHARE * bus.network_pace + _DRIVER_SHARE * bus.driver_pace
    base_s = ahead.base_s * (1 + spread(pace)) + recent_s
    if index.timepoints:
        base_s += index.timepoints.predict_many(batch.links(), _earliness_s(batch), batch.visit)
    layover_s = spread(bus.start - bus.arrival)
    usual_s, regression_s = ahead.base_s + layover_s, ahead.base_s + ahead.regression_s
    trip_rule_s = regression_s * spread(bus.trip_factor) + layover_s
    return {
        "inputs": _inputs(batch, index.codes),
        "base_s": base_s,
        "scale": batch.scale_s,
        # What `auto` chooses by. The time that the bus really took would favour whichever model errs its way.
        "horizon": LEAD_EDGES_S.searchsorted(base_s + layover_s, "right"),
        "line": spread(bus.line),
        "layover_s": layover_s,
        "issued_s": spread(bus.now - bus.arrival),
        "delay_s": spread(bus.start - bus.scheduled),
        "link_regression": regression_s + layover_s,
        "trip_rule": trip_rule_s,
        "stop_rule": trip_rule_s + spread(bus.stop_rule_correction_s),
        "hourly_mean": usual_s + ahead.hourly_s,
        "last_vehicle": usual_s + residuals.last_s,
        "schedule": spread(bus.scheduled - bus.arrival) + batch.timetable_s,
        "schedule_plus_delay": spread(bus.start - bus.arrival + 0 * bus.scheduled) + batch.timetable_s,
        "agency": batch.agency_times() - spread(bus.arrival),
    }


def headway_features(batch: "VisitBatch", gaps_s: Array) -> dict[str, Array]:
    """`gaps_s` lie between the served arrivals of this bus and of the one in front."""
    regression_s, trip_rule_s = batch.offline_headways_s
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


def _inputs(batch: "VisitBatch", codes: Array) -> Array:
    """Stored weights rest on this order."""
    bus, here, ahead, residuals = batch.bus, batch.here, batch.ahead, batch.residuals
    hour = bus.hour.astype(np.intp)

    of_bus = (
        1.0,
        bus.calls_before == 0,
        np.minimum(bus.calls_before, 20) / 10,
        _SINES[hour],
        _COSINES[hour],
        _SINES[2 * hour % 24],
        _COSINES[2 * hour % 24],
        bus.weekday >= SATURDAY,
        bus.weekday == SUNDAY,
        batch.history_lost_s / 60,
        np.clip(batch.history_delay_s / 150, -3, 3),
        np.sqrt(here.headway_s / 120) - 2,
        bus.pace * 3,
        (bus.demand - 1) * 3,
        bus.last_link * 0.6,
        bus.recent_links * 1.5,
        bus.lost_s / 120,
        bus.headway * 2,
        bus.headway_drift * 8,
        np.minimum(bus.leader_headway_s / here.headway_s - 1, 2),
        (bus.start - bus.scheduled) / 180,
        bus.scheduled > 0,
        (bus.now - bus.start) / 60,
        bus.load >= 0,
        (bus.load - here.load) / (8 + 0.3 * here.load),
        (bus.boardings - here.boardings) / (3 + 0.4 * here.boardings),
        (bus.alightings - here.alightings) / (3 + 0.4 * here.alightings),
    )
    differences_s = (
        batch.spread(bus.network_pace * 2) * ahead.base_s,
        batch.spread(bus.driver_pace * 2) * ahead.base_s,
        residuals.last_s,
        residuals.quick_s,
        residuals.slow_s,
        residuals.other_lines_s,
        ahead.hourly_s,
        ahead.regression_s,
        ahead.timetable_s,
        batch.history_s * 2,
    )
    of_stop = (
        *(seconds / batch.scale_s for seconds in differences_s),
        ahead.doubt / batch.stops_ahead,
        np.sqrt(batch.stops_ahead) - 2.5,
        np.sqrt(batch.spread(batch.sizes) - batch.stops_ahead) / 2 - 1,
        np.sqrt(batch.scale_s / 15) - 2,
    )
    of_visit = np.concatenate((codes.take(bus.stop.astype(np.intp), 0), encode(of_bus, len(hour))), 1)
    return np.concatenate(
        (encode(of_stop, batch.size), codes.take(batch.stops, 0), batch.spread(of_visit)), 1
    )
