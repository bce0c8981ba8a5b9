"""One bunching alert for each pair of buses."""

from dataclasses import dataclass

from state.advice.records import BunchingAlertFields
from state.context import Context
from state.outbox import Outbox
from state.stored import stored
from state.vehicles.batch import PendingVisit
from state.vehicles.expected_arrivals import column_in_front
from state.vehicles.models import StopForecasts
from state.vehicles.run import Run
from state.vehicles.tasks import BUNCHING

# Well below the opening threshold, so that an alert does not flicker.
_CLOSING_SHARE = 1 / 3
_HOLD_STEP_S = 10
# An open alert is sent again when its hold has changed by this much.
_NOTABLE_HOLD_S = 60
_REVIEW_S = 60


@stored("vehicles.alert")
@dataclass(slots=True)
class _OpenAlert:
    leader: int
    fields: BunchingAlertFields
    expires_at: float


@stored("vehicles.alerts")
class BunchingAlerts:
    """The open alerts of one shard, by the follower's number. Buses that overtake each other keep theirs."""

    def __init__(self, context: Context) -> None:
        self._settings, self._network = context.settings.bunching, context.network
        self._open: dict[int, _OpenAlert] = {}
        self._review_at = 0.0

    def is_due(self, run: Run, greatest_risk: float, now: float) -> bool:
        """Whether `review` may have anything to do. For most visits it has not."""
        is_at_risk = greatest_risk >= self._settings.alert_probability
        return is_at_risk or run.number in self._open or now >= self._review_at

    def review(
        self,
        step: PendingVisit,
        forecast: StopForecasts,
        first: int,
        risks: list[float],
        expires_at: float,
        out: Outbox,
    ) -> None:
        """Take a visit's risks at the stops ahead, which start at row `first` of the forecast."""
        if out.now >= self._review_at:
            self.expire(out)
        run, rows = step.run, slice(first, first + len(risks))
        # The risk of being overtaken belongs to the alert of the bus behind.
        headways_s = forecast.headways_s[rows]
        is_chased = (forecast.behind_s[rows] < headways_s) & (headways_s > 2 * step.call.bunched_below_s)
        risks = [0.0 if chased else risk for risk, chased in zip(risks, is_chased.tolist(), strict=True)]
        alert = self._open.get(run.number)
        threshold = self._settings.alert_probability * (_CLOSING_SHARE if alert else 1)
        if not risks or max(risks) < threshold:
            # A bus that has just overtaken leaves the alert for the other one to take up.
            if alert and not (risks and forecast.behind_s[first] < step.call.bunched_below_s):
                self.close(run.number, "The risk has passed." if risks else "The trip has ended.", out)
            return
        ahead = next(place for place, risk in enumerate(risks) if risk >= threshold)
        column = column_in_front(forecast.times.item(1, first + ahead), forecast.others[first + ahead])
        leader = next((other for other in step.line.runs.values() if other.column == column), None)
        if leader is None or not forecast.headways_s[first + ahead] + step.call.usual_headway_s >= 0:
            return
        if alert and leader.number != alert.leader:
            self.close(run.number, "Another bus is now in front.", out)
            self.review(step, forecast, first, risks, expires_at, out)
            return
        fields = self._describe(step, leader, forecast, first, ahead, max(risks))
        reverse = self._open.get(leader.number)
        if reverse and reverse.leader == run.number:
            del self._open[leader.number]
            fields["status"] = "updated"
        elif alert and not _is_news(alert.fields, fields):
            alert.expires_at = expires_at
            return
        elif alert:
            fields["status"] = "updated"
        self._open[run.number] = _OpenAlert(leader.number, fields, expires_at)
        out.publish("alerts", BUNCHING.models[0], fields["route_id"], fields)

    def expire(self, out: Outbox) -> None:
        self._review_at = out.now + _REVIEW_S
        for follower in [number for number, alert in self._open.items() if alert.expires_at <= out.now]:
            self.close(follower, "The bus has gone silent.", out)

    def close(self, follower: int, why: str, out: Outbox) -> None:
        if alert := self._open.pop(follower, None):
            changes = {
                "status": "closed",
                "message": why,
                "action": "",
                "closing_reason": "resolved",
                "hold_s": 0,
            }
            out.publish("alerts", BUNCHING.models[0], alert.fields["route_id"], {**alert.fields, **changes})

    def _describe(
        self, step: PendingVisit, leader: Run, forecast: StopForecasts, first: int, ahead: int, risk: float
    ) -> BunchingAlertFields:
        run, call, (route_id, direction_id) = step.run, step.call, step.line.key
        headway_s, expected_at = (
            forecast.headways_s.item(first + ahead),
            forecast.times.item(1, first + ahead),
        )
        stops_ahead = ahead + 1
        if not ahead and step.headway_s < call.bunched_below_s:
            headway_s, expected_at, stops_ahead = step.headway_s, call.arrival, 0
        # Halfway to the bus behind at most, or the hold would only move the bunch back.
        halfway_s = (forecast.behind_s.item(first + ahead) - headway_s) / 2
        hold_s = min(call.usual_headway_s - headway_s, halfway_s, self._settings.max_hold_s)
        is_ending = step.position + 2 == len(step.plan.stop_ids)
        hold_s = 0 if is_ending else int(max(hold_s, 0) // _HOLD_STEP_S * _HOLD_STEP_S)
        stop_id, next_stop_id = (step.plan.stop_ids[step.position + n] for n in (stops_ahead, 1))
        stop, next_stop = (self._network.stop_name(one) or f"stop {one}" for one in (stop_id, next_stop_id))
        follower, front = (bus.vehicle_id or bus.key[1] for bus in (run, leader))
        verb = "is likely to bunch" if stops_ahead else "is bunched"
        pair = sorted("/".join(filter(None, bus.key)) for bus in (run, leader))
        hold = f"Hold bus {follower} for {hold_s} s at {next_stop}."
        return {
            "alert_id": ":".join(("bunching", route_id, direction_id, *pair)),
            "kind": "bunching",
            "status": "open",
            "message": f"Route {route_id}: bus {follower} {verb} with {front} at {stop}.",
            "action": hold if hold_s else f"Holding bus {follower} would not help.",
            "stop_ids": [stop_id],
            "expected_at": expected_at,
            "opened_at": step.now,
            "riders_affected": 0,
            "riders_are_counted": False,
            "closing_reason": None,
            "trip_id_performed": run.key[1],
            "vehicle_id": run.vehicle_id,
            "service_date": run.key[0],
            "route_id": route_id,
            "direction_id": direction_id,
            "follower_trip_id": run.key[1],
            "follower_vehicle_id": run.vehicle_id,
            "leader_trip_id": leader.key[1],
            "leader_vehicle_id": leader.vehicle_id,
            "probability": risk,
            "stops_ahead": stops_ahead,
            "headway_s": headway_s,
            "usual_headway_s": round(call.usual_headway_s),
            "hold_s": hold_s,
            "hold_stop_id": next_stop_id,
        }


def _is_news(published: BunchingAlertFields, fields: BunchingAlertFields) -> bool:
    has_begun = published["stops_ahead"] > 0 and fields["stops_ahead"] == 0
    return has_begun or abs(published["hold_s"] - fields["hold_s"]) >= _NOTABLE_HOLD_S
