"""One day on the road, call by call.

Riders take the first bus with room that goes their way, on any route. Dwell grows with the riders
who get on and off, so a late bus finds more of them and loses more time, and the one behind catches
up: nothing else makes buses bunch (Newell and Potts, 1964).
"""

from collections.abc import Callable
from heapq import heapify, heappop, heappush, heapreplace
from typing import NamedTuple

import numpy as np

from replay.city.arrays import Floats, Ints
from replay.city.journeys import Plans
from replay.city.people import PATIENCE_S
from replay.city.schedule import Schedule
from replay.city.streets import Streets
from replay.city.traffic import STEP_S, STEPS

SHORTEST_RUN_S = 25.0
_DOORS_S = 6.0
_BOARDING_S = 3.8
_ALIGHTING_S = 1.3
# How much slower riders move through a full bus than an empty one.
_CRUSH = 0.6
_TURNAROUND_S = 60.0
# From stepping off one bus to waiting for the next, perhaps across the road.
_CHANGING_S = 45.0
# Sorts a second leg behind everyone who walks to its stop.
_NOT_YET_S = 9e5


class Movements(NamedTuple):
    """What truly happened."""

    # By call.
    arrival_s: Floats
    departure_s: Floats
    boardings: Ints
    alightings: Ints
    load: Ints
    left_behind: Ints
    held_s: Floats  # included in the departure
    # By ride taken.
    rides: Plans
    board_call: Ints
    alight_call: Ints
    place_in_queue: Ints


# Takes the day so far, a call, and when its bus could leave. Gives the seconds for which the bus is held.
# It is asked at every call, in order of arrival.
Control = Callable[[Movements, int, float], float]


def run_buses(
    random: np.random.Generator,
    streets: Streets,
    schedule: Schedule,
    plans: Plans,
    slowdown: Floats,
    capacity: int,
    control: Control | None = None,
) -> Movements:
    plans = plans._replace(ready_s=np.where(plans.is_transfer, _NOT_YET_S, plans.ready_s))
    order = np.argsort(plans.from_stop * 1e6 + plans.ready_s, kind="stable")
    sorted_to, seconds = np.empty_like(order), np.flatnonzero(plans.is_transfer)
    sorted_to[order] = np.arange(len(order))
    second_legs = dict(zip(sorted_to[seconds - 1].tolist(), sorted_to[seconds].tolist(), strict=True))
    plans = plans.pick(order)
    calls, rides = len(schedule.stop), len(plans.card)
    arrival_s, departure_s, held_s = np.zeros((3, calls))
    ons, offs, load, left_behind = np.zeros((4, calls), dtype=np.int32)
    board_call, alight_call, place = np.full((3, rides), -1, dtype=np.int32)
    day = Movements(
        arrival_s, departure_s, ons, offs, load, left_behind, held_s, plans, board_call, alight_call, place
    )
    _drive(random, streets, schedule, slowdown, capacity, second_legs, day, control)
    taken = day.board_call >= 0
    return day._replace(
        rides=plans.pick(taken),
        board_call=day.board_call[taken],
        alight_call=day.alight_call[taken],
        place_in_queue=day.place_in_queue[taken],
    )


def _pull_in_s(random: np.random.Generator, schedule: Schedule) -> Floats:
    """When each trip's driver is ready at the first stop: mostly on time, now and then minutes late."""
    trips = len(schedule.line)
    lateness_s = random.gamma(1.3, 40, trips) + (random.random(trips) < 0.08) * random.uniform(90, 330, trips)
    return np.asarray(schedule.due_s[schedule.first_call[:-1]] + lateness_s - 30)


def _stops_ahead(stops: list[int]) -> list[dict[int, int]]:
    """From each stop of a line: the later stops, and how many calls away each is."""
    return [{stop: away for away, stop in enumerate(stops[index + 1 :], 1)} for index in range(len(stops))]


def _drive(
    random: np.random.Generator,
    streets: Streets,
    schedule: Schedule,
    slowdown: Floats,
    capacity: int,
    second_legs: dict[int, int],
    day: Movements,
    control: Control | None,
) -> None:
    """Fill in `day`. This loop runs millions of times, so it is flat and reads arrays through memoryviews."""
    calls = len(schedule.stop)
    pace = random.lognormal(0, 0.08, len(schedule.line))[schedule.trip] * random.lognormal(0, 0.12, calls)
    run_s = (schedule.free_run_s * pace).data
    signal_s = np.where(random.random(calls) < 0.35, random.uniform(0, 50, calls), 0).data
    fumbling = random.lognormal(0, 0.2, calls).data
    pull_in_s = _pull_in_s(random, schedule).tolist()
    slow, stop_at = slowdown.ravel().data, schedule.stop.data
    ready_s, to_stop = day.rides.ready_s.data, day.rides.to_stop.data
    arrival_s, departure_s, loads = day.arrival_s.data, day.departure_s.data, day.load.data
    boardings, alightings, left_behind = day.boardings.data, day.alightings.data, day.left_behind.data
    held_s = day.held_s.data
    board_call, alight_call, place_in_queue = (
        day.board_call.data,
        day.alight_call.data,
        day.place_in_queue.data,
    )

    by_line = [_stops_ahead(line.stops.tolist()) for line in streets.lines]
    stops_ahead = [by_line[line] for line in schedule.line.tolist()]
    first_call, next_trip = schedule.first_call.tolist(), schedule.next_trip.tolist()
    bounds = np.searchsorted(day.rides.from_stop, np.arange(len(streets.stop_ids) + 1)).tolist()
    next_rider = bounds[:-1]
    walk_ups = np.bincount(day.rides.from_stop[~day.rides.is_transfer], minlength=len(next_rider))
    end_rider = (walk_ups + next_rider).tolist()
    # Second legs, by the call at which their first ends, and then in a heap by when they reach their stop.
    changing_at: dict[int, list[int]] = {}
    changing: list[tuple[float, int]] = []
    queues: list[list[int]] = [[] for _ in streets.stop_ids]

    from_depot = set(range(len(next_trip))) - set(next_trip)
    road = [(pull_in_s[trip], first_call[trip], trip, 0) for trip in from_depot]
    heapify(road)
    while road:
        now, call, trip, load = road[0]
        stop, off, on = stop_at[call], alightings[call], 0
        # A held bus comes round again, as much later as it is held, for the riders who have come since.
        if is_held := held_s[call]:
            on, left_behind[call] = boardings[call], 0
        else:
            load -= off
        if second_legs:
            for rider in changing_at.pop(call, ()):
                ready_s[rider] = now + _CHANGING_S
                heappush(changing, (now + _CHANGING_S, rider))
            while changing and changing[0][0] <= now:
                rider = heappop(changing)[1]
                queues[day.rides.from_stop[rider]].append(rider)
        queue, rider, end = queues[stop], next_rider[stop], end_rider[stop]
        while rider < end and ready_s[rider] <= now:
            queue.append(rider)
            rider += 1
        next_rider[stop] = rider
        while queue and ready_s[queue[0]] < now - PATIENCE_S:
            del queue[0]
        if queue:
            ahead = stops_ahead[trip][call - first_call[trip]]
            for rider in [rider for rider in queue if to_stop[rider] in ahead]:
                if load == capacity:
                    left_behind[call] += 1
                    continue
                queue.remove(rider)
                leaves_at = call + ahead[to_stop[rider]]
                board_call[rider], alight_call[rider], place_in_queue[rider] = call, leaves_at, on
                alightings[leaves_at] += 1
                if rider in second_legs:
                    changing_at.setdefault(leaves_at, []).append(second_legs[rider])
                on += 1
                load += 1
            boardings[call] = on

        loads[call] = load
        if is_held:
            now = departure_s[call] + is_held
        else:
            arrival_s[call] = now
            if on or off:
                flow_s = max(on * _BOARDING_S, off * _ALIGHTING_S) * (1 + _CRUSH * (load / capacity) ** 2)
                now += _DOORS_S + flow_s * fumbling[call]
            if control and (hold_s := control(day, call, now)) > 0:
                day.held_s[call], departure_s[call] = hold_s, now
                heapreplace(road, (arrival_s[call] + hold_s, call, trip, load))
                continue
        departure_s[call] = now
        if run := run_s[call]:
            run = run * slow[(stop >> 1) * STEPS + int(now / STEP_S) % STEPS] + signal_s[call]
            heapreplace(road, (now + max(run, SHORTEST_RUN_S), call + 1, trip, load))
        elif (trip := next_trip[trip]) >= 0:
            heapreplace(road, (max(now + _TURNAROUND_S, pull_in_s[trip]), first_call[trip], trip, 0))
        else:
            heappop(road)
