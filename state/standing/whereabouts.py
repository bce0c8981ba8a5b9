"""From all that is known of a run to how far its bus is from its next stop."""

import math
import struct
from typing import NamedTuple

from state.arrays import Array
from state.standing.course import DWELL_S, LINK, SCHEDULED, TIME, Course
from state.standing.links import DWELL, RUNNING, WHOLE, LinkHistory, part_of, way_left
from state.standing.run import FollowedRun

# A bus that should have arrived, and would have been heard to, is taken to be this near.
_NEARLY_THERE_S = 10.0
# The share of its silence for which a vehicle last heard of at a stop has been on its way.
_LEFT_UNHEARD = 0.6
# With reports further apart than this, a bus passes stops unheard.
_SPARSE_S = 75.0
# Before a stop has dwells, this share of a link's time is taken to be its dwell.
_FIRST_DWELL_SHARE = 0.25
# How many buses the forecast at the visit is worth, beside those lately seen on the link.
_FORECAST_CASES = 1.5


class BusColumns(NamedTuple):
    """What is known of each bus as it is predicted. NaN is unknown."""

    now: Array
    run: Array
    route: Array
    first: Array  # the column of its next stop in its course
    next_s: Array
    by_share_s: Array  # the same, from the visit's forecast and the share of the link alone
    link_s: Array
    on_link_s: Array
    dwell_s: Array
    has_left: Array
    is_unheard: Array  # it passes stops with no word of it
    has_visited: Array
    visits: Array
    is_placed: Array
    is_at_stop: Array
    is_off_route: Array
    share: Array
    remaining_m: Array
    still_s: Array
    age_s: Array
    gap_s: Array
    occupancy: Array
    delay_s: Array
    update_age_s: Array


_pack = struct.Struct(f"{len(BusColumns._fields)}d").pack
_UNPLACED = (0, 0, 0, math.nan, math.nan, math.nan)


def next_column(run: FollowedRun, course: Course) -> int:
    """Later than 1 for a bus that has passed stops with no visit."""
    progress, stop_ids = run.progress, course.stop_ids
    if progress is None or [progress.passed_stop_id] == run.passed[-1:]:
        return 1
    if progress.next_stop_id in stop_ids:
        return stop_ids.index(progress.next_stop_id) + 1
    return stop_ids.index(progress.passed_stop_id) + 2 if progress.passed_stop_id in stop_ids else 1


def passes_unheard(run: FollowedRun) -> bool:
    """Then silence means that nobody has tapped or that no report is due, not that the bus is held up."""
    if run.progress:
        return run.gap_s > _SPARSE_S and run.progress.share is not None
    return run.visit.is_from_taps or not run.passed


def locate(run: FollowedRun, course: Course, first: int, history: LinkHistory, now: float) -> bytes:
    """A row of `BusColumns`."""
    table, progress = course.table, run.progress
    began, due = table.item(TIME, first - 1), table.item(TIME, first)
    link_s, dwell_s = due - began, table.item(DWELL_S, first - 1)
    next_s = by_share_s = due - now
    has_left, placed = first > 1 or run.left_at <= now, _UNPLACED
    age_s, occupancy = now - (run.visit.fields["arrived_at"] or math.nan), math.nan
    if progress and link_s == link_s:
        link, share = int(table.item(LINK, first)), progress.share
        means, cases = history.means[link].tolist(), history.cases[link].tolist()
        age_s, is_at_stop = now - progress.measured_at, progress.phase in ("at_stop", "waiting")
        has_left = has_left or not is_at_stop
        if share is not None:
            part = part_of(share)
            by_share_s = link_s * (1 - share) - age_s
            next_s = _blend(link_s * (1 - share), means[part] * way_left(share), cases[part]) - age_s
        else:
            if not history.cases.item(int(table.item(LINK, first - 1)), DWELL):
                dwell_s = _FIRST_DWELL_SHARE * link_s
            whole_s = _blend(link_s, means[WHOLE], cases[WHOLE])
            running_s = _blend(max(whole_s - dwell_s, whole_s / 3), means[RUNNING], 2 * cases[RUNNING])
            if is_at_stop:
                # It may have left since it was last heard of.
                next_s = max(began + dwell_s - now, _NEARLY_THERE_S - age_s * _LEFT_UNHEARD) + running_s
            elif progress.left_at is not None:
                next_s = progress.left_at + running_s - now
        placed = (
            1,
            is_at_stop,
            progress.phase == "off_route",
            math.nan if share is None else share,
            math.nan if progress.remaining_m is None else progress.remaining_m,
            progress.still_s,
        )
        occupancy = math.nan if progress.occupancy is None else progress.occupancy
    is_unheard = passes_unheard(run)
    if not is_unheard:
        least_s = 0.0 if progress and progress.share is not None else _NEARLY_THERE_S
        next_s, by_share_s = max(next_s, least_s), max(by_share_s, 0)
    delay_s = now + next_s - table.item(SCHEDULED, first)
    if delay_s != delay_s and not run.schedule:
        delay_s = run.visit.start - run.visit.scheduled + now + next_s - due
    return _pack(
        now, run.number, run.route, first, next_s, by_share_s, link_s, now - began, dwell_s,
        has_left, is_unheard, bool(run.passed), len(run.passed), *placed,
        age_s, run.gap_s, occupancy, delay_s,
        now - run.update.time if run.update else math.nan,
    )  # fmt: skip


def _blend(forecast_s: float, seen_s: float, cases: float) -> float:
    return (forecast_s * _FORECAST_CASES + seen_s * cases) / (_FORECAST_CASES + cases)
