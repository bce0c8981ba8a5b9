"""Every flow runs with default settings on Apache Kafka, which shares the machine with it and with the load.
Taps of a simulated city are stamped with the wall clock and published at 2,000 a second for a minute. A delay
runs from a tap-on's stamp until a consumer has its `alightings` record, less the 5-second reorder window.

With `--state` that minute spans two snapshots. They are large here, as hours
of taps come within a minute and no bus has time to finish. Idling is timed after the last snapshot.
"""

import socket
import threading
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import orjson
import psutil

from benchmarks.released import released
from benchmarks.support import Bench, Figure
from connectors.kafka.publisher import EventPublisher
from connectors.kafka.records import kafka_lines
from connectors.kafka.settings import KafkaSettings
from replay.city import SMALL, Simulation
from ridecast.config import RunSettings
from state.events import Tap
from state.settings import OrderingSettings
from tests.brokers import apache_kafka
from tests.processes import fetch, finish, start, start_until, wait_until

RATE = 2_000
LOAD_S = 70
# Delays are not counted while the flow loads its code and meets its first lines.
WARM_UP_S = 10
IDLE_S = 35  # longer than the time between snapshots


def figures(bench: Bench) -> Iterator[Figure]:
    city = Simulation(replace(SMALL.scaled(5), days=1, metro_rides_per_weekday=0, taxi_zones=0))
    taps, window_s = city.taps[: RATE * LOAD_S], OrderingSettings().reorder_window_s
    assert len(taps) == RATE * LOAD_S
    with apache_kafka(bench.scratch) as broker:
        for name, (source, options) in {
            "The first release with state": (released(bench).source, ("--state", bench.scratch / "old")),
            "Without state": (None, ()),
            "With state": (None, ("--state", bench.scratch / "state")),
        }.items():
            kafka = KafkaSettings(brokers=broker.address, prefix=f"{name.replace(' ', '-')}.")
            (config := bench.scratch / "kafka.yaml").write_text(f"kafka: {{prefix: {kafka.prefix}}}")
            flow = start_until(0, "--brokers", broker.address, "--config", config, *options, cwd=source)
            try:
                wait_until(lambda flow=flow: fetch(flow.port, "/health")[0] == 200, flow)
                delays = np.array(_delays(kafka, taps)) - window_s
                if options and not source:
                    time.sleep(RunSettings().snapshot_s)
                    idle_percent = psutil.Process(flow.pid).cpu_percent(IDLE_S)
            finally:
                flow.terminate()
            finish(flow)
            target = "" if source else "under 0.5"
            yield Figure(f"{name}: predictions timed", len(delays), "simulated")
            yield Figure(f"{name}: median delay beyond the window, s", np.median(delays), "simulated")
            yield Figure(f"{name}: 99th percentile, s", np.percentile(delays, 99), "simulated", target)
    yield Figure("Idle with state, % of a core", idle_percent, "simulated", "under 5")
    yield Figure("Time to report an unreachable broker, s", _time_to_fail(), "simulated", "under 15")


def _delays(kafka: KafkaSettings, taps: list[Tap]) -> list[float]:
    began = time.time()
    load = threading.Thread(target=_publish, args=(kafka, taps, began))
    load.start()
    delays = []
    for found in kafka_lines(kafka, ["alightings"], follow=True, recent=None):
        if found:
            record = orjson.loads(found[2])
            if record["revision"] == 0 and record["issued_at"] > began + WARM_UP_S:
                delays.append(time.time() - record["issued_at"])
        elif not load.is_alive() and time.time() > began + LOAD_S + WARM_UP_S:
            break
    return delays


def _publish(kafka: KafkaSettings, taps: list[Tap], began: float) -> None:
    with EventPublisher(kafka) as publisher:
        for number, tap in enumerate(taps):
            if number % 20 == 0:
                time.sleep(max(began + number / RATE - time.time(), 0))
            publisher.publish(tap._replace(time=round(time.time(), 3), service_date=""))


def _time_to_fail() -> float:
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        began = time.perf_counter()
        _, error = start("run", "--brokers", f"127.0.0.1:{closed.getsockname()[1]}").communicate()
    assert "cannot reach Kafka" in error
    return time.perf_counter() - began
