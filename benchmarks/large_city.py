"""A large city's timetable and output records, made directly, with no flow run. They predict nothing."""

import math
import random
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import orjson

from state.calendar import DAY_S
from state.timetable import clock_text

STOPS, LINK_S, HEADWAY_S, REPORT_S = 41, 90, 480, 30
_TRIP_S = (STOPS - 1) * LINK_S
_POINTS_A_LINK = 4
_SPAN_S = 8_000
_ALERTED_SHARE = 0.145
_KINDS = ("bunching", "gap", "stalled", "full")
_STREETS = ("Mill", "Park", "Harbour", "Station", "Market", "Castle", "Bridge", "Church", "Orchard", "Canal")
_LEVELS = np.array(["seats", "standing", "crowded"])


class _Trip(NamedTuple):
    route: int
    direction: int
    number: int
    start: int
    delay_s: int
    headway_s: int
    peak_load: int
    alert_kind: str

    @property
    def id(self) -> str:
        return f"{self.route}-{self.direction}-{self.number}"


class LargeCity:
    """Each route has 15 buses on the road from `start`, for a little over two hours."""

    def __init__(self, start: int, routes: int = 200) -> None:
        self._origin, draw = (start - 2 * _TRIP_S) // DAY_S * DAY_S, random.Random(1)
        self._date = datetime.fromtimestamp(self._origin, UTC).date().isoformat()
        self._shapes, self._stops, self._trips = {}, {}, []
        for route in range(1, routes + 1):
            shape, stops = _road(draw), [f"{route}.{n}" for n in range(STOPS)]
            for direction, way in enumerate((1, -1)):
                self._shapes[route, direction], self._stops[route, direction] = shape[::way], stops[::way]
                first, before = start - _TRIP_S - 600 + draw.randrange(HEADWAY_S), 0
                for number, at in enumerate(range(first, start + _SPAN_S, HEADWAY_S)):
                    delay = max(round(draw.gauss(110, 140)), before - HEADWAY_S + 20)
                    kind = draw.choice(_KINDS) if draw.random() < _ALERTED_SHARE else ""
                    headway, before = HEADWAY_S + delay - before, delay
                    self._trips.append(
                        _Trip(route, direction, number, at, delay, headway, draw.randint(15, 85), kind)
                    )
        self._turns = [self._trips[turn::REPORT_S] for turn in range(REPORT_S)]

    def write_gtfs(self, folder: Path) -> None:
        forward = [route for route, direction in self._stops if not direction]
        tables = {
            "agency": ["agency_name,agency_url,agency_timezone", "Simulated,https://example.org,UTC"],
            "calendar_dates": ["service_id,date,exception_type", f"s,{self._date.replace('-', '')},1"],
            "routes": ["route_id,route_short_name,route_type", *(f"{route},{route},3" for route in forward)],
            "stops": ["stop_id,stop_name,stop_lat,stop_lon"]
            + [
                f"{stop},{_stop_name(stop)},{lat},{lon}"
                for route in forward
                for stop, (lat, lon) in zip(
                    self._stops[route, 0], self._shapes[route, 0][::_POINTS_A_LINK], strict=True
                )
            ],
            "shapes": ["shape_id,shape_pt_lat,shape_pt_lon,shape_pt_sequence"]
            + [
                f"{route}-{direction},{lat},{lon},{n}"
                for (route, direction), shape in self._shapes.items()
                for n, (lat, lon) in enumerate(shape)
            ],
            "trips": ["route_id,service_id,trip_id,direction_id,shape_id"]
            + [f"{t.route},s,{t.id},{t.direction},{t.route}-{t.direction}" for t in self._trips],
            "stop_times": ["trip_id,arrival_time,departure_time,stop_id,stop_sequence"]
            + [
                f"{trip.id},{(due := clock_text(trip.start - self._origin + n * LINK_S))},{due},{stop},{n}"
                for trip in self._trips
                for n, stop in enumerate(self._stops[trip.route, trip.direction])
            ],
        }
        folder.mkdir(parents=True)
        for name, lines in tables.items():
            (folder / f"{name}.txt").write_text("\n".join(lines) + "\n")

    def append(self, folder: Path, after: int, until: int) -> None:
        """Adds the records of the seconds in (after, until] to an output folder."""
        folder.mkdir(exist_ok=True)
        (folder / "scores.jsonl").touch()
        for now in range(after + 1, until + 1):
            lines: dict[str, list[bytes]] = {}
            for trip in self._turns[now % REPORT_S]:
                if 0 <= now - trip.start - trip.delay_s < _TRIP_S + REPORT_S:
                    for topic, fields in self._records(trip, now):
                        record = {
                            "v": 1,
                            "id": f"{now}-{trip.id}",
                            "issued_at": now,
                            "model": "simulated",
                        } | fields
                        lines.setdefault(topic, []).append(
                            orjson.dumps(record, option=orjson.OPT_SERIALIZE_NUMPY)
                        )
            for topic, written in lines.items():
                with (folder / f"{topic}.jsonl").open("ab") as file:
                    file.write(b"\n".join(written) + b"\n")

    def _records(self, trip: _Trip, now: int) -> Iterator[tuple[str, dict[str, Any]]]:
        """Every report gives a position and a whole new prediction, the most that a run publishes."""
        line, left = (trip.route, trip.direction), trip.start + trip.delay_s
        call, since_s = divmod(min(now - left, _TRIP_S), LINK_S)
        stops, calls, bus = self._stops[line], np.arange(call + 1, STOPS), _vehicle(trip)
        ahead, times = stops[call + 1 :], left + now % 7 + LINK_S * calls
        named = {"service_date": self._date, "trip_id_performed": trip.id, "start_time": ""}
        named |= {
            "scheduled_trip_id": trip.id,
            "route_id": str(trip.route),
            "direction_id": str(trip.direction),
        }
        named["vehicle_id"] = bus
        run = named | {
            "status": "running" if ahead else "finished",
            "trip_stop_sequence": call,
            "stop_id": stops[call],
            "arrived_at": left + call * LINK_S,
            "load": None,
            "expires_at": now + 1800,
            "stop_ids": ahead,
            "stop_sequences": calls,
        }
        margins = 20 + 6 * (calls - call)
        yield (
            "arrivals",
            run
            | {
                "skipped_stop_ids": [],
                "headway": trip.headway_s,
                "usual_headway": HEADWAY_S,
                "arrival_times": times,
                "arrival_lows": times - margins,
                "arrival_highs": times + margins,
                "headways": [float(trip.headway_s)] * len(ahead),
                "bunching_probabilities": [0.9 if trip.headway_s < HEADWAY_S / 4 else 0.0123] * len(ahead),
                "live": True,
                "seen_at": now,
                "delay": trip.delay_s + now % 7,
            },
        )
        if since_s < REPORT_S:
            loads = (trip.peak_load * np.sin(calls * math.pi / (STOPS - 1))).round(1)
            levels = _LEVELS[np.digitize(loads, (45, 75))].tolist()
            yield (
                "crowding",
                run
                | {"data_level": "history", "seats": 45, "capacity": 120, "loads": loads, "levels": levels},
            )
        lat, lon = self._shapes[line][call * _POINTS_A_LINK + since_s * _POINTS_A_LINK // LINK_S]
        place = {"measured_at": now, "latitude": lat, "longitude": lon, "heading": None}
        phase = {
            "phase": "moving" if ahead else "finished",
            "stop_id": (ahead or stops[-1:])[0],
            "stop_sequence": None,
        }
        yield "vehicles", named | place | phase
        if trip.alert_kind and since_s < REPORT_S:
            yield "alerts", _alert(trip, ahead, now) | named


def _alert(trip: _Trip, ahead: list[str], now: int) -> dict[str, Any]:
    bus, stop = _vehicle(trip), _stop_name(ahead[0]) if ahead else ""
    return {
        "alert_id": f"{trip.alert_kind}:{trip.id}",
        "kind": trip.alert_kind,
        "status": "updated" if ahead else "closed",
        "message": f"Route {trip.route}: a simulated {trip.alert_kind} alert for bus {bus} at {stop}.",
        "action": f"Hold bus {bus} for 90 s at {stop}."
        if trip.alert_kind == "bunching"
        else f"Call bus {bus}.",
        "stop_ids": ahead[:1],
        "expected_at": now,
        "opened_at": trip.start + trip.delay_s,
        "riders_affected": trip.peak_load + 3 * len(ahead),
        "follower_trip_id": trip.id,
    }


def _vehicle(trip: _Trip) -> str:
    return str(1000 + 20 * trip.route + 10 * trip.direction + trip.number % 10)


def _stop_name(stop_id: str) -> str:
    route, number = map(int, stop_id.split("."))
    return f"{_STREETS[(route + number // 8) % len(_STREETS)]} Road {route * STOPS + number}"


def _road(draw: random.Random) -> list[tuple[float, float]]:
    """About 14 km, winding, and most often through the middle."""
    heading = draw.uniform(0, 2 * math.pi)
    lat = 10 + draw.gauss(0, 0.045) - 0.06 * math.cos(heading)
    lon = 20 + draw.gauss(0, 0.06) - 0.06 * math.sin(heading)
    points = []
    for _ in range((STOPS - 1) * _POINTS_A_LINK + 1):
        points.append((round(lat, 6), round(lon, 6)))
        heading += draw.gauss(0, 0.12)
        lat, lon = lat + 0.0008 * math.cos(heading), lon + 0.0008 * math.sin(heading)
    return points
