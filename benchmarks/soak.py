"""A run of every flow on four days of the tiny city is killed with `kill -9` at 20 seeded points and
resumed, by turns in one and in two processes. A quarter of the kills come while it starts. Files must match
an unbroken run's byte for byte; on Apache Kafka, the records must match once repeats are dropped by `id`.
"""

from collections.abc import Iterator
from dataclasses import replace

from benchmarks.support import Bench, Figure
from connectors.kafka.settings import KafkaSettings
from replay.city import write_city
from tests.brokers import apache_kafka
from tests.processes import TEST_CITY, file_contents, kill_repeatedly, records_by_id, time_span

KILLS = 20
SEED = 20


def figures(bench: Bench) -> Iterator[Figure]:
    city, unbroken, broken = (bench.scratch / name for name in ("city", "unbroken", "broken"))
    write_city(replace(TEST_CITY, days=4), city)
    config = bench.scratch / "often.yaml"
    config.write_text("network: city/gtfs\nrun: {snapshot_s: 0.3, batch_size: 50}")
    bench.ridecast("run", city, "--network", city / "gtfs", "--out", unbroken)
    expected, span = records_by_id(unbroken), time_span(unbroken)
    yield Figure("Records of the unbroken run", sum(map(len, expected.values())), "simulated")

    def soak(*arguments: object) -> None:
        arguments = (*arguments, "--config", config)
        kill_repeatedly(arguments, span, KILLS, SEED, processes=(1, 2, 1))
        bench.ridecast("run", *arguments)

    soak(city, "--out", broken, "--state", bench.scratch / "file-state")
    ours, theirs = file_contents(broken), file_contents(unbroken)
    differing = sum(ours.get(name) != theirs.get(name) for name in ours | theirs)
    yield Figure(f"Files that differ after {KILLS} kills", differing, "simulated", "0")

    with apache_kafka(bench.scratch) as broker:
        bench.ridecast("replay", city, "--brokers", broker.address)
        soak("--brokers", broker.address, "--until-end", "--state", bench.scratch / "kafka-state")
        found = records_by_id(KafkaSettings(brokers=broker.address))
    wrong = sum(found[t].get(key) != expected[t].get(key) for t in expected for key in found[t] | expected[t])
    yield Figure(f"Kafka records missing, extra or changed after {KILLS} kills", wrong, "simulated", "0")
