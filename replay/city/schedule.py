"""The timetable of a weekday or a weekend day, and the buses that work it."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from replay.city.arrays import Floats, Ints
from replay.city.parameters import CityParameters, Stream
from replay.city.streets import Line, Streets
from replay.city.traffic import free_run_s, rush, usual_slowdown
from state.calendar import HOUR_S

FIRST_BUS_S = 5.75 * HOUR_S
LAST_BUS_S = 23.5 * HOUR_S
_PEAK_HOURS = ((6.75, 8.75), (16.25, 18.25))
_LONGEST_HEADWAY_S = 1_800
_LAYOVER_S = 240
_OFF_PEAK_ALLOWANCE_S, _PEAK_ALLOWANCE_S = 18, 25  # at each stop, for dwell and signals


@dataclass(frozen=True)
class Schedule:
    """Times count from the start of the service day. A call is one trip at one stop."""

    service_id: str
    # By trip.
    trip_ids: list[str]
    line: Ints
    vehicle: Ints
    next_trip: Ints  # of the same bus, or -1
    first_call: Ints  # with one more entry, past the last call
    # By call, each trip's calls together.
    trip: Ints
    stop: Ints
    due_s: Ints
    free_run_s: Floats  # to the next stop on an empty road; 0 at the terminus

    @property
    def sequence(self) -> Ints:
        return np.arange(1, len(self.trip) + 1, dtype=np.int32) - self.first_call[self.trip]


def plan_service(parameters: CityParameters, streets: Streets, weekend: bool) -> Schedule:
    random = parameters.random(Stream.TIMETABLE)
    service_id = "weekend" if weekend else "weekday"
    trip_ids, lines, stops, due_s, runs_s = [], [], [], [], []
    for index, line in enumerate(streets.lines):
        starts_s = _starts_s(line, parameters.off_peak_stretch, weekend, random.random())
        hours = (starts_s[:, None] + 40 * len(line.stops)) / HOUR_S
        run_s = free_run_s(streets, line)
        allowance_s = _OFF_PEAK_ALLOWANCE_S + (_PEAK_ALLOWANCE_S - _OFF_PEAK_ALLOWANCE_S) * rush(
            hours, weekend
        )
        link_s = run_s * usual_slowdown(hours, streets.centrality[line.stops // 2], weekend) + allowance_s
        due_s.append((starts_s[:, None] + link_s.cumsum(axis=1) - link_s).round().ravel())
        prefix = f"{line.route_id}-{line.direction}-{'we' if weekend else 'wd'}"
        trip_ids += [f"{prefix}{number + 1:03}" for number in range(len(starts_s))]
        lines += [index] * len(starts_s)
        stops.append(np.tile(line.stops, len(starts_s)))
        runs_s.append(np.tile(run_s, len(starts_s)))

    calls = [len(streets.lines[line].stops) for line in lines]
    first_call = np.cumsum([0, *calls], dtype=np.int32)
    due = np.concatenate(due_s).astype(np.int32)
    vehicle, next_trip = _assign_buses(lines, due[first_call[:-1]], due[first_call[1:] - 1])
    return Schedule(
        service_id=service_id,
        trip_ids=trip_ids,
        line=np.array(lines, dtype=np.int32),
        vehicle=vehicle,
        next_trip=next_trip,
        first_call=first_call,
        trip=np.repeat(np.arange(len(lines), dtype=np.int32), calls),
        stop=np.concatenate(stops),
        due_s=due,
        free_run_s=np.concatenate(runs_s),
    )


def _starts_s(line: Line, off_peak_stretch: float, weekend: bool, phase: float) -> Floats:
    starts_s = []
    at_s = FIRST_BUS_S + phase * line.peak_headway_s
    while at_s <= LAST_BUS_S:
        starts_s.append(at_s // 60 * 60)
        hour = at_s / HOUR_S
        stretch = off_peak_stretch * (1.25 if weekend else 1) * (1 if 6.25 <= hour < 20 else 1.5)
        if not weekend and any(start <= hour < end for start, end in _PEAK_HOURS):
            stretch = 1
        at_s += min(_LONGEST_HEADWAY_S, round(line.peak_headway_s * stretch / 60) * 60)
    return np.array(starts_s)


def _assign_buses(lines: list[int], starts_s: Ints, ends_s: Ints) -> tuple[Ints, Ints]:
    """Each trip takes the bus that has waited longest at its terminus, or a new one from the depot."""
    vehicle = np.zeros(len(lines), dtype=np.int32)
    next_trip = np.full(len(lines), -1, dtype=np.int32)
    inbound: dict[int, deque[int]] = {line: deque() for line in lines}
    fleet = 0
    for trip in np.argsort(starts_s, kind="stable").tolist():
        earlier = inbound[lines[trip]]
        if earlier and ends_s[earlier[0]] + _LAYOVER_S <= starts_s[trip]:
            previous = earlier.popleft()
            vehicle[trip], next_trip[previous] = vehicle[previous], trip
        else:
            vehicle[trip] = fleet
            fleet += 1
        inbound[lines[trip] ^ 1].append(trip)
    return vehicle, next_trip
