"""The GTFS-Realtime routes, with what a cache or a polling client needs."""

import gzip
import hashlib
import re
import threading
import time
from collections.abc import Callable
from email.utils import formatdate, parsedate_to_datetime
from http import HTTPStatus
from typing import NamedTuple

from fastapi import FastAPI, HTTPException, Request, Response

from connectors.realtime.trip_updates import build_feed
from connectors.realtime.vehicle_positions import build_positions
from ridecast.web.board import Board

_MEDIA_TYPE = "application/x-protobuf"
_ACCEPTS_GZIP = re.compile(
    r"(?:^|,)\s*(?:gzip|\*)\s*(?!\s*;\s*q=0(?:\.0*)?\s*(?:,|$))(?:[;,]|$)", re.IGNORECASE
)


class _Built(NamedTuple):
    version: int
    body: bytes
    packed: bytes
    digest: str
    modified: int
    # Another body had the same second, so that time cannot show that a client has this one.
    shares_its_second: bool


class _Feed:
    """Built at most once for each change of the board, however many clients poll."""

    def __init__(self, board: Board, build: Callable[[Board], tuple[bytes, float]]) -> None:
        self._board, self._build, self._lock = board, build, threading.Lock()
        self._built: _Built | None = None

    def respond(self, request: Request) -> Response:
        built, asked = self._current(), request.headers
        is_packed = accepts_gzip(request)
        headers = {
            "ETag": f'"{built.digest}{"-gzip" * is_packed}"',
            "Last-Modified": formatdate(built.modified, usegmt=True),
            "Vary": "Accept-Encoding",
        }
        if _has_it(built, asked.get("if-none-match"), asked.get("if-modified-since", "")):
            return Response(status_code=HTTPStatus.NOT_MODIFIED, headers=headers)
        body = built.packed if is_packed else built.body
        headers |= {"Content-Length": str(len(body))} | ({"Content-Encoding": "gzip"} if is_packed else {})
        return Response(b"" if request.method == "HEAD" else body, headers=headers, media_type=_MEDIA_TYPE)

    def _current(self) -> _Built:
        with self._lock:
            last, version = self._built, self._board.version
            if last and last.version == version:
                return last
            if not self._board.clock:
                raise HTTPException(HTTPStatus.SERVICE_UNAVAILABLE, "nothing has been predicted yet")
            body, now = self._build(self._board)
            if last and last.body == body:
                self._built = last._replace(version=version)
                return self._built
            modified, digest = int(min(now, time.time())), hashlib.sha256(body).hexdigest()[:24]
            is_shared = last is not None and modified <= last.modified
            self._built = _Built(version, body, gzip.compress(body, 5, mtime=0), digest, modified, is_shared)
            return self._built


def accepts_gzip(request: Request) -> bool:
    return bool(_ACCEPTS_GZIP.search(request.headers.get("accept-encoding", "")))


def _has_it(built: _Built, tags: str | None, since: str) -> bool:
    if tags is not None:
        return tags.strip() == "*" or built.digest in tags
    try:
        return parsedate_to_datetime(since).timestamp() >= built.modified + built.shares_its_second
    except (ValueError, OverflowError):
        return False


def _trip_updates(board: Board) -> tuple[bytes, float]:
    with board.lock:
        runs, now, context = list(board.fleet.runs.values()), board.clock, board.context
        arrivals = [run.arrivals for run in runs if run.arrivals]
        crowding = [run.crowding for run in runs if run.crowding]
    return build_feed(arrivals, crowding, now, context), now


def _vehicle_positions(board: Board) -> tuple[bytes, float]:
    with board.lock:
        vehicles, now, network = board.vehicles(), board.clock, board.context.network
    return build_positions(vehicles, now, network), now


def add_feeds(app: FastAPI, board: Board) -> None:
    routes = {
        "trip-updates": (_trip_updates, "The predictions as a GTFS-Realtime TripUpdates feed."),
        "vehicle-positions": (_vehicle_positions, "Each vehicle with its matched trip, as VehiclePositions."),
    }
    for name, (build, description) in routes.items():
        path, respond = f"/gtfs-rt/{name}.pb", _Feed(board, build).respond
        app.get(path, response_class=Response, name=name.replace("-", "_"), description=description)(respond)
        app.head(path, include_in_schema=False)(respond)
