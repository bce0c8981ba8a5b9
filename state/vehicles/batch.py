"""Visits that wait to be predicted together, and their tables.

NumPy is slow on the dozen stops ahead of one bus and fast on a thousand. So each visit only notes what
was known when it came, and the models then take every stop ahead of many visits at once. A row's result
rests on that row alone, which keeps records the same wherever a batch is cut.
"""

from itertools import chain
from typing import NamedTuple

import numpy as np

from state.vehicles.arrays import Array, or_zero
from state.vehicles.line import Line
from state.vehicles.plan import TOTALS, Plan, Usual
from state.vehicles.recent import Met
from state.vehicles.run import Call, Run

# Recent surprises are summed in whole numbers of these parts, so that the sums are exact.
_PARTS = 64


class Bus(NamedTuple):
    """Columns of what was known of each bus at its visit. Most are named as in `Call`, `Trend` or `Line`."""

    now: Array
    line: Array
    run: Array
    calls_before: Array
    stop: Array
    arrival: Array
    start: Array
    is_observed: Array
    scheduled: Array
    load: Array
    boardings: Array
    alightings: Array
    halts: Array
    headway_s: Array
    leader_headway_s: Array
    bunched_below_s: Array
    last_link: Array
    recent_links: Array
    lost_s: Array
    headway: Array
    headway_drift: Array
    recent_change: Array
    boarded: Array
    usual_boarded: Array
    trip_factor: Array
    stop_rule_correction_s: Array
    stop_rule_shift_s: Array
    pace: Array
    demand: Array
    interval_stretch: Array
    has_loads: Array
    hour: Array
    weekday: Array


_HEADWAY_S, _HAS_LOADS = map(Bus._fields.index, ("headway_s", "has_loads"))


class Step(NamedTuple):
    """One visit. `line` and `run` go on changing while it waits."""

    order: int
    now: float
    line: Line
    run: Run
    call: Call
    plan: Plan
    position: int
    # A row of `Bus`, and then the lasso's inputs from the latest calls.
    known: tuple[float, ...]
    # For each stop ahead: its link's row of `Recent`, its offline headways, and the agency's time.
    met: Array
    offline_headways_s: Array
    habit: Array | None  # for the whole plan
    agency_times: Array | None

    @property
    def headway_s(self) -> float:
        """As it was known then. The call's own changes if a bus in front is heard of later."""
        return self.known[_HEADWAY_S]

    @property
    def has_loads(self) -> bool:
        return bool(self.known[_HAS_LOADS])


def known_of(line: Line, run: Run, now: float) -> tuple[float, ...]:
    call, trend, rule = run.calls[-1], run.trend, run.stop_rule
    return (
        *(
            now,
            line.number,
            run.number,
            call.calls_before,
            call.stop,
            call.arrival,
            call.start,
            call.is_observed,
        ),
        *(call.scheduled, call.load, call.boardings, call.alightings, call.halts),
        *(call.headway_s, call.leader_headway_s, call.bunched_below_s),
        *(trend.last_link, trend.recent_links, trend.lost_s, trend.headway, trend.headway_drift),
        *(trend.recent_change, trend.boarded, trend.usual_boarded),
        *(run.trip_factor, rule.correction_s, rule.predict_one(0.0)),
        *(line.pace, line.demand, line.interval_stretch, line.has_loads),
        *(line.usual_headway.hour, line.usual_headway.weekday),
        *trend.latest,
    )


class Batch:
    """`bus`, `latest` and `here` have a value for each visit, and the rest one for each stop ahead."""

    def __init__(self, steps: list[Step]) -> None:
        self.steps = steps
        self.sizes = np.array([len(step.met) for step in steps])
        self.ends = self.sizes.cumsum()
        self.starts = self.ends - self.sizes
        self.size = self.ends.item(-1)
        # The index of each row's visit.
        self.visit = np.arange(len(steps)).repeat(self.sizes)
        self.stops_ahead = np.arange(1, self.size + 1) - self.spread(self.starts)

        known = np.fromiter(chain.from_iterable([step.known for step in steps]), float).reshape(
            len(steps), -1
        )
        self.bus = Bus(*known.T[: len(Bus._fields)].copy())
        self.latest = known[:, len(Bus._fields) :]

        table = np.concatenate([step.plan.table[step.position :] for step in steps])
        stops = np.concatenate([step.plan.stops[step.position :] for step in steps])
        rows_ahead = np.arange(1, self.size + 1) + self.visit
        here, ahead = table.take(self.starts + np.arange(len(steps)), 0).T, table.take(rows_ahead, 0).T.copy()
        ahead[:TOTALS] -= here[:TOTALS].repeat(self.sizes, 1)
        self.stops = stops.take(rows_ahead)
        self.here: Usual[Array] = Usual(*here)
        # Its totals run from the visit.
        self.ahead: Usual[Array] = Usual(*ahead)
        self.scale_s = np.sqrt(self.ahead.variance + 1)

        met = np.concatenate([step.met for step in steps]).T.copy()
        met[0] -= self.ahead.link_s
        # Summed from the visit, with the last vehicle's time as a surprise too.
        self.met = Met(*self.running_sums(met))
        self.habit_s, self.habit_lost_s, self.habit_delay_s = self._habits()

    def _habits(self) -> tuple[Array, Array, Array]:
        """Seconds that each trip usually loses to each stop ahead, has usually lost here, and is late."""
        ahead_s, (lost_s, usual_arrival) = np.zeros(self.size), np.full((2, len(self.steps)), np.nan)
        for index, (step, first) in enumerate(zip(self.steps, self.starts.tolist(), strict=True)):
            if step.habit is not None:
                lost_s[index], usual_arrival[index] = step.habit[step.position].tolist()
                ahead_s[first : first + len(step.met)] = step.habit[step.position + 1 :, 0]
        return ahead_s - self.spread(or_zero(lost_s)), lost_s, self.bus.start - usual_arrival

    def spread(self, values: Array) -> Array:
        """From a value or row for each visit to one for each stop ahead."""
        return values.take(self.visit, 0)

    def running_sums(self, columns: Array) -> Array:
        """Of each column, over each visit's stops ahead."""
        sums = np.zeros((len(columns), self.size + 1))
        np.rint(columns * _PARTS).cumsum(1, out=sums[:, 1:])
        running: Array = (sums[:, 1:] - sums[:, self.starts].repeat(self.sizes, 1)).astype(
            np.float32
        ) / _PARTS
        return running

    def never_falling(self, columns: Array) -> Array:
        """The running maximum of whole seconds, over each visit's stops ahead."""
        lift = self.visit * 2.0**36
        rising: Array = np.maximum.accumulate(columns + lift, 1) - lift
        return rising
