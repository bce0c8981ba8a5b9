"""An agency on the loopback address that plays snapshots to `ridecast live`, as fast as they are polled."""

import io
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler
from itertools import groupby
from pathlib import Path

import pandas as pd
from google.transit import gtfs_realtime_pb2 as gtfs_rt

from ridecast.outputs import read_records
from state.events import Position
from state.records import TOPICS
from tests.connectors.realtime.servers import serving


def with_trip_suffix(gtfs: Path, suffix: str) -> bytes:
    """The zipped timetable with other trip ids."""
    buffer = io.BytesIO()
    with (
        zipfile.ZipFile(gtfs) as old,
        zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new,
    ):
        for name in old.namelist():
            table = pd.read_csv(old.open(name), dtype=str, keep_default_na=False)
            if "trip_id" in table:
                table["trip_id"] += suffix
            new.writestr(name, table.to_csv(index=False))
    return buffer.getvalue()


def snapshots_of(
    positions: Sequence[Position], every_s: int, suffix_at: Callable[[float], str]
) -> list[bytes]:
    snapshots = []
    for at, reports in groupby(positions, lambda report: int(report.time // every_s + 1) * every_s):
        message = gtfs_rt.FeedMessage(header={"gtfs_realtime_version": "2.0", "timestamp": at})
        for vehicle_id, report in {report.vehicle_id: report for report in reports}.items():
            trip_id = report.trip_id and report.trip_id + suffix_at(at)
            vehicle = {
                "trip": {"trip_id": trip_id, "route_id": report.route_id},
                "vehicle": {"id": vehicle_id},
                "position": {"latitude": report.latitude, "longitude": report.longitude},
                "timestamp": int(report.time),
            }
            message.entity.add(id=vehicle_id, vehicle=vehicle)
        snapshots.append(message.SerializeToString())
    return snapshots


def time_of(snapshot: bytes) -> int:
    return int(gtfs_rt.FeedMessage.FromString(snapshot).header.timestamp)


class RecordedAgency:
    """Each poll gets the next snapshot, up to number `until`, which then repeats."""

    def __init__(self, snapshots: Sequence[bytes], timetable: bytes) -> None:
        self.snapshots, self.timetable = snapshots, timetable
        self.served = self.until = 0
        self.is_down = False
        self.feed_url = self.timetable_url = ""

    @contextmanager
    def online(self) -> Iterator[None]:
        with serving(self._answer_poll) as feed, serving(lambda h: _answer(h, self.timetable)) as timetable:
            self.feed_url, self.timetable_url = feed.url, timetable.url
            yield

    def _answer_poll(self, handler: BaseHTTPRequestHandler) -> None:
        # The server would keep every request.
        del handler.server.requests[1:]  # type: ignore[attr-defined]
        if self.is_down:
            handler.send_error(503)
            return
        _answer(handler, self.snapshots[self.served])
        self.served = min(self.served + 1, self.until)


def _answer(handler: BaseHTTPRequestHandler, body: bytes) -> None:
    handler.wfile.write(b"HTTP/1.0 200 OK\r\nContent-Length: %d\r\n\r\n%b" % (len(body), body))


def records_that_differ(live: Path, backtest: Path) -> int:
    """A backtest also ends, which publishes the scores of its last window."""
    wrong = 0
    for topic in TOPICS:
        ours, again = list(read_records(live, topic)), list(read_records(backtest, topic))
        again = again[: len(ours)] if topic == "scores" else again
        wrong += abs(len(ours) - len(again)) + sum(a != b for a, b in zip(ours, again, strict=False))
    return wrong
