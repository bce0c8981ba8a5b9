"""One gathering, from the stops or zones at which it shows."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from state.event_detection.records import Evidence
from state.network import Network
from state.stored import stored

_MAX_STOPS = _MAX_ROUTES = 20
# Stops with less than this share of the busiest one's extra riders are chance.
_LEAST_SHARE = 0.1
_INFLOW_RATE = 0.25


@stored("events.sighting")
class Anomaly(NamedTuple):
    """A stop or zone that is above usual in the latest period."""

    stop_id: str
    counted: float
    usual: float
    score: float
    # It passes the two-periods rule, so it may open an alert. Any sighting keeps one open.
    is_alarm: bool
    inbound: float = 0.0
    route_ids: tuple[str, ...] = ()


@stored("events.crowd")
class Crowd:
    """Its place is the centroid of its stops, weighted by their riders above usual (BuScope 6.2.2)."""

    def __init__(self, alert_id: str, now: float, network: Network) -> None:
        self.alert_id = alert_id
        self.opened_at = self.seen_at = self.peak_at = now
        self.expected_at = now
        # Riders above usual in a period, smoothed over the bunching of buses.
        self.inflow = self.peak_inflow = 0.0
        self.latest: list[Anomaly] = []
        self._network = network
        self._extra: Counter[str] = Counter()
        self._route_ids: list[str] = []

    def add(self, sighting: Anomaly, now: float, new_share: float) -> None:
        """`new_share` is how much of the sighting's period was not in the one before."""
        self.seen_at = now
        self.latest.append(sighting)
        share = new_share if sighting.stop_id in self._extra else 1.0
        self._extra[sighting.stop_id] += max(round((sighting.counted - sighting.usual) * share), 1)
        if len(self._extra) > _MAX_STOPS:
            self._extra = Counter(dict(self._extra.most_common(_MAX_STOPS)))
        self._route_ids = sorted({*self._route_ids, *sighting.route_ids})[:_MAX_ROUTES]

    def end_step(self, now: float) -> None:
        excess = sum(sighting.counted - sighting.usual for sighting in self.latest)
        self.inflow += _INFLOW_RATE * (excess - self.inflow)
        if self.inflow > self.peak_inflow:
            self.peak_inflow, self.peak_at = self.inflow, now

    @property
    def extra(self) -> int:
        return self._extra.total()

    @property
    def stop_ids(self) -> list[str]:
        """Busiest first."""
        ranked = self._extra.most_common()
        return [stop_id for stop_id, extra in ranked if extra >= _LEAST_SHARE * ranked[0][1]]

    @property
    def position(self) -> tuple[float, float] | None:
        located = [(at, extra) for stop, extra in self._extra.items() if (at := self._network.position(stop))]
        if not located:
            return None
        positions, weights = zip(*located, strict=True)
        lat, lon = np.average(positions, axis=0, weights=weights).round(6).tolist()
        return lat, lon

    def evidence(self, period_s: int) -> Evidence:
        return {
            "counted": round(sum(sighting.counted for sighting in self.latest)),
            "usual": round(sum(sighting.usual for sighting in self.latest), 1),
            "period_s": period_s,
            "score": round(max((sighting.score for sighting in self.latest), default=0.0), 1),
            "inbound": round(max((sighting.inbound for sighting in self.latest), default=0.0)),
            "extra": self.extra,
            "route_ids": self._route_ids,
        }
