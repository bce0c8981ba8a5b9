"""A simulated city of 72 routes goes from Apache Kafka to Apache Kafka with `--state`, in one process and in
a cluster of five. Each topic has 8 partitions. Taps are one day, through the riders flow with
`riders.line_groups: 16`. Positions are a morning, through the arrivals flow with
`arrivals.lines_a_shard: 8`. All processes share this machine's cores, so the figures are CPU times, with
Kafka's client threads and the snapshots.

Process 0 hosts no stage, so its time is what cannot leave it. That is counted from when the cluster has
formed. The others' is counted from a tenth of the way through the input, which leaves out the loading of
their code. A waiting engine polls, so the fewer cores the cluster gets, the higher process 0's share reads.
"""

import json
import os
import re
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from http import HTTPStatus
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import orjson
import pandas as pd
import psutil

from benchmarks.support import Bench, Figure, Table
from connectors.kafka.records import kafka_lines
from connectors.kafka.settings import KafkaSettings
from replay.city import SMALL, write_city
from replay.city.city import POSITIONS, TAPS
from state.records import TOPICS
from tests.brokers import apache_kafka, free_port
from tests.processes import clock, fetch

PROCESSES = 5
_CITY = replace(SMALL.scaled(12), days=1, position_days=1, taxi_zones=0, metro_rides_per_weekday=0)
_LOOK_EVERY_S = 0.5


class Load(NamedTuple):
    name: str
    flow: str
    source: Path
    network: Path


class Spent(NamedTuple):
    # For each process, an event.
    cpu_us: list[float]
    events: int
    # Of every record that was written.
    digest: int
    cores: float


def figures(bench: Bench) -> Iterator[Figure | Table]:
    city, morning = bench.scratch / "city", bench.scratch / "morning.jsonl"
    write_city(_CITY, city)
    with (city / POSITIONS).open("rb") as lines:
        morning.write_bytes(b"".join(takewhile(lambda line: b"T08:" not in line, lines)))
    rows: list[list[float | str]] = []
    with apache_kafka(bench.scratch) as broker:
        for name, flow, source in ("Taps", "riders", city / TAPS), ("Positions", "arrivals", morning):
            load = Load(name, flow, source, city / "gtfs")
            bench.ridecast("replay", source, "--config", configure(bench, broker.address, load, 1))
            one, many = (measure(bench, broker.address, load, count) for count in (1, PROCESSES))
            (alone,), (first, *others), total = one.cpu_us, many.cpu_us, sum(many.cpu_us)
            share, same = 100 * first / total, "yes" if one.digest == many.digest else "no"
            yield Figure(f"{name}: process 0's share of all CPU time, %", share, "simulated", "under 10")
            yield Figure(f"{name}: its time over that of one process, %", 100 * first / alone, "simulated")
            yield Figure(f"{name}: events a CPU-second of process 0", round(1e6 / first, -2), "simulated")
            yield Figure(f"{name}: the same records", same, "simulated", "yes")
            rows.append([name, many.events, alone, total, first, max(others), many.cores])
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


def _kafka(brokers: str, load: Load, processes: int) -> KafkaSettings:
    """Every run reads the same topic, and writes its own."""
    kind = load.name.lower()
    return KafkaSettings(brokers, f"{kind}{processes}.", {kind: kind}, partitions=8)


def configure(bench: Bench, brokers: str, load: Load, processes: int) -> Path:
    kafka, path = _kafka(brokers, load, processes), bench.scratch / "cluster.yaml"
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


def measure(bench: Bench, brokers: str, load: Load, processes: int) -> Spent:
    lines = load.source.read_bytes().splitlines()
    tenth = pd.Timestamp(orjson.loads(lines[len(lines) // 10])["event_timestamp"]).timestamp()
    port = free_port(processes + 1)
    command = [sys.executable, "-m", "ridecast", "run", "--metrics-port", str(port + processes)]
    command += ["--config", str(configure(bench, brokers, load, processes))]
    if processes > 1:
        command += ["--addresses", ",".join(f"127.0.0.1:{port + n}" for n in range(processes))]
    with (bench.scratch / "log").open("w+") as log:
        running = [
            psutil.Popen([*command, "--process-id", str(n)], stdout=log, stderr=log) for n in range(processes)
        ]

        def pause() -> None:
            assert all(process.poll() is None for process in running), Path(log.name).read_text()
            time.sleep(_LOOK_EVERY_S)

        try:
            while (fetch(port + processes, "/health") or [0])[0] != HTTPStatus.OK:
                pause()
            first_before = sum(running[0].cpu_times()[:4])
            while clock(port + processes) < tenth:
                pause()
            began = time.monotonic()
            before = [sum(process.cpu_times()[:4]) for process in running]
            done = re.findall(r"(?m)^ridecast_events_total (\S+)", fetch(port + processes, "/metrics")[1])
            ends = [os.wait4(process.pid, 0) for process in running]
        except BaseException:
            for process in running:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            raise
        assert not any(status for _, status, _ in ends), Path(log.name).read_text()
    after, events = [used.ru_utime + used.ru_stime for *_, used in ends], len(lines) - float(done[0])
    assert events > len(lines) / 3, "the input is too short to be timed"
    cpu_us = [1e6 * (end - start) / events for start, end in zip(before, after, strict=True)]
    cores = (sum(after) - sum(before)) / (time.monotonic() - began)
    if processes > 1:
        # It works far ahead of the clock, which shows what has left the others.
        cpu_us[0] = 1e6 * (after[0] - first_before) / len(lines)
    written = kafka_lines(_kafka(brokers, load, processes), TOPICS, follow=False, recent=None)
    return Spent(cpu_us, len(lines), sum(hash(found[::2]) for found in written if found), cores)
