"""The made-up town's agency: a feed and a timetable on the loopback address, which a test can change."""

import json
from contextlib import contextmanager

from google.transit import gtfs_realtime_pb2 as gtfs_rt

from ridecast.outputs import read_records
from state.records import TOPICS
from tests.brokers import free_port
from tests.connectors.gtfs.town import tables
from tests.connectors.realtime.servers import serving
from tests.processes import fetch, fetch_bytes, start, wait_until


def renamed_trips(suffix):
    """The town's trips and stop times with other trip ids, as keywords of `write_gtfs`."""
    files = tables()

    def renamed(name, column):
        header, *rows = (line.split(",") for line in files[f"{name}.txt"].splitlines())
        for row in rows:
            row[column] += suffix
        return "".join(",".join(row) + "\n" for row in [header, *rows])

    return {name: renamed(name, n) for name, n in {"trips": 2, "stop_times": 0, "frequencies": 0}.items()}


class Live:
    """`ridecast live` as a real process."""

    def __init__(self, *arguments, every_s=0.05):
        self.port = free_port()
        self.process = start("live", *arguments, "--every", every_s, "--port", self.port)

    def health(self):
        answer = fetch(self.port, "/health")
        return json.loads(answer[1]) if answer else {"status": "", "clock": 0, "warnings": []}

    def feed(self, name="trip-updates"):
        status, _, body = fetch_bytes(self.port, f"/gtfs-rt/{name}.pb")
        assert status == 200
        return gtfs_rt.FeedMessage.FromString(body)

    def trips(self):
        """Each predicted trip's stops ahead."""
        updates = [entity.trip_update for entity in self.feed().entity]
        return {u.trip.trip_id: "".join(call.stop_id for call in u.stop_time_update) for u in updates}

    def wait(self, condition):
        wait_until(condition, self.process)

    def reach(self, moment):
        self.wait(lambda: self.health()["clock"] >= moment)

    def stop(self):
        self.process.terminate()
        _, stderr = self.process.communicate()
        assert self.process.returncode == 0 and "Traceback" not in stderr, stderr
        return stderr


@contextmanager
def running_live(*arguments, **options):
    live = Live(*arguments, **options)
    try:
        yield live
    finally:
        if live.process.poll() is None:
            live.process.kill()
            live.process.communicate()


@contextmanager
def showing(answer):
    """A server that gives one answer until `show` is called with another."""
    with serving(answer) as server:
        server.show = lambda answer: setattr(server, "answers", [answer])
        yield server


def assert_backtest_equals_live(cli, out, backtest, *options):
    """A backtest also ends, which publishes the scores of its last window."""
    assert cli("run", out / "archive", "--out", backtest, *options)[0] == 0
    for topic in TOPICS:
        live, again = list(read_records(out, topic)), list(read_records(backtest, topic))
        assert live == (again[: len(live)] if topic == "scores" else again), topic
