"""One alert for each pair of buses that is bunched or likely to be. The bus behind carries it."""

import math
from typing import NamedTuple

from state.advice.bus import WatchedBus, plain_list
from state.advice.findings import Closing, Finding, Review, duration, settle
from state.advice.holds import plan_hold
from state.outbox import Outbox

# So that an alert does not flicker, it closes well below the opening probability and well above the
# bunching threshold.
_CLOSING_SHARE, _CLEAR_RATIO = 1 / 3, 1.5
# With a longer headway than this share of the usual one, the risk comes from some other bus.
_NEAR_SHARE = 0.6
# With fewer stops to go together, nothing can be done in time.
_FEWEST_STOPS = 3
_OTHER_LEADER = Closing("superseded", "Another bus is now in front.")


class _Meeting(NamedTuple):
    stop_id: str
    stops_ahead: int
    at: float
    headway_s: float
    probability: float


def review_bunching(review: Review, out: Outbox) -> None:
    bus, line = review.bus, review.line
    was_open = "bunching" in bus.alerts
    if not (was_open or _may_open(review)):
        return
    leader = line.around(bus, bus.stop_ids[0]).leader
    if "bunching" in bus.alerts and (leader is None or leader.key != bus.bunched_with):
        earlier = line.buses.get(bus.bunched_with or bus.key, bus)
        if _takes_over(earlier, review):
            earlier.alerts["bunching"], earlier.bunched_with = bus.alerts.pop("bunching"), bus.key
            _review_pair(review._replace(bus=earlier), bus, out)
        else:
            settle(review, "bunching", _parting(review, earlier), out)
    if leader is None:
        return
    # Two buses nose to tail can each look like the one behind, at different stops.
    is_reported = "bunching" in leader.alerts and leader.bunched_with == bus.key
    if "bunching" in bus.alerts or (
        not is_reported
        and (not was_open or _may_open(review))
        and bus.stop_ids[_FEWEST_STOPS - 1] in leader.times()
    ):
        _review_pair(review, leader, out)


def _may_open(review: Review) -> bool:
    fields, settings = review.bus.fields, review.context.settings
    if len(fields["stop_ids"]) < _FEWEST_STOPS or not review.line.usual_s > 0:
        return False
    return bool(max(plain_list(fields["bunching_probabilities"])) >= settings.bunching.alert_probability)


def _takes_over(earlier: WatchedBus, review: Review) -> bool:
    """Whether the bus that was in front is now just behind, and free to carry the alert."""
    if earlier.is_over or not earlier.stop_ids or "bunching" in earlier.alerts:
        return False
    return review.line.around(earlier, earlier.stop_ids[0]).leader is review.bus


def _parting(review: Review, earlier: WatchedBus) -> Closing:
    if review.bus.stop_ids[0] in earlier.times() and earlier is not review.bus:
        return _OTHER_LEADER
    if earlier.fields["status"] == "cancelled":
        return Closing("cancelled", "The trip in front is cancelled.")
    if earlier.fields["status"] == "finished":
        return Closing("trip_ended", "The trip in front has ended.")
    if earlier.is_over or earlier is review.bus:
        return Closing("lost", "The bus in front has gone silent.")
    return Closing("superseded", "The buses go different ways from here.")


def _review_pair(review: Review, leader: WatchedBus, out: Outbox) -> None:
    bus, line = review.bus, review.line
    meeting = _meeting(review, leader)
    if meeting is None:
        apart = duration(bus.times()[bus.stop_ids[0]] - leader.times()[bus.stop_ids[0]])
        settle(review, "bunching", Closing("resolved", f"The risk has passed: they are {apart} apart."), out)
        return
    bus.bunched_with = leader.key
    hold = plan_hold(bus, line, review.context, review.now)
    verb = "is likely to bunch" if meeting.stops_ahead else "is bunched"
    details = {
        "follower_trip_id": bus.key[1],
        "follower_vehicle_id": bus.fields["vehicle_id"],
        "leader_trip_id": leader.key[1],
        "leader_vehicle_id": leader.fields["vehicle_id"],
        "probability": meeting.probability,
        "stops_ahead": meeting.stops_ahead,
        "headway_s": meeting.headway_s,
        "usual_headway_s": round(line.usual_s),
    }
    found = Finding(
        f"{review.route}: bus {bus.name} {verb} with {leader.name} at {review.stop(meeting.stop_id)}.",
        review.instruction(hold) if hold else f"Holding bus {bus.name} would not help.",
        [meeting.stop_id],
        meeting.at,
        review.riders(),
        hold,
        details,
    )
    settle(review, "bunching", found, out)


def _meeting(review: Review, leader: WatchedBus) -> _Meeting | None:
    """Where the two are together, or first likely to be. What is seen outweighs the probabilities."""
    bus, line, settings = review.bus, review.line, review.context.settings
    fields, in_front, is_open = bus.fields, leader.times(), "bunching" in bus.alerts
    below_s = line.bunched_below_s(review.context, review.now)
    count = bus.stops_within(review.now + settings.advice.horizon_s)
    times, risks = (plain_list(fields[name])[:count] for name in ("arrival_times", "bunching_probabilities"))
    gaps_s = [at - in_front.get(stop, -math.inf) for stop, at in zip(bus.stop_ids, times, strict=False)]
    near_s = max(_NEAR_SHARE * line.usual_s, _CLEAR_RATIO * below_s)
    risks = [risk if gap_s < near_s else 0.0 for risk, gap_s in zip(risks, gaps_s, strict=True)]
    threshold = settings.bunching.alert_probability * (_CLOSING_SHARE if is_open else 1)
    last_gap_s = abs((fields["arrived_at"] or math.inf) - in_front.get(fields["stop_id"], -math.inf))
    is_together = is_open and min(last_gap_s, gaps_s[0]) < _CLEAR_RATIO * below_s
    if max(risks) < threshold and not is_together:
        return None
    if last_gap_s < below_s:
        return _Meeting(fields["stop_id"], 0, fields["arrived_at"], last_gap_s, max(risks))
    ahead = next((place for place, risk in enumerate(risks) if risk >= threshold), 0)
    return _Meeting(bus.stop_ids[ahead], ahead + 1, times[ahead], gaps_s[ahead], max(risks))
