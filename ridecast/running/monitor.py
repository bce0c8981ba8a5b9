"""Prometheus metrics and a health check for a run."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import orjson
from prometheus_client import (
    CONTENT_TYPE_LATEST,
    CollectorRegistry,
    Metric,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from connectors.progress import Progress
from ridecast.config import MonitorSettings
from ridecast.report.recent import RecentScores
from state.errors import RidecastError
from state.ordering.frames import Output

# Work that has entered the dataflow and not left it for this long means that the flow is stuck.
STALLED_S = 120.0
# A process that waits on the brokers for its output cannot say so, and soon holds up all the others.
_CLUSTER_STALLED_S = 30.0


class RunCollector(Collector):
    def __init__(self, progress: Progress) -> None:
        self._progress, self._scores = progress, RecentScores()
        progress.watchers.append(self._watch)

    def collect(self) -> Iterator[Metric]:
        progress, totals = self._progress, self._progress.totals
        yield CounterMetricFamily("ridecast_events", "Events put in order.", totals.events)
        yield CounterMetricFamily("ridecast_late", "Events that came after the reorder window.", totals.late)
        yield CounterMetricFamily("ridecast_duplicate", "Repeated events dropped.", totals.duplicate)
        yield CounterMetricFamily("ridecast_rejected", "Rows written to `rejected`.", totals.rejected)
        yield GaugeMetricFamily("ridecast_held_events", "Events in the reorder window.", totals.held)
        yield GaugeMetricFamily(
            "ridecast_clock_seconds", "The event-time clock, in POSIX seconds.", totals.clock
        )
        records = CounterMetricFamily("ridecast_records", "Records written.", labels=["topic"])
        for topic, count in dict(progress.records).items():
            records.add_metric([topic], count)
        lag = GaugeMetricFamily(
            "ridecast_lag_messages", "Messages not yet read.", labels=["topic", "partition"]
        )
        for (topic, partition), count in progress.lag.items():
            lag.add_metric([topic, str(partition)], count)
        lost = CounterMetricFamily(
            "ridecast_lost_messages", "Messages deleted before they were read.", labels=["topic", "partition"]
        )
        restarts = CounterMetricFamily(
            "ridecast_topic_restarts", "Times that a topic was read again from its start.", labels=["topic"]
        )
        # Zeros too, as an alert on an increase misses a counter's first value.
        for topic, partition in sorted({*progress.lag, *progress.lost}):
            lost.add_metric([topic, str(partition)], progress.lost[topic, partition])
        for topic in sorted({*(topic for topic, _ in progress.lag), *progress.restarts}):
            restarts.add_metric([topic], progress.restarts[topic])
        pending = GaugeMetricFamily("ridecast_pending_predictions", "Outcomes awaited.", labels=["task"])
        for task, count in progress.pending.items():
            pending.add_metric([task], count)
        labels = ["task", "metric", "model", "role"]
        score = GaugeMetricFamily(
            "ridecast_score", "The headline metric over the last 24 hours.", labels=labels
        )
        for task, about in self._scores.report()["tasks"].items():
            for model, figures in about["models"].items():
                if (value := figures.get(about["headline"])) is not None:
                    score.add_metric([task, about["headline"], model, figures["role"]], value)
        yield from (records, lag, lost, restarts, pending, score)

    def _watch(self, output: Output) -> None:
        for line in output.records.lines("scores"):
            self._scores.add(orjson.loads(line))


def health(progress: Progress, now: float) -> str:
    if not progress.brokers_reachable:
        return "brokers unreachable"
    if problems := list(progress.problems):
        return problems[0]
    if not progress.is_running:
        return "starting"
    if progress.errands and now - max(progress.errands.asked_at, progress.moved_at) > _CLUSTER_STALLED_S:
        return "stalled"
    is_busy = progress.frames_read > progress.frames_written
    return "stalled" if is_busy and now - progress.moved_at > STALLED_S else "ok"


@contextmanager
def monitoring(progress: Progress, settings: MonitorSettings) -> Iterator[None]:
    registry = CollectorRegistry()
    registry.register(RunCollector(progress))
    ProcessCollector(registry=registry)

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            path = self.path.partition("?")[0]
            if path == "/metrics":
                self._answer(HTTPStatus.OK, CONTENT_TYPE_LATEST, generate_latest(registry))
            elif path == "/health":
                status = health(progress, time.monotonic())
                code = HTTPStatus.OK if status == "ok" else HTTPStatus.SERVICE_UNAVAILABLE
                about = {
                    "clock": progress.totals.clock,
                    "problems": dict(progress.problems),
                    "warnings": progress.warnings,
                }
                body = {"status": status, **about, "lost": sum(dict(progress.lost).values())}
                self._answer(code, "application/json", orjson.dumps(body))
            else:
                self._answer(HTTPStatus.NOT_FOUND, "text/plain", b"Try /metrics or /health.\n")

        def _answer(self, code: HTTPStatus, content_type: str, body: bytes) -> None:
            self.send_response(code)
            self.send_header("Content-Type", content_type)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: object) -> None:
            """A scrape is not worth a log line."""

    try:
        server = ThreadingHTTPServer((settings.host, settings.port or 0), Handler)
    except OSError as error:
        raise RidecastError(
            f"cannot serve metrics on {settings.host}:{settings.port}: {error.strerror}"
        ) from None
    with server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()
