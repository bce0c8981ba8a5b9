"""The routes."""

from collections.abc import Awaitable, Callable
from http import HTTPStatus
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

from fastapi import FastAPI, HTTPException, Query, Request, Response
from fastapi.responses import FileResponse, JSONResponse
from fastapi.staticfiles import StaticFiles

from ridecast.web import line_views, views
from ridecast.web.access import carries_token, names_loopback
from ridecast.web.board import Board
from ridecast.web.feeds import add_feeds
from ridecast.web.fleet import LineKey

_STATIC = Path(__file__).parent / "static"
# These are no mistake even while no bus runs that way.
_GTFS_DIRECTIONS = ("0", "1")
_HEADERS = {
    # Plotly styles its charts inline.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def create_app(board: Board, token: bytes = b"") -> FastAPI:
    # FastAPI's own documentation pages load scripts from the internet; /openapi.json does not.
    app = FastAPI(title="Ridecast", version=version("ridecast"), docs_url=None, redoc_url=None)

    @app.middleware("http")
    async def guard(request: Request, respond: Callable[[Request], Awaitable[Response]]) -> Response:
        if token and not carries_token(request.headers.get("authorization", ""), token):
            challenge = {"WWW-Authenticate": 'Basic realm="Ridecast", charset="UTF-8"'}
            return JSONResponse({"detail": "give the token"}, HTTPStatus.UNAUTHORIZED, challenge)
        if not token and not names_loopback(request.headers.get("host", "")):
            return JSONResponse({"detail": "without a token, only localhost is served"}, HTTPStatus.FORBIDDEN)
        response = await respond(request)
        response.headers.update(_HEADERS)
        return response

    _add_api(app, board)
    add_feeds(app, board)
    _add_page(app)
    return app


def _add_api(app: FastAPI, board: Board) -> None:
    @app.get("/health", responses={HTTPStatus.SERVICE_UNAVAILABLE.value: {"model": views.Health}})
    def health(response: Response) -> views.Health:
        """503 while predictions cannot be trusted to be current, with the cause."""
        found = board.health()
        response.status_code = HTTPStatus.OK if found["status"] == "ok" else HTTPStatus.SERVICE_UNAVAILABLE
        return found

    @app.get("/api/status")
    def status() -> views.Status:
        """The clock, and the age of the data."""
        return board.status()

    @app.get("/api/stops/{stop_id:path}/arrivals")
    def stop_arrivals(stop_id: str, limit: Annotated[int, Query(ge=1, le=1000)] = 10) -> views.StopArrivals:
        """The next arrivals at a stop or station, with their intervals and crowding."""
        with board.lock:
            network = board.context.network
            arrivals = line_views.stop_arrivals(board.fleet, network, stop_id, board.clock)
        if not arrivals and network.stops and stop_id not in network.stops:
            raise HTTPException(HTTPStatus.NOT_FOUND, "the network has no such stop")
        return {**line_views.place(network, stop_id), "arrivals": arrivals[:limit]}

    @app.get("/api/lines")
    def lines() -> list[views.Line]:
        """Each line that has buses running, with their places and predicted loads."""
        with board.lock:
            followers = {alert["follower_trip_id"] for alert in board.alerts() if alert["kind"] == "bunching"}
            return line_views.lines(board.fleet, board.context.network, followers, board.clock)

    @app.get("/api/runs")
    def runs(route_id: str, direction_id: str | None = None) -> views.LineRuns:
        """One line's runs: the last hour as it happened, and the rest as predicted.

        The direction may be left out if the route is running in only one.
        """
        with board.lock:
            line = _chosen_line(board, route_id, direction_id)
            return line_views.line_runs(board.fleet, board.context, line, board.clock)

    @app.get("/api/alerts")
    def alerts() -> list[dict[str, Any]]:
        """The latest record of each open alert."""
        with board.lock:
            return board.alerts()

    @app.get("/api/map")
    def city_map() -> views.CityMap:
        """Demand at stops and in zones, metro segment loads, and events."""
        with board.lock:
            return board.city_map()

    @app.get("/api/accuracy")
    def accuracy() -> list[views.Accuracy]:
        """Each task beside its best baseline, over the last 24 hours."""
        return board.accuracy()


def _chosen_line(board: Board, route_id: str, direction_id: str | None) -> LineKey:
    running = [direction for (route, direction), _ in board.fleet.by_line() if route == route_id]
    if (direction_id or "") in running:
        return route_id, direction_id or ""
    if not running and route_id not in board.context.network.route_names:
        raise HTTPException(HTTPStatus.NOT_FOUND, "no such route is in the network or has run lately")
    choices = " or ".join(map(repr, running or _GTFS_DIRECTIONS))
    if not direction_id:
        if len(running) > 1:
            raise HTTPException(HTTPStatus.BAD_REQUEST, f"give direction_id: {choices}")
        return route_id, running[0] if running else ""
    if direction_id not in _GTFS_DIRECTIONS:
        raise HTTPException(HTTPStatus.NOT_FOUND, f"the route has no such direction; give {choices}")
    return route_id, direction_id


def _add_page(app: FastAPI) -> None:
    @app.get("/", include_in_schema=False)
    def page() -> FileResponse:
        return FileResponse(_STATIC / "index.html")

    @app.get("/plotly.min.js", include_in_schema=False)
    def chart_library() -> FileResponse:
        plotly = find_spec("plotly")
        assert plotly and plotly.origin
        return FileResponse(Path(plotly.origin).parent / "package_data" / "plotly.min.js")

    app.mount("/static", StaticFiles(directory=_STATIC))
