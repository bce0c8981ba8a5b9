"""When a trip will leave, by rule: what the learned models start from."""

import math
from typing import NamedTuple

from state.next_trips.habits import TerminalHabits
from state.next_trips.trips import AwaitedTrip, Bus, TripEnd

# Until a terminal has shown its own.
_FIRST_LAYOVER_S, _FIRST_TURNAROUND_S, _FIRST_DELAY_S = 300.0, 120.0, 30.0
_FIRST_DELAY_CASES = 2.0
_LEAST_TURNAROUND_S, _MOST_TURNAROUND_S = 45.0, 180.0
# The scale of a departure's scatter about the time due, with a timetable and without.
_TIMETABLED_SCATTER_S, _SCATTER_S = 45.0, 70.0
# A bus that is long overdue is on a break, and likely to stay for this share as long again.
_STAYING_SHARE = 0.2
_SPEED_TO_TERMINAL = 7.0  # metres a second
# From a departure until reports confirm it, before a terminal has shown that.
_FIRST_UNSEEN_S = 90.0
# How long before it was last near its first stop a bus may have left: if it has moved off since, and if not.
_LEAVING_S, _STANDING_S = 60.0, 15.0
# A bus further off than this, that has not stood for this long, is still on its way to the first stop.
_AT_TERMINAL_M, _PARKED_S = 100.0, 30.0


class Clues(NamedTuple):
    """The moments to which each thing known of a departure points. NaN is unknown."""

    free: float = math.nan
    timetable: float = math.nan
    layover: float = math.nan
    cycle: float = math.nan
    round: float = math.nan
    headway: float = math.nan
    habit: float = math.nan


class Departure(NamedTuple):
    trip: AwaitedTrip
    # None for a trip that is only in the timetable.
    bus: Bus | None
    # How many trips its bus must first finish.
    trips_before: int
    # When it should have left, which may have passed, and when it is now expected to.
    due_at: float
    leaves_at: float
    clues: Clues
    habit_sharpness: float
    usual_headway_s: float
    # When the bus in front left, or will leave.
    leader_at: float


def not_before(due_at: float, earliest: float, scatter_s: float) -> float:
    """The median of a logistic scatter about `due_at`, given that it is later than `earliest`.

    >>> round(not_before(600, 0, 45)), round(not_before(600, 600, 45)), round(not_before(600, 900, 45))
    (600, 649, 931)
    """
    late = (earliest - due_at) / scatter_s + math.log(2)
    return due_at + scatter_s * (max(late, 0) + math.log1p(math.exp(-abs(late))))


def expect(
    trip: AwaitedTrip,
    bus: Bus | None,
    before: TripEnd | None,
    trips_before: int,
    leader_at: float,
    habits: TerminalHabits,
    now: float,
) -> Departure:
    origin, free_at = trip.itinerary.origin, math.nan
    if before:
        free_at = before.free_at
    elif bus:
        free_at = bus.waiting_since
    timetabled_at = trip.schedule.arrivals[0] if trip.schedule else math.nan
    usual = habits.usual(origin, timetabled_at if trip.schedule else free_at, before)
    median, terminal = usual.median, habits.terminal(origin)
    if terminal and not leader_at > terminal.left_at:
        leader_at = terminal.left_at
    clues = Clues(
        free=free_at,
        timetable=timetabled_at,
        layover=free_at + _or(median.layover_s, _FIRST_LAYOVER_S),
        cycle=before.left_at + median.cycle_s if before else math.nan,
        round=bus.departures.get(origin.stop_id, math.nan) + median.round_s if bus else math.nan,
        headway=leader_at + median.headway_s,
    )
    sharpness = 0.0
    if trip.schedule:
        trust = usual.delays_seen / (usual.delays_seen + _FIRST_DELAY_CASES)
        due_at = timetabled_at + _FIRST_DELAY_S + trust * _or(median.delay_s - _FIRST_DELAY_S, 0)
        scatter_s = _TIMETABLED_SCATTER_S
    else:
        due_at, scatter_s = _blend(clues), _SCATTER_S
        if terminal:
            habit, sharpness = terminal.habitual_departure(max(due_at, now))
            clues = clues._replace(habit=habit)
    if before:
        turnaround_s = _or(usual.shortest_layover_s, _FIRST_TURNAROUND_S)
        due_at = max(due_at, free_at + min(max(turnaround_s, _LEAST_TURNAROUND_S), _MOST_TURNAROUND_S))
    earliest = now + _STAYING_SHARE * max(now - due_at, 0)
    if bus and not trips_before:
        # It may have left already, as that takes a while to be known.
        unseen_since = now - _or(median.unseen_s, _FIRST_UNSEEN_S if bus.waiting else 0)
        if not bus.waiting:
            earliest += unseen_since - now
        elif bus.near_at < bus.waiting.measured_at:
            earliest = max(bus.near_at, unseen_since) - _LEAVING_S
        else:
            earliest += max(bus.near_at, unseen_since) - now - _STANDING_S
            earliest += (
                max(bus.nearest_m - _AT_TERMINAL_M, 0)
                / _SPEED_TO_TERMINAL
                * (bus.waiting.still_s < _PARKED_S)
            )
    leaves_at = not_before(due_at, earliest, scatter_s)
    headway_s = _or(trip.usual_headway_s, median.headway_s)
    return Departure(trip, bus, trips_before, due_at, leaves_at, clues, sharpness, headway_s, leader_at)


def _or(value: float, otherwise: float) -> float:
    return otherwise if math.isnan(value) else value


def _blend(clues: Clues) -> float:
    """A late bus cuts its layover short, so it leaves between the usual layover and the usual cycle."""
    _, middle, _ = sorted((clues.layover, _or(clues.cycle, clues.layover), _or(clues.round, clues.layover)))
    return (middle + clues.layover) / 2
