"""One alert for each pair of buses that is bunched or likely to be. The bus behind carries it."""

from state.advice.bus import WatchedBus
from state.advice.chart import NOBODY
from state.advice.findings import Closing, Finding, Review, close, duration, settle
from state.advice.sight import NO_MEETING
from state.outbox import Outbox

_OTHER_LEADER = Closing("superseded", "Another bus is now in front.")


def review_bunching(review: Review, out: Outbox) -> None:
    bus, line, leader = review.bus, review.line, _leader(review)
    if "bunching" in bus.alerts and (leader is None or leader.key != bus.bunched_with):
        earlier = line.buses.get(bus.bunched_with or bus.key, bus)
        if _takes_over(earlier, review):
            earlier.alerts["bunching"], earlier.bunched_with = bus.alerts.pop("bunching"), bus.key
            _review_pair(Review.afresh(review.lookout, line, earlier, review.now), bus, out)
        else:
            close(bus, "bunching", _parting(bus, earlier), out)
        # It takes more to open an alert than to keep one open.
        review = Review.afresh(review.lookout, line, bus, review.now)
    if leader is None:
        return
    # Two buses nose to tail can each look like the one behind, at different stops.
    is_reported = "bunching" in leader.alerts and leader.bunched_with == bus.key
    if "bunching" in bus.alerts or (review.sight.may_bunch and not is_reported):
        _review_pair(review, leader, out)


def _leader(review: Review) -> WatchedBus | None:
    return None if review.sight.leader == NOBODY else review.line.rows[review.sight.leader]


def _takes_over(earlier: WatchedBus, review: Review) -> bool:
    """Whether the bus that was in front is now just behind, and free to carry the alert."""
    if earlier.is_over or not earlier.stop_ids or "bunching" in earlier.alerts:
        return False
    return _leader(Review.afresh(review.lookout, review.line, earlier, review.now)) is review.bus


def _parting(bus: WatchedBus, earlier: WatchedBus) -> Closing:
    if earlier is not bus and earlier.calls_at(bus.stop_ids[0]):
        return _OTHER_LEADER
    if earlier.fields["status"] == "cancelled":
        return Closing("cancelled", "The trip in front is cancelled.")
    if earlier.fields["status"] == "finished":
        return Closing("trip_ended", "The trip in front has ended.")
    if earlier.is_over or earlier is bus:
        return Closing("lost", "The bus in front has gone silent.")
    return Closing("superseded", "The buses go different ways from here.")


def _review_pair(review: Review, leader: WatchedBus, out: Outbox) -> None:
    bus, sight = review.bus, review.sight
    fields, stops_ahead, headway_s = bus.fields, sight.stops_to_meeting, sight.meeting_headway_s
    if stops_ahead == NO_MEETING:
        passed = f"The risk has passed: they are {duration(headway_s)} apart."
        close(bus, "bunching", Closing("resolved", passed), out)
        return
    bus.bunched_with, hold = leader.key, review.hold()
    if stops_ahead:
        stop_id, at = fields["stop_ids"][stops_ahead - 1], int(fields["arrival_times"][stops_ahead - 1])
    else:
        stop_id, at = fields["stop_id"], fields["arrived_at"]
    details = {
        "follower_trip_id": bus.key[1],
        "follower_vehicle_id": fields["vehicle_id"],
        "leader_trip_id": leader.key[1],
        "leader_vehicle_id": leader.fields["vehicle_id"],
        "probability": sight.probability,
        "stops_ahead": stops_ahead,
        # Predicted times are whole seconds.
        "headway_s": int(headway_s) if sight.is_leader_yet_to_come else headway_s,
        "usual_headway_s": round(review.line.usual_s),
    }

    def words() -> tuple[str, str]:
        verb = "is likely to bunch" if stops_ahead else "is bunched"
        return (
            f"{review.route}: bus {bus.name} {verb} with {leader.name} at {review.stop(stop_id)}.",
            review.instruction(hold) if hold.seconds else f"Holding bus {bus.name} would not help.",
        )

    settle(review, "bunching", Finding(words, [stop_id], at, review.riders(), hold, details), out)
