"""Ridecast as real processes: started, watched and killed."""

import json
import pickle
import random
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

from replay.city import TINY
from ridecast.outputs import read_records
from state.records import TOPICS
from tests.brokers import free_port

# Small, but with work for every flow.
TEST_CITY = replace(TINY, days=2, metro_rides_per_weekday=300)
_PATIENCE_S = 240


def start(*arguments, **options):
    command = [sys.executable, "-m", "ridecast", *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


def finish(process):
    """Its standard output, once it has exited without complaint."""
    try:
        stdout, stderr = process.communicate(timeout=_PATIENCE_S)
    finally:
        process.kill()
    assert process.returncode == 0, stderr
    return stdout


def ridecast(*arguments, **options):
    return finish(start(*arguments, **options))


def fetch_bytes(port, path, method="GET", **headers):
    """The status, headers and body from a local server, or None if nothing listens yet."""
    named = {name.replace("_", "-"): value for name, value in headers.items()}
    request = Request(f"http://127.0.0.1:{port}{path}", headers=named, method=method)
    try:
        with build_opener(ProxyHandler({})).open(request, timeout=30) as response:
            return response.status, response.headers, response.read()
    except HTTPError as error:
        return error.code, error.headers, error.read()
    except OSError:
        return None


def fetch(port, path):
    """The status and text, or None."""
    answer = fetch_bytes(port, path)
    return answer and (answer[0], answer[2].decode())


def wait_until(condition, process=None):
    deadline = time.monotonic() + _PATIENCE_S
    while not condition():
        assert process is None or process.poll() is None, f"it ended first: {process.communicate()}"
        assert time.monotonic() < deadline, "it never got there"
        time.sleep(0.02)


def start_until(moment, *arguments, **options):
    """A run, once its event-time clock has reached `moment`. Its metrics are on `process.port`."""
    port = free_port()
    process = start("run", *arguments, "--metrics-port", port, **options)
    process.port = port
    try:
        wait_until(lambda: clock(port) >= moment, process)
    except BaseException:
        process.kill()
        raise
    return process


def clock(port):
    answer = fetch(port, "/health")
    return json.loads(answer[1])["clock"] if answer else -1


def kill_repeatedly(arguments, span, kills, seed, processes=(1,)):
    """Start a run and kill -9 it at random points of `span`; every fourth time, while it starts up."""
    draw = random.Random(seed)
    first, last = span
    for number, moment in enumerate(
        sorted(draw.uniform(first, first + 0.8 * (last - first)) for _ in range(kills))
    ):
        starting = number % 4 == 3
        count = processes[number % len(processes)]
        process = start_until(0 if starting else moment, *arguments, "--processes", count)
        time.sleep(draw.uniform(0, 0.5 if starting else 0.05))
        assert process.poll() is None, "the run ended before it could be killed"
        process.kill()
        process.communicate()


def records_by_id(outputs):
    return {topic: {record["id"]: record for record in read_records(outputs, topic)} for topic in TOPICS}


def file_contents(folder):
    return {path.name: path.read_bytes() for path in sorted(folder.glob("*.jsonl"))}


def time_span(outputs):
    times = [record["issued_at"] for record in read_records(outputs, "arrivals")]
    return min(times), max(times)


def stored_snapshots(folder):
    with closing(sqlite3.connect(Path(folder, "part-0.sqlite3"))) as database:
        rows = database.execute("SELECT ser_change FROM snaps WHERE step_id LIKE '%.state'").fetchall()
    return [frozen for (change,) in rows if change and (frozen := pickle.loads(change))]
