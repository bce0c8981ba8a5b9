"""Turns sightings into one alert for each crowd: opened, updated, then closed."""

from typing import Literal, NamedTuple

from state.context import Context
from state.event_detection.crowd import Anomaly, Crowd
from state.event_detection.records import CrowdAlertFields
from state.event_detection.start_times import StartTimes
from state.network import distance_m
from state.outbox import Outbox
from state.stored import stored

Status = Literal["open", "updated", "closed"]
_MAX_OPEN = 200
# An update is worth reading when the crowd has doubled, or its time or place has moved this much.
_MOVED_S, _MOVED_M = 1_200.0, 200.0
_CALM_S = 2_700.0


@stored("events.detector")
class Detector(NamedTuple):
    model: str
    kind: Literal["event", "surge"]
    topic: str = "alerts"


@stored("events.last_alert")
class _LastAlert(NamedTuple):
    extra: int
    expected_at: float
    position: tuple[float, float] | None


@stored("events.alert_book")
class CrowdAlerts:
    """Greedy clustering: from the highest score down, a stop joins the nearest crowd or starts its own."""

    def __init__(self, context: Context, detector: Detector) -> None:
        self._context = context
        self._detector = detector
        self._crowds: list[Crowd] = []
        self._last_alerts: dict[str, _LastAlert] = {}
        self._start_times = StartTimes()
        self._period_s = 0

    def update(self, sightings: list[Anomaly], period_s: int, step_s: int, out: Outbox) -> None:
        """Take the sightings of a period. Periods overlap when they come each `step_s`."""
        self._period_s = period_s
        for crowd in self._crowds:
            crowd.latest = []
        for sighting in sorted(sightings, key=lambda s: (not s.is_alarm, -s.score, s.usual - s.counted)):
            if found := self._crowd_of(sighting) or self._open(sighting, out):
                found.add(sighting, out.now, step_s / period_s)
        for crowd in self._crowds:
            crowd.end_step(out.now)
            if self._detector.kind == "event":
                crowd.expected_at = round(self._start_times.predict(crowd, out.now) / step_s) * step_s
            if crowd.alert_id not in self._last_alerts:
                self._publish(crowd, "open", out)
            elif self._has_news(crowd):
                self._publish(crowd, "updated", out)

    def close_calm(self, out: Outbox) -> None:
        calm_s = max(_CALM_S, 2 * self._period_s)
        for crowd in [crowd for crowd in self._crowds if crowd.seen_at <= out.now - calm_s]:
            crowd.latest = []
            # With nobody arriving any more, the start cannot still lie ahead.
            crowd.expected_at = min(crowd.expected_at, crowd.seen_at)
            self._publish(crowd, "closed", out)
            self._start_times.learn(crowd)
            self._crowds.remove(crowd)
            del self._last_alerts[crowd.alert_id]

    def _crowd_of(self, sighting: Anomaly) -> Crowd | None:
        position = self._context.network.position(sighting.stop_id)
        if position is None:
            # With no map, stops that are alarmed at once are taken for one event. Zones stay apart.
            joins_any = sighting.is_alarm and self._detector.kind == "event"
            unplaced = (crowd for crowd in self._crowds if crowd.position is None)
            return next(
                (crowd for crowd in unplaced if joins_any or sighting.stop_id in crowd.stop_ids), None
            )
        placed = [(distance_m(position, at), crowd) for crowd in self._crowds if (at := crowd.position)]
        near = [pair for pair in placed if pair[0] <= self._context.settings.events.radius_m]
        return min(near, key=lambda pair: pair[0])[1] if near else None

    def _open(self, sighting: Anomaly, out: Outbox) -> Crowd | None:
        if not sighting.is_alarm:
            return None
        if len(self._crowds) >= _MAX_OPEN:
            out.count("crowd_beyond_open_alerts")
            return None
        crowd = Crowd(
            f"{self._detector.model}-{out.now:.0f}-{sighting.stop_id}", out.now, self._context.network
        )
        crowd.expected_at = out.now - self._period_s
        self._crowds.append(crowd)
        return crowd

    def _has_news(self, crowd: Crowd) -> bool:
        last, position = self._last_alerts[crowd.alert_id], crowd.position
        moved_m = distance_m(last.position, position) if last.position and position else 0.0
        moved_s = abs(crowd.expected_at - last.expected_at)
        return crowd.extra >= 2 * last.extra or moved_s >= _MOVED_S or moved_m >= _MOVED_M

    def _publish(self, crowd: Crowd, status: Status, out: Outbox) -> None:
        self._last_alerts[crowd.alert_id] = _LastAlert(crowd.extra, crowd.expected_at, crowd.position)
        place = self._context.network.stop_name(crowd.stop_ids[0]) or crowd.stop_ids[0]
        lat, lon = crowd.position or (None, None)
        message, action = self._words(crowd, status, place)
        fields: CrowdAlertFields = {
            "alert_id": crowd.alert_id,
            "kind": self._detector.kind,
            "status": status,
            "message": message,
            "action": action,
            "stop_ids": crowd.stop_ids,
            "expected_at": crowd.expected_at,
            "opened_at": crowd.opened_at,
            "riders_affected": crowd.extra,
            "closing_reason": "resolved" if status == "closed" else None,
            "place": place,
            "lat": lat,
            "lon": lon,
            "evidence": crowd.evidence(self._period_s),
        }
        out.publish(self._detector.topic, self._detector.model, crowd.alert_id, fields)

    def _words(self, crowd: Crowd, status: Status, place: str) -> tuple[str, str]:
        evidence = crowd.evidence(self._period_s)
        if self._detector.topic != "alerts":
            return f"Baseline detection near {place}, kept for scoring.", ""
        if self._detector.kind == "surge":
            if status == "closed":
                return f"The surge at {place} is over: about {crowd.extra} more than usual in all.", ""
            counts = (
                f"{evidence['counted']} in {self._period_s // 60} minutes, usually {evidence['usual']:.0f}"
            )
            return f"Surge at {place}: {counts}.", f"Add vehicles or staff at {place}."
        if status == "closed":
            message = f"Arrivals near {place} have ended: about {crowd.extra} more riders than usual."
            return message, "Plan for their journey home."
        minute = int(self._context.calendar.local(crowd.expected_at)[1] // 60)
        routes = ", ".join(evidence["route_ids"]) or "the routes"
        return (
            f"Event likely near {place}, starting about {minute // 60:02}:{minute % 60:02}: "
            f"{crowd.extra} more riders than usual so far.",
            f"Add buses on {routes} towards {place}.",
        )
