"""Every flow runs on four hosts, each a network namespace with its own address, and Apache Kafka on a fifth.
It needs root and iproute2. Only host 0 has the state folder and the card key, and `run.peer_timeout_s` is 30.
Two days of a simulated city are published in six parts, each of the first five with a fault. The last is read
by three hosts. The records are then compared with those of one unbroken process on the files.
"""

import json
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

from benchmarks.namespaces import SWITCH_ADDRESS, Machine, bridged_machines, inside
from benchmarks.support import Bench, Figure
from connectors.file_feed import merged_rows
from connectors.inputs import open_inputs
from connectors.kafka.publisher import EventPublisher
from connectors.kafka.settings import KafkaSettings
from replay.city import write_city
from ridecast.config import Config
from state.events import Event, Rejection
from tests.brokers import apache_kafka
from tests.processes import TEST_CITY, records_by_id, wait_until

_HOSTS, _PARTS = 4, 6
_ENGINE_PORT, _HEALTH_PORT = 2101, 9464


def figures(bench: Bench) -> Iterator[Figure]:
    with bridged_machines(_HOSTS) as switch:
        city = bench.scratch / "city"
        write_city(TEST_CITY, city)
        bench.ridecast("run", city, "--network", city / "gtfs", "--out", bench.scratch / "unbroken")
        command = [*inside(switch), sys.executable, "-m", __name__, switch, str(bench.scratch)]
        printed = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    yield from (Figure(name, value, "simulated", target) for name, value, target in json.loads(printed))


class Deployment:
    def __init__(self, machines: list[Machine], scratch: Path, brokers: str) -> None:
        self._machines, self._scratch = machines, scratch
        self.running: list[subprocess.Popen[bytes]] = []
        settings = {
            "network": str(scratch / "city" / "gtfs"),
            # The feed comes thousands of times faster than real time, on a machine that is busy.
            "kafka": {"brokers": brokers, "idle_s": 3},
            "run": {"state": "learned", "snapshot_s": 5, "batch_size": 200, "peer_timeout_s": 30},
            "monitor": {"host": machines[0].address, "port": _HEALTH_PORT},
        }
        for machine in machines:
            (scratch / machine.name).mkdir()
            (scratch / machine.name / "ridecast.yaml").write_text(json.dumps(settings))

    def start(self, count: int, *options: str) -> None:
        machines, self.running = self._machines[:count], []
        addresses = ",".join(f"{machine.address}:{_ENGINE_PORT}" for machine in machines)
        run = ["-m", "ridecast", "run", "--config", "ridecast.yaml", "--addresses", addresses, *options]
        for machine in machines:
            home = self._scratch / machine.name
            command = [*inside(machine.name), sys.executable, *run, "--process-id", str(machine.number)]
            with (home / "log").open("w") as log:
                self.running.append(
                    subprocess.Popen(command, cwd=home, stdout=subprocess.DEVNULL, stderr=log)
                )

    def kill(self) -> None:
        for process in self.running:
            process.kill()

    def health(self) -> dict[str, object]:
        url = f"http://{self._machines[0].address}:{_HEALTH_PORT}/health"
        with suppress(OSError):
            try:
                answer = build_opener(ProxyHandler({})).open(url, timeout=5)
            except HTTPError as error:
                answer = error
            return dict(json.load(answer))
        return {}

    def seconds_until(self, status: str) -> float:
        return _seconds_until(lambda: self.health().get("status") == status)

    def reach(self, event: Event) -> None:
        wait_until(lambda: float(str(self.health().get("clock", 0))) >= event.time, self.running[0])

    def stopped(self, name: str, lost: int, limit_s: int) -> Iterator[tuple[str, float | str, str]]:
        others = [n for n in range(len(self.running)) if n != lost]
        waited_s = _seconds_until(lambda: all(self.running[n].poll() is not None for n in others))
        yield f"{name}: the others have stopped after, s", waited_s, f"under {limit_s}"
        logs = [(self._scratch / self._machines[n].name / "log").read_text() for n in others]
        is_clear = [
            re.findall(r"process (\d) at", log.splitlines()[-1]) == [str(lost)] and "Traceback" not in log
            for log in logs
        ]
        for log, is_its_clear in zip(logs, is_clear, strict=True):
            if not is_its_clear:
                print(f"{name}, and a host's log ends:", *log.splitlines()[-12:], sep="\n", file=sys.stderr)
        yield (
            f"{name}: hosts whose last line names just that one, with no traceback",
            sum(is_clear),
            "at least 3",
        )


def _seconds_until(condition: Callable[[], bool]) -> float:
    began = time.monotonic()
    while not condition():
        assert time.monotonic() < began + 240, "it never got there"
        time.sleep(0.2)
    return round(time.monotonic() - began, 1)


def _parts(city: Path) -> list[list[Event]]:
    config = Config(network=city / "gtfs")
    inputs = open_inputs([city], config.reading(config.load_context(), str.encode))
    events = [row[0] for row in merged_rows([s.rows() for s in inputs]) if not isinstance(row[0], Rejection)]
    return [events[len(events) * n // _PARTS : len(events) * (n + 1) // _PARTS] for n in range(_PARTS)]


def _trial(switch: str, scratch: Path) -> Iterator[tuple[str, float | str, str]]:
    machines, parts = [Machine(switch, number) for number in range(_HOSTS)], iter(_parts(scratch / "city"))
    with ExitStack() as stack:
        kafka = KafkaSettings(stack.enter_context(apache_kafka(scratch, SWITCH_ADDRESS)).address)
        cluster, publisher = Deployment(machines, scratch, kafka.brokers), EventPublisher(kafka)
        stack.callback(cluster.kill)

        def publish() -> Event:
            """Gives an event early in the part, so that a fault then meets work under way."""
            for event in (part := next(parts)):
                publisher.publish(event)
            publisher.flush()
            return part[len(part) // 5]

        cluster.start(_HOSTS)
        cluster.reach(publish())
        with machines[2].unplugged():
            yield (
                "A link is cut: health fails after, s",
                cluster.seconds_until("peer unreachable"),
                "under 20",
            )
        yield "It is mended: health is back after, s", cluster.seconds_until("ok"), "under 60"

        with machines[3].cut_from_switch_address():
            early = publish()
            waited_s = _seconds_until(
                lambda: bool(re.search("process 3 cannot|stalled", str(cluster.health())))
            )
            yield "One host is cut off from Kafka: health fails after, s", waited_s, "under 60"
        yield "It is mended: health is back after, s", cluster.seconds_until("ok"), "under 60"
        cluster.reach(early)

        for lost in (3, 0):
            cluster.reach(publish())
            cluster.running[lost].kill()
            yield from cluster.stopped(f"Process {lost} is killed", lost, 10)
            cluster.start(_HOSTS)

        cluster.reach(publish())
        with machines[1].unplugged():
            cluster.running[1].kill()
            yield from cluster.stopped("Host 1 goes dark", 1, 40)

        publish()
        cluster.start(_HOSTS - 1, "--until-end")
        assert not any(process.wait() for process in cluster.running)
        records, unbroken = records_by_id(kafka), records_by_id(scratch / "unbroken")
    yield "Records", sum(map(len, records.values())), ""
    yield "The same as the unbroken run's", "yes" if records == unbroken else "no", "yes"
    key = (scratch / machines[0].name / "learned" / "card.key").read_bytes()
    files = [path for machine in machines for path in (scratch / machine.name).rglob("*") if path.is_file()]
    yield (
        "Files on any host that hold the card key",
        sum(key in path.read_bytes() for path in files),
        "at most 1",
    )


if __name__ == "__main__":
    print(json.dumps(list(_trial(sys.argv[1], Path(sys.argv[2])))))
