"""The stops ahead of a run that has no timetable: its line's pattern, and its own way at each fork."""

from functools import partial

from state.calendar import Calendar
from state.transit.branches import Fork, RunClues, code_of
from state.transit.patterns import TERMINUS, Place
from state.vehicles.line import Line
from state.vehicles.profile import kind_of_day
from state.vehicles.run import Run

_MAX_FORKS = 8
_IDLE_FORK_S = 15 * 86_400
# A bus this long unheard of is no longer counted on to pass a fork.
_LOST_S = 600


def clues_of(run: Run, came_from: str, calendar: Calendar) -> RunClues[float]:
    first = run.calls[0]
    day, second = calendar.local(first.scheduled if first.scheduled > 0 else first.start)
    return RunClues(
        day=day,
        kind_of_day=kind_of_day(calendar, day),
        time_of_day=second,
        origin=code_of(first.place[0]),
        trip=code_of("/".join(run.key[1:])),
        vehicle=code_of(first.vehicle_id),
        came_from=code_of(came_from),
    )


def path_ahead(line: Line, run: Run) -> tuple[list[Place], bool]:
    """The likeliest places after its last call, and whether the last is known to be a terminus."""
    choose = partial(_way, line, run) if line.forks else None
    return line.patterns.predict_one(run.calls[0].place, run.calls[-1].place, run.visited, choose)


def has_turn_changed(line: Line, run: Run) -> bool:
    """Whether a bus that has just passed a fork ahead shows that this one will go another way."""
    plan = run.plan
    if plan is None or plan.sequences or run.pattern:
        return False
    if len(run.calls) < 2 or line.turn_shown_at < run.calls[-2].arrival:
        return False
    places = [*plan.places[run.position :], TERMINUS]
    for place, fork in line.forks.items():
        if fork.is_taken_by_turns and place in places:
            stops_to_go = places.index(place)
            planned = places[stops_to_go + 1]
            way = _way(line, run, place, planned, stops_to_go)
            if way != planned and way[0] not in plan.skipped_stop_ids:
                return True
    return False


def learn_step(line: Line, run: Run, following: Place, was_expected: bool) -> None:
    """The run has gone on to `following` from its call before that, or has ended at its last."""
    call, origin = run.calls[-1 if following is TERMINUS else -2], run.calls[0].place
    place, forks, patterns = call.place, line.forks, line.patterns
    if forks and run.clues and (fork := forks.get(place)):
        advice = run.advice[place] if place in run.advice else fork.advice(run.clues)
        fork.learn_one(run.clues, advice, call.arrival, patterns.usual_way(origin, place), following)
        if fork.is_taken_by_turns:
            line.turn_shown_at = run.calls[-1].arrival
    patterns.learn_one(origin, place, following)
    if not (was_expected or run.schedule or place in forks) and patterns.is_fork(place):
        for idle in [idle for idle, fork in forks.items() if fork.passed_at < call.arrival - _IDLE_FORK_S]:
            del forks[idle]
        if len(forks) < _MAX_FORKS:
            forks[place] = Fork()
            forks[place].passed_at = call.arrival


def _way(line: Line, run: Run, place: Place, usual: Place, stops_to_go: int) -> Place:
    if not (run.clues and (fork := line.forks.get(place))):
        return usual
    if place not in run.advice:
        run.advice[place] = fork.advice(run.clues)
    heard_since, runs_ahead = run.calls[-1].arrival - _LOST_S, 0
    for other in line.runs.values() if fork.is_taken_by_turns else ():
        if other is not run and other.calls and other.plan and other.calls[-1].start > heard_since:
            runs_ahead += place in other.plan.places[other.position : other.position + stops_to_go + 1]
    return fork.predict_one(run.advice[place], usual, runs_ahead)
