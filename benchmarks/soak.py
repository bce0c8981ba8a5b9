"""Runs on the tiny simulated city are killed with `kill -9` at seeded points and resumed, by turns in one and
in two processes. A quarter of the kills come while a run starts. With files and on Apache Kafka, every flow
runs on four days. Files must match an unbroken run's byte for byte, and Kafka's records must match once
repeats are dropped by `id`. `ridecast live` polls two days of positions, and its records must match its
archive's backtest.
"""

import random
import time
from collections.abc import Iterator
from dataclasses import replace

from benchmarks.recorded_agency import records_that_differ, time_of
from benchmarks.support import Bench, Figure
from benchmarks.thirty_days import simulated_agency
from connectors.kafka.settings import KafkaSettings
from replay.city import write_city
from tests.brokers import apache_kafka
from tests.processes import TEST_CITY, file_contents, kill_repeatedly, records_by_id, time_span
from tests.ridecast.live.agency import running_live

KILLS = {"files": 80, "Kafka": 60, "live": 60}
SEED = 20
PROCESSES = (1, 2, 1, 1, 1)


def figures(bench: Bench) -> Iterator[Figure]:
    city, unbroken, broken = (bench.scratch / name for name in ("city", "unbroken", "broken"))
    write_city(replace(TEST_CITY, days=4), city)
    config = bench.scratch / "often.yaml"
    config.write_text("network: city/gtfs\nrun: {snapshot_s: 0.3, batch_size: 50}")
    bench.ridecast("run", city, "--network", city / "gtfs", "--out", unbroken)
    expected, span = records_by_id(unbroken), time_span(unbroken)
    yield Figure("Records of the unbroken run", sum(map(len, expected.values())), "simulated")

    def soak(kills: int, *arguments: object) -> None:
        arguments = (*arguments, "--config", config)
        kill_repeatedly(arguments, span, kills, SEED, processes=PROCESSES)
        bench.ridecast("run", *arguments)

    soak(KILLS["files"], city, "--out", broken, "--state", bench.scratch / "file-state")
    ours, theirs = file_contents(broken), file_contents(unbroken)
    differing = sum(ours.get(name) != theirs.get(name) for name in ours | theirs)
    yield Figure(f"Files that differ after {KILLS['files']} kills", differing, "simulated", "0")

    with apache_kafka(bench.scratch) as broker:
        bench.ridecast("replay", city, "--brokers", broker.address)
        soak(
            KILLS["Kafka"],
            "--brokers",
            broker.address,
            "--until-end",
            "--state",
            bench.scratch / "kafka-state",
        )
        found = records_by_id(KafkaSettings(brokers=broker.address))
    wrong = sum(found[t].get(key) != expected[t].get(key) for t in expected for key in found[t] | expected[t])
    yield Figure(
        f"Kafka records missing, extra or changed after {KILLS['Kafka']} kills", wrong, "simulated", "0"
    )
    yield Figure(
        f"Live records missing, extra or changed after {KILLS['live']} kills", _live(bench), "simulated", "0"
    )


def _live(bench: Bench) -> int:
    (agency, _), out, draw = simulated_agency(2, bench.scratch), bench.scratch / "live", random.Random(SEED)
    (config := bench.scratch / "live.yaml").write_text("run: {snapshot_s: 0.3}")
    last = len(agency.snapshots) - 1
    with agency.online():
        arguments = (agency.feed_url, "--network", agency.timetable_url, "--out", out, "--config", config)
        for number, place in enumerate(sorted(draw.sample(range(last), KILLS["live"]))):
            # It is killed with polls still on their way.
            agency.until = min(place + 5, last)
            with running_live(*arguments, "--processes", PROCESSES[number % len(PROCESSES)]) as service:
                is_starting = number % 4 == 3
                service.reach(0 if is_starting else time_of(agency.snapshots[place]))
                time.sleep(draw.uniform(0, 3 if is_starting else 0.2))
        agency.until = last
        with running_live(*arguments) as service:
            service.reach(time_of(agency.snapshots[last]))
            service.stop()
    bench.ridecast("run", out / "archive", "--out", bench.scratch / "again")
    return records_that_differ(out, bench.scratch / "again")
