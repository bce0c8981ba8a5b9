"""Where one run ends and the next begins."""

from state.events import Tap
from state.trajectories.run import MAX_CALLS, TappedRun

# With fewer runs than this, the end of a stop order may only be the end of what has been seen.
_SETTLED_RUNS = 5


def starts_new_run(run: TappedRun, tap: Tap, gap_s: float) -> bool:
    """Whether a tap with the run's own vehicle, trip id and direction nevertheless belongs to a later run."""
    if len(run.calls) >= MAX_CALLS:
        return True
    if run.has_trip_id:
        return run.is_ended and tap.time - run.last_tap_at > gap_s and not continues(run, tap)
    if tap.time - run.last_tap_at > gap_s and not _explains_silence(run, tap):
        return True
    if run.call_for(tap) is None and run.has_called_at(tap.stop_id):
        return True
    return not run.stated_direction and not run.carries(tap) and _has_turned(run, tap)


def continues(run: TappedRun, tap: Tap) -> bool:
    """Whether a tap with the run's trip id is further along it. Frequency-based runs share an id."""
    if run.carries(tap):
        return True
    is_behind = run.stop_order is not None and run.stop_order.leads(tap.stop_id, run.calls[-1].stop_id)
    return not is_behind and not run.has_called_at(tap.stop_id)


def _explains_silence(run: TappedRun, tap: Tap) -> bool:
    """A rider was aboard throughout, or the road between the two stops is long."""
    usual_s = run.stop_order.running_s(run.calls[-1].stop_id, tap.stop_id) if run.stop_order else None
    return run.carries(tap) or (usual_s is not None and tap.time - run.last_tap_at < 1.5 * usual_s)


def _has_turned(run: TappedRun, tap: Tap) -> bool:
    """The run's stop order does not go on through the tap's stop, and another does."""
    order, last_id = run.stop_order, run.calls[-1].stop_id
    if order is None or order.runs < _SETTLED_RUNS:
        return False
    is_in_order = run.call_for(tap) is not None or order.leads(last_id, tap.stop_id)
    if is_in_order and (tap.is_exit or order.goes_on_from(tap.stop_id)):
        return False
    if not is_in_order and order.leads(tap.stop_id, last_id):
        return True
    directions = run.history.directions_from(tap.stop_id)
    return bool(directions) and run.direction_id not in directions
