"""Moving a run on by one call."""

import hashlib
import math
from typing import Any

from state.context import Context
from state.events import StopVisit
from state.stored import stored
from state.transit.patterns import Place
from state.vehicles.calls import end_of_layover, place_of, place_on_plan
from state.vehicles.index import StopLinkIndex
from state.vehicles.line import Line
from state.vehicles.paths import clues_of, has_turn_changed, learn_step
from state.vehicles.plan import Plan
from state.vehicles.planning import RunPlanner
from state.vehicles.run import Call, Run
from state.vehicles.steps import (
    ARRIVE,
    OTHER_LINE,
    PROCEED,
    StepQueue,
    pack_arrive,
    pack_other_line,
    pack_proceed,
)

_SAME_PLAN_S = 600
_CACHED_VEHICLES = 20_000
_NAN = math.nan


@stored("vehicles.run_tracker")
class RunTracker:
    def __init__(self, index: StopLinkIndex, planner: RunPlanner, context: Context) -> None:
        self.planner, self._index, self._context = planner, index, context
        # It is empty between frames.
        self.steps = StepQueue(index, context.settings.arrivals)
        # By route and vehicle: the vehicle's number, and the riders that it has room for.
        self._vehicles: dict[tuple[str, str], tuple[float, ...]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {"index": self._index, "planner": self.planner, "context": self._context}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        RunTracker.__init__(self, **fields)

    def refresh_usual_headway(self, line: Line, now: float) -> None:
        self.steps.catch_up()
        usual = line.usual_headway
        usual.advance(now, self._index.lines.table["headways"][line.row])
        line.bunched_below_s = usual.seconds * self._context.settings.bunching.share_at(
            usual.hour, usual.is_weekend
        )

    def advance(self, line: Line, run: Run, visit: StopVisit, came_from: str, now: float) -> Plan:
        """Add the visit to the run's calls, and give its plan from there on."""
        plan, left = run.plan, run.position
        if run.calls and plan:
            place, position = place_on_plan(visit, run, plan)
            stop, link, first, run.position = (
                plan.stops[position],
                plan.links[position],
                run.course_first,
                position,
            )
            # A link that passes over a stop is not in the plan.
            if position != left + 1 or plan.skipped_stop_ids:
                stop = self._stop_number(line, place)
                link = self._index.link_number(line, run.calls[-1].place[0], place[0])
            call = self._arrive(line, run, visit, place, stop, link, first + left, first + position)
            run.visited[place], run.contradiction, is_on_plan = None, None, position > left
            run.calls.append(call)
            learn_step(line, run, place, is_on_plan)
        else:
            call = self._set_off(line, run, visit, came_from)
            is_on_plan = _starts_as_announced(run, call)
        # A stop is newly skipped, or a bus in front may have shown where the line goes on, or which way.
        if (
            not (plan and is_on_plan)
            or plan.skipped_stop_ids != run.skipped_stop_ids
            or (line.turn_shown_at and has_turn_changed(line, run))
            or not (plan.is_complete or plan.known_places == len(line.patterns))
        ):
            plan = self.plan(line, run, call.place, call.start)
        here, end, usual = run.course_first + run.position, run.course_end, line.usual_headway
        if here + 1 == end and not call.vehicle_id:
            self._index.paces.end_at(call.place[0], run.row)
        step = pack_proceed(now, usual.hour, usual.weekday, PROCEED, line.row, run.row, call.row, here, end)
        self.steps.waiting.append(step)
        return plan

    def plan(self, line: Line, run: Run, place: Place, start: float) -> Plan:
        self.steps.catch_up()
        return self.planner.plan(line, run, place, start)

    def pass_stop(self, line: Line, run: Run, visit: StopVisit) -> None:
        """Count a visit in the headways, but not among its run's calls."""
        place = place_of(visit, run)
        call = self._arrive(line, run, visit, place, self._stop_number(line, place))
        self.steps.catch_up()
        # So that its row is freed at the next tick.
        self._index.calls.table["run"][call.row] = 0

    def learn_from_other_line(self, line: Line, stop_ids: tuple[str, str], seconds: float) -> None:
        if (link := self._index.known_link(line, *stop_ids)) is not None:
            self.steps.waiting.append(pack_other_line(seconds, OTHER_LINE, link))

    def _set_off(self, line: Line, run: Run, visit: StopVisit, came_from: str) -> Call:
        """Add a call to which no link of a plan leads."""
        place = place_of(visit, run)
        call = self._arrive(line, run, visit, place, self._stop_number(line, place))
        run.visited[place], run.contradiction = None, None
        run.calls.append(call)
        if not call.calls_before:
            run.clues = clues_of(run, came_from, self.planner.calendar)
            self._index.paces.start(self._index.runs.table, run.row, call.vehicle_id, place[0], call.arrival)
        return call

    def _stop_number(self, line: Line, place: Place) -> int:
        # A new stop or link may be given the rows of one that was forgotten.
        self.steps.catch_up()
        return self._index.stop_number(line, place)

    def _arrive(
        self,
        line: Line,
        run: Run,
        visit: StopVisit,
        place: Place,
        stop: int,
        link: int = 0,
        left: int = -1,
        here: int = -1,
    ) -> Call:
        calls, arrival, origin, departure = run.calls, visit.arrival, visit.origin, visit.departure
        scheduled, vehicle_id, calls_before = visit.scheduled_arrival or _NAN, visit.vehicle_id, len(calls)
        if calls:
            before, vehicle_id, is_first_stop = calls[-1].row, vehicle_id or calls[-1].vehicle_id, False
        else:
            before, is_first_stop = -1, visit.sequence <= 1
        if run.schedule and place in run.scheduled_places:
            row = run.scheduled_places.index(place)
            scheduled, is_first_stop = run.schedule.arrivals[row], row == 0
        start = end_of_layover(visit, scheduled) if is_first_stop else arrival
        departure = _NAN if departure is None else departure
        is_observed, is_from_taps = origin != "inferred", origin in ("taps", "inferred")
        load, boardings, alightings, occupancy = (
            visit.load,
            visit.boardings,
            visit.alightings,
            visit.occupancy,
        )
        vehicle = line.key[0], vehicle_id
        number, most_seated, most_uncrowded, capacity = self._vehicles.get(vehicle) or self._look_up(*vehicle)
        row, usual_s = self._index.calls.take(), line.usual_headway.seconds
        step = pack_arrive(
            run.number, line.number, calls_before, is_first_stop,
            arrival, start, scheduled, is_observed, is_from_taps,
            _NAN if load is None else load,
            _NAN if boardings is None else boardings,
            _NAN if alightings is None else alightings,
            _NAN if occupancy is None else occupancy,
            departure if departure > visit.time and origin == "feed" else -math.inf,
            usual_s, line.bunched_below_s, number, most_seated, most_uncrowded, capacity,
            ARRIVE, line.row, run.row, row, before, stop, link, left, here,
        )  # fmt: skip
        self.steps.waiting.append(step)
        # This makes a named tuple in half the time of its own constructor.
        return tuple.__new__(Call, (
            row, calls_before, vehicle_id, visit.sequence, place, arrival, start, scheduled, departure,
            is_observed, is_from_taps, usual_s,
        ))  # fmt: skip

    def _look_up(self, route_id: str, vehicle_id: str) -> tuple[float, ...]:
        if len(self._vehicles) >= _CACHED_VEHICLES:
            self._vehicles.clear()
        limits = self._context.settings.crowding.limits(route_id, vehicle_id)
        vehicle = self._vehicles[route_id, vehicle_id] = vehicle_number(vehicle_id), *map(float, limits)
        return vehicle


def vehicle_number(vehicle_id: str) -> float:
    """A 53-bit hash, which stands for the id in tables. It is 0 for none."""
    digest = hashlib.blake2b(vehicle_id.encode(errors="replace"), digest_size=8).digest()
    return float((int.from_bytes(digest) >> 11) + 1) if vehicle_id else 0.0


def _starts_as_announced(run: Run, call: Call) -> bool:
    """Whether the plan made before the run started will still do."""
    is_on_time = abs(call.start - call.scheduled) < _SAME_PLAN_S
    return is_on_time and run.plan is not None and run.plan.places[0] == call.place
