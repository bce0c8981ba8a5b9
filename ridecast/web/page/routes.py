"""The page's own routes. They are no part of the API, and change with the page."""

import gzip
from pathlib import Path
from typing import Annotated

import orjson
from fastapi import FastAPI, Query, Request, Response
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

from ridecast.report.label import read_label
from ridecast.report.opening import opening_lines
from ridecast.web.accuracy import accuracy
from ridecast.web.api import At
from ridecast.web.feeds import accepts_gzip
from ridecast.web.page.room import Room
from ridecast.web.past.boards import Boards
from ridecast.web.tiles import Tiles

_STATIC = Path(__file__).parent.parent / "static"


def add_page(app: FastAPI, boards: Boards, room: Room, tiles: Tiles) -> None:
    @app.get("/", include_in_schema=False)
    def page() -> FileResponse:
        return FileResponse(_STATIC / "index.html")

    @app.get("/page/setup", include_in_schema=False)
    def setup(request: Request) -> Response:
        found = {
            "timeline": boards.timeline(),
            "label": read_label(boards.folder) if boards.folder else "",
            "tiles": {"url": tiles.url, "credit": tiles.credit},
            "bunched_share": boards.present.context.settings.bunching.share,
        }
        return _packed(request, found)

    @app.get("/page/room", include_in_schema=False)
    def changes(
        request: Request, since: Annotated[str, Query(max_length=64)] = "", at: At = None
    ) -> Response:
        with boards.at(at) as board:
            found = room.changes(board, since, is_present=at is None)
            found |= {"status": board.status(), "has_demand": board.has_demand()}
        return _packed(request, found)

    @app.get("/page/demand", include_in_schema=False)
    def demand(request: Request, at: At = None) -> Response:
        with boards.at(at) as board, board.lock:
            found = board.city_map(with_lines=False)
        return _packed(request, found)

    @app.get("/page/accuracy", include_in_schema=False)
    def scores(request: Request, at: At = None) -> Response:
        with boards.at(at) as board:
            if board.history:
                board.history.recall_scores()
            report = board.scores.report()
        # The first line counts verdicts, which take more days than these.
        return _packed(request, {"sentences": opening_lines(report)[1:], "tasks": accuracy(report)})

    app.mount("/static", StaticFiles(directory=_STATIC))


def _packed(request: Request, content: object) -> Response:
    """It is compressed here, in a worker thread, so that no other request waits for it."""
    body, headers = orjson.dumps(content), {"Vary": "Accept-Encoding"}
    if accepts_gzip(request):
        body, headers["Content-Encoding"] = gzip.compress(body, 4), "gzip"
    return Response(body, media_type="application/json", headers=headers)
