"""One bunching alert for each pair of buses."""

from dataclasses import dataclass

from state.context import Context
from state.outbox import Outbox
from state.vehicles.forecast import Forecast
from state.vehicles.line import Line
from state.vehicles.records import BunchingAlertFields
from state.vehicles.run import Run, RunKey
from state.vehicles.tasks import BUNCHING

_CLOSING_SHARE = 0.5
_HOLD_STEP_S = 10
# An open alert is sent again when its hold has changed by this much.
_NOTABLE_HOLD_S = 60


@dataclass(slots=True)
class Alert:
    leader: RunKey
    fields: BunchingAlertFields


class Alerts:
    """The open alerts of one shard, by line and follower. Buses that overtake each other keep theirs."""

    def __init__(self, context: Context) -> None:
        self._settings = context.settings.bunching
        self._open: dict[tuple[tuple[str, str], RunKey], Alert] = {}

    def review(self, line: Line, run: Run, forecast: Forecast | None, out: Outbox) -> None:
        """Call with a new forecast, before the run goes back on the board."""
        if forecast is None or forecast.bunching is None:
            self.close(line, run, "The trip has ended.", out)
            return
        alert = self._open.get((line.key, run.key))
        threshold = self._settings.alert_probability * (_CLOSING_SHARE if alert else 1)
        risks = forecast.bunching.values.tolist()
        if max(risks) < threshold:
            if alert and not self._has_overtaken(line, run, alert):
                self.close(line, run, "The risk has passed.", out)
            return
        ahead = next(place for place, risk in enumerate(risks) if risk >= threshold)
        leader = _leader(line, run, forecast, ahead)
        if alert and (leader is None or leader[0] != alert.leader):
            self.close(line, run, "Another bus is now in front.", out)
            self.review(line, run, forecast, out)
        elif leader:
            self._raise(line, run, leader, self._describe(line, run, leader, forecast, ahead), out)

    def close(self, line: Line, run: Run, why: str, out: Outbox) -> None:
        """Close the alert on which this run is the follower, if there is one."""
        if alert := self._open.pop((line.key, run.key), None):
            changes = {"status": "closed", "message": why, "action": "", "hold_s": 0}
            out.publish("alerts", BUNCHING.models[0], line.key[0], {**alert.fields, **changes})

    def _has_overtaken(self, line: Line, run: Run, alert: Alert) -> bool:
        """Then the alert waits for the other bus, which may be close behind."""
        other = line.runs.get(alert.leader)
        stop = run.calls[-1].stop
        is_yet_to_pass = all(call.key != alert.leader for call in line.passings[stop])
        return bool(other and is_yet_to_pass and run.trend.behind > _ON_ITS_TAIL)

    def _raise(
        self, line: Line, run: Run, leader: tuple[RunKey, str], fields: BunchingAlertFields, out: Outbox
    ) -> None:
        alert = self._open.get((line.key, run.key))
        reverse = self._open.get((line.key, leader[0]))
        if reverse and reverse.leader == run.key:
            del self._open[line.key, leader[0]]
            fields["status"] = "updated"
        elif alert:
            told = alert.fields
            has_begun = told["stops_ahead"] and not fields["stops_ahead"]
            if not has_begun and abs(told["hold_s"] - fields["hold_s"]) < _NOTABLE_HOLD_S:
                return
            fields["status"] = "updated"
        self._open[line.key, run.key] = Alert(leader[0], fields)
        out.publish("alerts", BUNCHING.models[0], line.key[0], fields)

    def _describe(
        self, line: Line, run: Run, leader: tuple[RunKey, str], forecast: Forecast, ahead: int
    ) -> BunchingAlertFields:
        plan, call, usual_s = run.plan, run.calls[-1], line.usual_headway.seconds
        assert plan and forecast.bunching
        stop_ids = plan.stop_ids[run.position :]
        headway_s, expected_at = forecast.headways_s.item(ahead), forecast.times.item(1, ahead)
        stops_ahead = ahead + 1
        if not ahead and call.headway_s < call.bunched_below_s:
            headway_s, expected_at, stops_ahead = call.headway_s, call.arrival, 0
        # Halfway to the bus behind at most, or the hold would only move the bunch back.
        closeness = line.board.gaps(forecast.stops[ahead : ahead + 1], forecast.times[1, ahead : ahead + 1])[
            1
        ].item()
        behind_s = -1 / closeness if closeness else 2 * usual_s
        hold_s = min(usual_s - headway_s, (behind_s - headway_s) / 2, self._settings.max_hold_s)
        hold_s = int(max(hold_s, 0) // _HOLD_STEP_S * _HOLD_STEP_S)
        follower, front = run.vehicle_id or run.key[1], leader[1] or leader[0][1]
        verb = "is likely to bunch" if stops_ahead else "is bunched"
        pair = sorted("/".join(filter(None, key)) for key in (run.key, leader[0]))
        return {
            "alert_id": ":".join(("bunching", *line.key, *pair)),
            "kind": "bunching",
            "status": "open",
            "message": f"Route {line.key[0]}: bus {follower} {verb} with {front} at stop {stop_ids[stops_ahead]}.",
            "action": f"Hold bus {follower} for {hold_s} s at stop {stop_ids[1]}."
            if hold_s
            else f"Do not hold bus {follower}: another is close behind.",
            "stop_ids": [stop_ids[stops_ahead]],
            "expected_at": expected_at,
            "service_date": run.key[0],
            "route_id": line.key[0],
            "direction_id": line.key[1],
            "follower_trip_id": run.key[1],
            "follower_vehicle_id": run.vehicle_id,
            "leader_trip_id": leader[0][1],
            "leader_vehicle_id": leader[1],
            "probability": round(forecast.bunching.values.max().item(), 3),
            "stops_ahead": stops_ahead,
            "headway_s": headway_s,
            "usual_headway_s": round(usual_s),
            "hold_s": hold_s,
            "hold_stop_id": stop_ids[1],
        }


_ON_ITS_TAIL = 0.9


def _leader(line: Line, run: Run, forecast: Forecast, ahead: int) -> tuple[RunKey, str] | None:
    """The run and the vehicle that will be in front at a stop ahead."""
    stop = forecast.stops.item(ahead)
    if not forecast.headways_s.item(ahead) >= 0 or not line.usual_headway.seconds > 0:
        return None
    if key := line.board.leader(stop, forecast.times.item(1, ahead)):
        return key, line.runs[key].vehicle_id
    passed = line.passings[stop][-1]
    return None if passed.key == run.key else (passed.key, passed.vehicle_id)
