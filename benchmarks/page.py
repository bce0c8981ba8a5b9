"""`ridecast serve` follows 200 routes and 3,000 buses, while Chromium shows lines, map and alerts.

The records are made directly, after an hour of the same: every bus gives a position and a whole new
prediction every 30 s. Stops are asked for at random over HTTP, one after another, while the records come and
the browser polls. Bytes are the browser's own count, with headers, after the first load.
"""

import json
import os
import random
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from benchmarks.large_city import STOPS, LargeCity
from benchmarks.support import Bench, Figure, resident_mb
from connectors.folder_lock import lock_folder
from tests.brokers import free_port
from tests.browser import opened

_ROUTES, _HISTORY_S, _WATCH_S, _REQUESTS = 200, 3_900, 30, 1_500
_BYTES = """() => {
  const entries = performance.getEntriesByType("resource");
  performance.clearResourceTimings();
  return ["transferSize", "decodedBodySize"].map((size) => entries.reduce((sum, one) => sum + one[size], 0));
}"""


def figures(bench: Bench) -> Iterator[Figure]:
    start, out = int(time.time()) - _HISTORY_S, bench.scratch / "out"
    city = LargeCity(start, _ROUTES)
    city.write_gtfs(bench.scratch / "gtfs")
    city.append(out, start, start + _HISTORY_S)
    with _writing(city, out, start + _HISTORY_S), _serving(out, bench.scratch / "gtfs") as (server, port):
        with opened(f"http://127.0.0.1:{port}/") as page:
            page.wait_for_selector(".pill.live")
            page.wait_for_selector(".bus")
            yield Figure(
                "Buses on the page", int(page.inner_text("#filters .chip b").replace(",", "")), "simulated"
            )
            yield Figure("First load, kB", page.evaluate(_BYTES)[0] / 1000, "simulated")
            began, cpu_s = time.monotonic(), sum(server.cpu_times()[:2])
            page.wait_for_timeout(1000 * _WATCH_S)
            (sent, decoded), elapsed_s = page.evaluate(_BYTES), time.monotonic() - began
            yield Figure("To the browser, kB a second", sent / elapsed_s / 1000, "simulated", "under 50")
            yield Figure("The same, uncompressed", decoded / elapsed_s / 1000, "simulated")
            share = (sum(server.cpu_times()[:2]) - cpu_s) / elapsed_s
            yield Figure("Server's share of one core", share, "simulated")
            cpu_s = sum(server.cpu_times()[:2])
            yield from _stop_boards(port)
            cpu_ms = 1000 * (sum(server.cpu_times()[:2]) - cpu_s) / _REQUESTS
            yield Figure("All the server's CPU meanwhile, ms a request", cpu_ms, "simulated")
            yield Figure("Server's memory, MB", resident_mb(server), "simulated")
            page.click("#play")
            page.get_by_text("Replay, paused").wait_for()
            at = page.url.partition("at=")[2]
            alerts = {alert["alert_id"] for alert in _get(port, f"/api/alerts?at={at}")}
            listed = page.eval_on_selector_all(
                "#alerts .alert", "items => items.map(item => item.dataset.key)"
            )
            yield Figure("Open alerts", len(alerts), "simulated")
            yield Figure(
                "Of those, not in the page's list", len(alerts - set(listed)), "simulated", "at most 0"
            )
            page.click("#play")
            page.evaluate("at => { location.hash = `at=${at}` }", start + _HISTORY_S - 400)
            page.get_by_text("Replay, paused").wait_for()
            page.click("#play")
            page.evaluate(_BYTES)
            began = time.monotonic()
            page.wait_for_timeout(1000 * _WATCH_S)
            rate = page.evaluate(_BYTES)[0] / (time.monotonic() - began) / 1000
            yield Figure("To the browser at 10 times speed, kB a second", rate, "simulated", "under 50")
        size_mb, cpu_s = (
            sum(path.stat().st_size for path in out.iterdir()) / 2**20,
            sum(server.cpu_times()[:2]),
        )
        moments = [start + 3_600 - 60 * n for n in range(3)]
        for moment in moments:
            _get(port, f"/page/room?at={moment}")
        yield Figure("Output folder, MB", size_mb, "simulated")
        yield Figure(
            "A jump in time, CPU s", (sum(server.cpu_times()[:2]) - cpu_s) / len(moments), "simulated"
        )
        yield Figure("Server's memory after the jumps, MB", resident_mb(server), "simulated")


def _stop_boards(port: int) -> Iterator[Figure]:
    draw, connection, taken_ms = random.Random(1), HTTPConnection("127.0.0.1", port), []
    for _ in range(_REQUESTS):
        began = time.perf_counter()
        connection.request("GET", f"/api/stops/{draw.randint(1, _ROUTES)}.{draw.randrange(STOPS)}/arrivals")
        body = connection.getresponse().read()
        taken_ms.append(1000 * (time.perf_counter() - began))
        assert json.loads(body)["arrivals"]
        time.sleep(0.015)
    median, slow = np.percentile(taken_ms, [50, 99])
    yield Figure("A stop's arrivals, median, ms", median, "simulated")
    yield Figure("A stop's arrivals, 99th percentile, ms", slow, "simulated", "under 50")
    yield Figure("The machine's load average meanwhile", os.getloadavg()[0], "simulated")


def _get(port: int, path: str) -> Any:
    connection = HTTPConnection("127.0.0.1", port)
    connection.request("GET", path)
    return json.loads(connection.getresponse().read())


@contextmanager
def _writing(city: LargeCity, out: Path, written: int) -> Iterator[None]:
    """As a live run would: by the wall clock, and with the folder locked."""
    stop, lock = threading.Event(), lock_folder(out)

    def write(after: int) -> None:
        while not stop.wait(0.25):
            city.append(out, after, after := int(time.time()))

    thread = threading.Thread(target=write, args=(written,))
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
        os.close(lock)


@contextmanager
def _serving(out: Path, network: Path) -> Iterator[tuple[psutil.Popen, int]]:
    port = free_port()
    command = [sys.executable, "-m", "ridecast", "serve", out, "--network", network, "--port", str(port)]
    with psutil.Popen(command, stdout=subprocess.PIPE) as server:
        try:
            server.stdout.readline()
            yield server, port
        finally:
            server.kill()
