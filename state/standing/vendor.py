"""Laying the agency's predictions beside a course, when they are an input."""

import math
from itertools import takewhile
from typing import Any

import numpy as np

from state.events import TripUpdate
from state.standing.course import AGENCY, DWELL_S, HIGH, LINK, LOW, RISK, TIME, Course
from state.standing.links import DWELL, LinkHistory
from state.standing.messages import VisitForecast
from state.transit.patterns import MAX_STOPS
from state.transit.runs import LineKey
from state.vehicles.agency import times_at
from state.vehicles.trip_changes import change_fields


def with_agency(own: Course, update: TripUpdate, passed: list[str], history: LinkHistory) -> Course:
    """Our stops if they hold all of the agency's. Otherwise its stops, and then ours that lie beyond.

    `passed` are the stops that the bus has visited, which an update may still list.
    """
    first = _first_ahead(update.stop_ids, passed, own.stop_ids)
    told = list(update.stop_ids[first : first + MAX_STOPS])
    if not told:
        return own
    if all(stop_id in own.stop_ids for stop_id in told):
        course = Course(own.stop_ids, own.sequences, own.table.copy(), own.has_holds, has_agency=True)
        course.table[AGENCY, 1:] = times_at(update, own.stop_ids)
        return course
    beyond = own.stop_ids[own.stop_ids.index(told[-1]) + 1 :] if told[-1] in own.stop_ids else []
    stop_ids = told + beyond
    table = np.full((len(own.table), 1 + len(stop_ids)), np.nan)
    table[:, 0], table[AGENCY, 1 : 1 + len(told)] = own.table[:, 0], update.arrival_times[first:][: len(told)]
    column, shift_s, sequences = 0, 0.0, []
    for place, stop_id in enumerate(stop_ids, 1):
        agency = table.item(AGENCY, place)
        if stop_id in own.stop_ids[column:]:
            column = own.stop_ids.index(stop_id, column) + 1
            table[:AGENCY, place] = own.table[:AGENCY, column]
            shift_s = table.item(TIME, place) - agency if agency == agency else shift_s
            sequences += own.sequences[column - 1 : column] if own.sequences else []
        else:
            # Where we have no time, the agency's link times carry on from our last.
            table[TIME, place], table[RISK, place] = agency + shift_s, 0
            table[LOW, place] = table[HIGH, place] = math.nan
    links = history.along([passed[-1] if passed else "", *stop_ids])
    table[LINK, 1:], table[DWELL_S, 1:] = links, history.means[:, DWELL][links]
    table[TIME] = np.fmax.accumulate(table[TIME])
    numbered = sequences if len(sequences) == len(stop_ids) else None
    return Course(stop_ids, numbered, table, own.has_holds, has_agency=True)


def _first_ahead(told: tuple[str, ...], passed: list[str], ahead: list[str]) -> int:
    """On a loop, a stop that has been passed also lies ahead."""
    if passed and passed[-1] in told and told.count(passed[-1]) > ahead.count(passed[-1]):
        return told.index(passed[-1]) + 1
    gone = (stop_id in passed and stop_id not in ahead for stop_id in told)
    return sum(takewhile(bool, gone))


def unvisited(shard: int, line: LineKey, update: TripUpdate, scheduled_trip_id: str) -> VisitForecast:
    """Stands in for the last visit of a run that only the agency has told of."""
    fields: dict[str, Any] = {
        "service_date": update.service_date,
        "trip_id_performed": update.trip_id,
        "start_time": update.start_time,
        "scheduled_trip_id": scheduled_trip_id,
        "route_id": line[0],
        "direction_id": line[1],
        "vehicle_id": update.vehicle_id,
        "status": "upcoming",
        **dict.fromkeys(("trip_stop_sequence", "stop_id", "arrived_at", "load")),
        "expires_at": update.time,
        "stop_ids": [],
        "stop_sequences": None,
        "skipped_stop_ids": list(update.skipped_stop_ids),
        **dict.fromkeys(("headway", "usual_headway")),
        **{name: [] for name in ("arrival_times", "arrival_lows", "arrival_highs")},
        **{name: [] for name in ("headways", "bunching_probabilities", "departure_times")},
        "cause": "agency",
        "live": True,
        **dict.fromkeys(("seen_at", "delay", "occupancy", "leaves_at")),
        **change_fields(update),
    }
    return VisitForecast(shard, "agency", fields, start=math.nan)
