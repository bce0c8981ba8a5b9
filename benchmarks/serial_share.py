"""A simulated city of 72 routes goes from Apache Kafka to Apache Kafka with `--state`, in one process and in
a cluster of five. Each topic has 8 partitions. Taps are one day, through the riders flow with
`riders.line_groups: 16`. Positions are a morning, through the arrivals flow with
`arrivals.lines_a_shard: 8`. All processes share this machine's cores, so the figures are CPU times, with
Kafka's client threads and the snapshots.

Process 0 hosts no stage, so its time is what cannot leave it. All of it is counted, from before the cluster
has formed until the process has ended. From each other process's time, that of a run on the first fiftieth
of the input is taken off, which leaves out its start, the loading of its code and its end. A waiting engine
polls, so the fewer cores the cluster gets, the higher process 0's share reads.
"""

import json
import os
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import psutil

from benchmarks.support import ONE_THREAD, Bench, Figure, Table
from connectors.kafka.records import kafka_lines
from connectors.kafka.settings import KafkaSettings
from replay.city import SMALL, write_city
from replay.city.city import POSITIONS, TAPS
from state.records import TOPICS
from tests.brokers import apache_kafka, free_port
from tests.processes import fetch

PROCESSES = 5
_CITY = replace(SMALL.scaled(12), days=1, position_days=1, taxi_zones=0, metro_rides_per_weekday=0)
_KINDS = {"riders": "taps", "arrivals": "positions"}
_START_IS_ONE_IN = 50
_LOOK_EVERY_S, _PATIENCE_S = 0.1, 900
_NOT_FORMED = ("starting", "waiting for peers")


class Load(NamedTuple):
    topic: str
    flow: str
    events: int
    network: Path
    brokers: str


class _Run(NamedTuple):
    # Of each process, from its start to its end.
    cpu_s: list[float]
    # What process 0 had spent when it was last seen waiting for the cluster to form.
    first_waited_s: float
    wall_s: float


class Spent(NamedTuple):
    # For each process, an event.
    cpu_us: list[float]
    # Of every record that was written.
    digest: int
    cores: float


def figures(bench: Bench) -> Iterator[Figure | Table]:
    city = bench.scratch / "city"
    write_city(_CITY, city)
    with (city / POSITIONS).open("rb") as lines:
        morning = list(takewhile(lambda line: b"T08:" not in line, lines))
    inputs = (
        ("Taps", "riders", (city / TAPS).read_bytes().splitlines(True)),
        ("Positions", "arrivals", morning),
    )
    rows: list[list[float | str]] = []
    with apache_kafka(bench.scratch) as broker:
        for name, flow, events in inputs:
            whole = Load(name.lower(), flow, len(events), city / "gtfs", broker.address)
            start = whole._replace(topic=f"first_{whole.topic}", events=len(events) // _START_IS_ONE_IN)
            for load in whole, start:
                (source := bench.scratch / "events.jsonl").write_bytes(b"".join(events[: load.events]))
                bench.ridecast("replay", source, "--config", configure(bench, load, 1))
            # This one compiles the kernels, if that has not been done.
            bench.ridecast("run", source, "--network", start.network, "--flows", flow, "--out", city / flow)
            one, many = (measure(bench, whole, start, count) for count in (1, PROCESSES))
            (alone,), (first, *others), total = one.cpu_us, many.cpu_us, sum(many.cpu_us)
            share, same = 100 * first / total, "yes" if one.digest == many.digest else "no"
            yield Figure(f"{name}: process 0's share of all CPU time, %", share, "simulated", "under 10")
            yield Figure(f"{name}: its time over that of one process, %", 100 * first / alone, "simulated")
            yield Figure(f"{name}: events a CPU-second of process 0", round(1e6 / first, -2), "simulated")
            yield Figure(f"{name}: the same records", same, "simulated", "yes")
            rows.append([name, whole.events, alone, total, first, max(others), many.cores])
    header = [
        "Input",
        "Events",
        "One process",
        "The cluster",
        "Process 0",
        "Busiest other",
        "Cores that it got",
    ]
    yield Table("CPU microseconds an event", "simulated", header, rows)


def _kafka(load: Load, processes: int) -> KafkaSettings:
    """Every run reads the same topic, and writes its own."""
    topics = {_KINDS[load.flow]: load.topic}
    return KafkaSettings(load.brokers, f"{load.topic}{processes}.", topics, partitions=8)


def configure(bench: Bench, load: Load, processes: int) -> Path:
    kafka, path = _kafka(load, processes), bench.scratch / "cluster.yaml"
    settings = {
        "kafka": {name: getattr(kafka, name) for name in ("brokers", "prefix", "topics", "partitions")},
        "network": str(load.network),
        "flows": [load.flow],
        "riders": {"line_groups": 16},
        "arrivals": {"lines_a_shard": 8},
        "run": {"until_end": True, "state": str(bench.scratch / f"{kafka.prefix}state")},
    }
    path.write_text(json.dumps(settings))
    return path


def measure(bench: Bench, whole: Load, start: Load, processes: int) -> Spent:
    fixed, run = _run(bench, start, processes), _run(bench, whole, processes)
    spent_s = [all_s - fixed_s for all_s, fixed_s in zip(run.cpu_s, fixed.cpu_s, strict=True)]
    cpu_us = [1e6 * seconds / (whole.events - start.events) for seconds in spent_s]
    if processes > 1:
        cpu_us[0] = 1e6 * (run.cpu_s[0] - run.first_waited_s) / whole.events
    written = kafka_lines(_kafka(whole, processes), TOPICS, follow=False, recent=None)
    return Spent(cpu_us, sum(hash(found[::2]) for found in written if found), sum(run.cpu_s) / run.wall_s)


def _run(bench: Bench, load: Load, processes: int) -> _Run:
    port, began = free_port(processes + 1), time.monotonic()
    command = [sys.executable, "-m", "ridecast", "run", "--metrics-port", str(port + processes)]
    command += ["--config", str(configure(bench, load, processes))]
    if processes > 1:
        command += ["--addresses", ",".join(f"127.0.0.1:{port + n}" for n in range(processes))]
    cpu_s: dict[int, float] = {}
    with (bench.scratch / "log").open("w+") as log:
        running = [
            psutil.Popen(
                [*command, "--process-id", str(n)], stdout=log, stderr=log, env=os.environ | ONE_THREAD
            )
            for n in range(processes)
        ]
        waited_s, has_formed = 0.0, processes == 1
        try:
            while len(cpu_s) < processes:
                assert time.monotonic() < began + _PATIENCE_S, Path(log.name).read_text()
                if not (has_formed or cpu_s):
                    # Read first, so that nothing is left out that it does once the cluster has formed.
                    so_far_s, answer = sum(running[0].cpu_times()[:4]), fetch(port + processes, "/health")
                    has_formed = bool(answer) and json.loads(answer[1])["status"] not in _NOT_FORMED
                    waited_s = waited_s if has_formed else so_far_s
                for number, process in enumerate(running):
                    if number not in cpu_s and (ended := os.wait4(process.pid, os.WNOHANG))[0]:
                        cpu_s[number] = ended[2].ru_utime + ended[2].ru_stime
                        assert not ended[1], Path(log.name).read_text()
                time.sleep(_LOOK_EVERY_S)
        finally:
            for number, process in enumerate(running):
                if number not in cpu_s:
                    process.kill()
    return _Run([cpu_s[number] for number in range(processes)], waited_s, time.monotonic() - began)
