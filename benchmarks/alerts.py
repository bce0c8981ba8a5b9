"""The alerts that stood at each whole minute, on real buses, with default settings and from a cold start.

Washington is five hours of positions, and Geneva the stop visits of 1 and 2 October 2012. A hold is stale
from the moment that its bus truly reached the named stop, however much later the feed showed it. That
moment is the input's in Geneva. In Washington it is worked out apart from Ridecast, or else it is Ridecast's
own visit. An all-clear is false if the pair was truly bunched at the last stop that the bus behind had
reached. The notice that a hold needs on a feed of positions was chosen on Washington. Capacity is left at its
default, which Geneva's larger vehicles exceed, so `full` alerts are too many there.
"""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.support import Bench, Figure, Table
from ridecast.outputs import read_records

KINDS = ("bunching", "spacing", "gap", "missing", "stalled", "full")
# By trip, the times at which it reached each stop.
Arrivals = dict[str, dict[str, list[float]]]
# A trip id can be used again the next day.
_SAME_RUN_S = 6 * 3600
_BUNCHED_SHARE = 0.25


def figures(bench: Bench) -> Iterator[Figure | Table]:
    rows: list[list[float | str]] = []
    for name, run in {"Washington": _washington, "Geneva": _geneva}.items():
        out = bench.scratch / name
        arrivals = run(bench, out)
        alerts = [alert for alert in read_records(out, "alerts") if alert["kind"] in KINDS]
        yield from judged(name, alerts, arrivals)
        rows += workload(name, alerts, arrivals)
    header = ["", "Kind", "Opened for 100 trips", "Median minutes open", "Open at once, mean", "Most"]
    yield Table("How many there are to work", "real", header, rows)


def judged(name: str, alerts: list[dict[str, Any]], arrivals: Arrivals) -> Iterator[Figure]:
    stale = held = 0
    for alert, minutes in _standing(alerts):
        times = _near(arrivals, alert["trip_id_performed"], alert["hold_stop_id"], alert["issued_at"])
        if alert["hold_s"] and times:
            held += len(minutes)
            stale += int((minutes >= max(times)).sum())
    yield Figure(f"{name}: alert-minutes with a hold", held, "real")
    yield Figure(f"{name}: share of them that are stale", stale / held, "real", "under 0.01")
    clear = [a for a in alerts if a["kind"] == "bunching" and a["closing_reason"] == "resolved"]
    false = sum(_is_bunched(alert, arrivals) for alert in clear)
    yield Figure(f"{name}: all-clears, false of all", f"{false} of {len(clear)}", "real")


def workload(name: str, alerts: list[dict[str, Any]], arrivals: Arrivals) -> Iterator[list[float | str]]:
    times = [[at for visits in stops.values() for at in visits] for stops in arrivals.values()]
    trips = sum(1 + int((np.diff(np.sort(one)) > _SAME_RUN_S).sum()) for one in times)
    span_min = len({at // 60 for one in times for at in one})
    for kind in (*KINDS, "all"):
        own = [alert for alert in alerts if kind in (alert["kind"], "all")]
        if lives := [(a["issued_at"] - a["opened_at"]) / 60 for a in own if a["status"] == "closed"]:
            minutes = np.concatenate([minutes for _, minutes in _standing(own)])
            most = np.unique(minutes, return_counts=True)[1].max(initial=0)
            opened = 100 * sum(alert["status"] == "open" for alert in own) / trips
            found = opened, np.median(lives), len(minutes) / span_min, most
            yield [name, kind, *(round(float(figure), 1) for figure in found)]


def _standing(alerts: list[dict[str, Any]]) -> Iterator[tuple[dict[str, Any], Any]]:
    """Each record that is not a closing, with the whole minutes at which it stood."""
    ends: dict[str, float] = {}
    for alert in reversed(alerts):
        if alert["status"] != "closed":
            end = ends.get(alert["alert_id"], alerts[-1]["issued_at"])
            yield alert, np.arange(-(-alert["issued_at"] // 60) * 60, end, 60)
        ends[alert["alert_id"]] = alert["issued_at"]


def _near(arrivals: Arrivals, trip_id: str, stop_id: str, moment: float) -> list[float]:
    return [at for at in arrivals.get(trip_id, {}).get(stop_id, ()) if abs(at - moment) < _SAME_RUN_S]


def _is_bunched(alert: dict[str, Any], arrivals: Arrivals) -> bool:
    now, follower = alert["issued_at"], alert["follower_trip_id"]
    visits = (
        (at, stop) for stop in arrivals.get(follower, ()) for at in _near(arrivals, follower, stop, now)
    )
    at, stop_id = max((visit for visit in visits if visit[0] <= now), default=(now, ""))
    apart_s = (abs(at - other) for other in _near(arrivals, alert["leader_trip_id"], stop_id, now))
    return any(seconds < _BUNCHED_SHARE * alert["usual_headway_s"] for seconds in apart_s)


def _by_trip(trip_ids: Any, stop_ids: Any, times: Any) -> Arrivals:
    found: Arrivals = defaultdict(lambda: defaultdict(list))
    for trip_id, stop_id, at in zip(trip_ids, stop_ids, times, strict=True):
        found[trip_id][stop_id].append(at if isinstance(at, float | int) else at.timestamp())
    return found


def _washington(bench: Bench, out: Path) -> Arrivals:
    network = "--network", bench.data("washington/gtfs.zip")
    positions = bench.data("washington/vehicle_positions.zip")
    bench.ridecast("run", positions, *network, "--flows", "arrivals,crowding", "--out", out)
    return washington_arrivals(out, bench.data("washington/truth.parquet"))


def washington_arrivals(out: Path, truth_file: Path) -> Arrivals:
    own = pd.DataFrame(record for record in read_records(out, "observed") if record["kind"] == "visit")
    arrivals, truth = (
        _by_trip(own.trip_id_performed, own.stop_id, own.arrived_at),
        pd.read_parquet(truth_file),
    )
    for trip_id, stops in _by_trip(truth.trip_id, truth.stop_id, truth.arrived_at).items():
        arrivals[trip_id].update(stops)
    return arrivals


def _geneva(bench: Bench, out: Path) -> Arrivals:
    visits, source = pd.read_parquet(bench.data("geneva/stop_visits.parquet")), out.with_suffix(".parquet")
    visits = visits[visits.service_date <= "2012-10-02"]
    visits.to_parquet(source)
    bench.ridecast("run", source, "--timezone", "Europe/Zurich", "--flows", "arrivals,crowding", "--out", out)
    return _by_trip(visits.trip_id_performed, visits.stop_id, visits.actual_arrival_time)
