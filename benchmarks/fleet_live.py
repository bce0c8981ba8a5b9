"""6,000 buses report every 20 s to a run with `--state` and default settings, on Apache Kafka, which shares
the machine. The city is copies of the small one at its morning peak, with their timetables for the hours
around it. Three minutes of reports are published at once, and the next 100 s in real time. A delay runs from
a report's publication until a consumer has the `arrivals` record that it caused, less the 5-second reorder
window. CPU and memory are of the last 80 s, with the forked copies that write snapshots. The run is minutes
old, so its memory has yet to reach its level.
"""

import math
import threading
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import orjson
import pandas as pd
import psutil

from benchmarks.support import Bench, Figure
from connectors.kafka.publisher import EventPublisher
from connectors.kafka.records import kafka_lines
from connectors.kafka.settings import KafkaSettings
from replay.city import SMALL, Simulation
from replay.city.gtfs import write_gtfs
from state.calendar import Calendar
from state.events import Position
from state.settings import OrderingSettings
from tests.brokers import apache_kafka
from tests.processes import clock, finish, start_until, wait_until

BUSES, EVERY_S = 6_000, 20
HISTORY_S, LIVE_S, SETTLING_S = 180, 100, 20
CITY = replace(
    SMALL, days=1, position_days=1, report_every_s=EVERY_S, taxi_zones=0, metro_rides_per_weekday=0
)
START = Calendar(CITY.timezone).service_origin(CITY.first_date.isoformat()) + 8 * 3600
_IDS = (
    "route_id",
    "trip_id",
    "stop_id",
    "shape_id",
    "block_id",
    "parent_station",
    "from_stop_id",
    "to_stop_id",
)


def figures(bench: Bench) -> Iterator[Figure]:
    city, window_s = Simulation(CITY), OrderingSettings().reorder_window_s
    reports = [report for report in city.positions if START - HISTORY_S <= report.time < START + LIVE_S]
    copies = math.ceil(BUSES * (HISTORY_S + LIVE_S) / EVERY_S / len(reports))
    write_gtfs(bench.scratch / "gtfs", city.network)
    _copy_timetable(bench.scratch / "gtfs", copies)
    reports = [_copy_of(report, number) for report in reports for number in range(copies)]
    with apache_kafka(bench.scratch) as broker:
        kafka = KafkaSettings(brokers=broker.address)
        options = ("--network", bench.scratch / "gtfs", "--state", bench.scratch / "state")
        run = start_until(0, "--brokers", broker.address, "--flows", "arrivals", *options)
        try:
            _publish(kafka, [report for report in reports if report.time < START], 0)
            wait_until(lambda: clock(run.port) >= START - 2 * window_s, run)
            behind_s = time.time() + 2 - START
            later = [report for report in reports if report.time >= START]
            threading.Thread(target=_publish, args=(kafka, later, behind_s)).start()
            usage: list[float] = []
            meter = threading.Timer(SETTLING_S, lambda: usage.extend(_usage(run.pid)))
            meter.start()
            delays = np.array(_delays(kafka, behind_s)) - window_s
            meter.join()
        finally:
            run.terminate()
        finish(run)
    yield Figure("Reports a second", len(later) / LIVE_S, "simulated")
    yield Figure("Share of a core", usage[0], "simulated", "under 0.5")
    yield Figure("Memory, MB", usage[1], "simulated", "under 2,000")
    yield Figure("Predictions timed", len(delays), "simulated")
    yield Figure("Median delay beyond the window, s", np.median(delays), "simulated")
    yield Figure("99th percentile, s", np.percentile(delays, 99), "simulated", "under 1")


def _copy_of(report: Position, number: int) -> Position:
    ids = {name: f"{getattr(report, name)}.{number}" for name in ("vehicle_id", "trip_id", "route_id")}
    # The copies do not all report in the same instant.
    at = round(report.time + number * 0.618 % 1, 3)
    return report._replace(time=at, scheduled_trip_id="", **ids)  # type: ignore[arg-type]


def _copy_timetable(gtfs: Path, copies: int) -> None:
    tables = {path.stem: pd.read_csv(path, dtype=str) for path in gtfs.iterdir()}
    starts = tables["stop_times"].groupby("trip_id").departure_time.min()
    for name, table in tables.items():
        if "trip_id" in table:
            table = table[table.trip_id.map(starts).between("06:30", "10:00")]
        if ids := [column for column in _IDS if column in table]:
            table = pd.concat(table.assign(**{c: table[c] + f".{n}" for c in ids}) for n in range(copies))
        table.to_csv(gtfs / f"{name}.txt", index=False)


def _publish(kafka: KafkaSettings, reports: list[Position], behind_s: float) -> None:
    with EventPublisher(kafka) as publisher:
        for report in sorted(reports):
            if (wait_s := report.time + behind_s - time.time()) > 0.01:
                time.sleep(wait_s)
            publisher.publish(report)


def _delays(kafka: KafkaSettings, behind_s: float) -> list[float]:
    delays, last = [], START + LIVE_S - 10
    for found in kafka_lines(kafka, ["arrivals"], follow=True, recent=0):
        if found and (record := orjson.loads(found[2]))["issued_at"] > last:
            return delays
        if found and record["issued_at"] > START + SETTLING_S and record["cause"] in ("visit", "position"):
            delays.append(time.time() - behind_s - record["issued_at"])
    return delays


def _usage(pid: int) -> tuple[float, float]:
    """The share of a core, and the most memory. A page that a copy still shares counts once."""
    process, began, peak_mb = psutil.Process(pid), time.monotonic(), 0.0
    cpu_s = sum(process.cpu_times()[:4])
    while time.monotonic() < began + LIVE_S - SETTLING_S:
        time.sleep(0.5)
        try:
            own = sum(copy.memory_full_info().uss for copy in process.children())
        except psutil.Error:
            continue
        peak_mb = max(peak_mb, (process.memory_info().rss + own) / 2**20)
    return (sum(process.cpu_times()[:4]) - cpu_s) / (time.monotonic() - began), peak_mb
