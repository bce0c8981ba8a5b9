"""The arithmetic of visits, which waits in a queue until something needs its results.

Finding a visit's run, place and plan takes dictionaries, so Python does that, and notes what it found as a
step. One compiled loop then takes all the steps in order. Whatever reads or changes a table that the loop
does calls `catch_up` first, so results do not depend on how many steps are taken together.
"""

import struct
from collections.abc import Callable
from typing import Any

import numpy as np

from state.arrays import Array
from state.compiled_state import row_type
from state.compiling import compiled, compiled_part
from state.outbox import Outbox
from state.transit.headways import count_headway
from state.transit.patterns import MAX_STOPS
from state.vehicles.calls import fill_call
from state.vehicles.delta_rules import learn_stop_rule
from state.vehicles.index import StopLinkIndex
from state.vehicles.pace import set_paces
from state.vehicles.passings import pass_stop
from state.vehicles.residuals import RESIDUAL_SUMS, sum_ahead
from state.vehicles.row_pool import floats
from state.vehicles.rows import VISIT_KNOWN
from state.vehicles.settings import ArrivalSettings
from state.vehicles.trend import learn_from_other_line, learn_headway, learn_link, learn_load

# Of a batch. Each has a fixed cost of some dozens of visits, and each stop ahead takes 2 kB.
MOST_VISITS, MOST_STOPS_AHEAD = 2_000, 12_000

# A bus arrives at a stop, and proceeds once it has its plan from there. Another line's bus runs a link.
ARRIVE, PROCEED, OTHER_LINE = range(3)
# Rows and numbers. `left`, `here` and `end` are in `Courses`. `before` and `left` are -1 for none.
_WHOLE = "kind line run call before stop link left here end"
_OF_VISIT = (
    "run_number line_number calls_before is_first_stop arrival start scheduled is_observed is_from_taps "
    "load boardings alightings occupancy counted_at usual_headway_s bunched_below_s "
    "vehicle_id most_seated most_uncrowded capacity"
)
_STEP = row_type(**floats(f"seconds now hour weekday {_OF_VISIT}"), **dict.fromkeys(_WHOLE.split(), np.int64))


def _packer(names: str) -> Callable[..., bytes]:
    """It makes a step from the values of these fields, which must be in a step's order."""
    fields = _STEP.names or ()
    assert names.split() == [name for name in fields if name in names.split()], names
    codes = ("8x" if name not in names.split() else "q" if name in _WHOLE.split() else "d" for name in fields)
    return struct.Struct("".join(codes)).pack


pack_arrive = _packer(f"{_OF_VISIT} kind line run call before stop link left here")
pack_proceed = _packer("now hour weekday kind line run call here end")
pack_other_line = _packer("seconds kind link")


class StepQueue:
    """It also keeps what was known at each visit that has proceeded, until `hand_over`."""

    def __init__(self, index: StopLinkIndex, settings: ArrivalSettings) -> None:
        self._index = index
        rule = settings.gamma, settings.gamma_min, settings.gamma_max
        self._settings = tuple(map(float, (settings.silence_s, *rule)))
        self.waiting: list[bytes] = []
        self._known = np.empty(MOST_VISITS, VISIT_KNOWN)
        self._sums = np.empty(MOST_STOPS_AHEAD + MAX_STOPS, RESIDUAL_SUMS)
        self._residuals = self._sums.view(np.float32).reshape(len(self._sums), -1)
        # Visits, their stops ahead, absurd counts and halts.
        self._totals = np.zeros(4, np.int64)

    def catch_up(self) -> None:
        if self.waiting:
            index, steps, self.waiting = self._index, np.frombuffer(b"".join(self.waiting), _STEP), []
            _take_steps(
                steps,
                index.calls.table,
                index.runs.table,
                index.lines.table,
                index.courses.table,
                index.passings.table,
                index.recent.table,
                index.usual_link_s,
                index.paces.network,
                self._known,
                self._residuals,
                self._totals,
                *self._settings,
            )

    def hand_over(self, out: Outbox) -> tuple[Array, Array]:
        """Each visit's `VISIT_KNOWN`, and `RESIDUAL_SUMS` for each stop ahead, until the next step."""
        self.catch_up()
        visits, stops_ahead, absurd_counts, halts = self._totals.tolist()
        self._totals.fill(0)
        if absurd_counts:
            out.count("door_count_impossible", absurd_counts)
        if halts:
            out.count("bus_parked_or_silent", halts)
        return self._known[:visits], self._sums[:stops_ahead]


@compiled
def _take_steps(
    steps: Array,
    calls: Array,
    runs: Array,
    lines: Array,
    courses: Array,
    passings: Array,
    recent: Array,
    usual_link_s: Array,
    network: Array,
    known: Array,
    residuals: Array,
    totals: Array,
    silence_s: float,
    gamma: float,
    gamma_min: float,
    gamma_max: float,
) -> None:
    for step in steps:
        if step.kind == OTHER_LINE:
            learn_from_other_line(recent, step.link, step.seconds, usual_link_s[step.link])
            continue
        line, run, call = lines[step.line], runs[step.run], calls[step.call]
        if step.kind == ARRIVE:
            totals[2] += fill_call(call, step, calls[step.before].load if step.before >= 0 else np.nan)
            pass_stop(passings[step.stop], calls, step.call)
            if call.is_headway_observed and call.headway_s >= 0:
                count_headway(line.headways, call.headway_s)
            if step.left >= 0:
                call.link, course = step.link, courses[step.left : step.here + 1]
                totals[3] += learn_link(
                    line, run, calls[step.before], call, course, recent, network, silence_s
                )
        else:
            usual = courses[step.here]
            set_paces(network, run)
            learn_headway(run, call, usual)
            learn_stop_rule(run, call.headway_s - usual.trip_rule_headway_s, gamma, gamma_min, gamma_max)
            learn_load(line, run, calls, step.call, usual, recent)
            _note(line, run, call, usual, step)
            known[totals[0]].call, known[totals[0]].run = call, run
            sum_ahead(recent, courses[step.here + 1 : step.end], residuals, totals[1])
            totals[0] += 1
            totals[1] += step.end - step.here - 1


@compiled_part
def _note(line: Any, run: Any, call: Any, usual: Any, step: Any) -> None:
    run.now, run.hour, run.weekday = step.now, step.hour, step.weekday
    run.here, run.stops_left = step.here, step.end - step.here - 1
    run.history_lost_s, run.history_delay_s = usual.history_lost_s, call.start - usual.history_arrival
    run.pace, run.demand, run.has_loads = line.pace, line.demand, line.has_loads
