"""The JSON API."""

from http import HTTPStatus
from typing import Annotated, Any

from fastapi import FastAPI, HTTPException, Query, Response
from fastapi.concurrency import run_in_threadpool

from ridecast.web import calls, line_views, views
from ridecast.web.accuracy import accuracy
from ridecast.web.acknowledgements import Acknowledgements
from ridecast.web.board import Board
from ridecast.web.fleet import LineKey
from ridecast.web.page.room import Room
from ridecast.web.past.boards import Boards
from ridecast.web.search import search

At = Annotated[float | None, Query(gt=0, lt=2**33, description="A past moment of an output folder")]
Limit = Annotated[int, Query(ge=1, le=1000)]

# These are no mistake even while no bus runs that way.
_GTFS_DIRECTIONS = ("0", "1")


def add_service(app: FastAPI, boards: Boards) -> None:
    @app.get("/health", responses={HTTPStatus.SERVICE_UNAVAILABLE.value: {"model": views.Health}})
    def health(response: Response) -> views.Health:
        """503 while predictions cannot be trusted to be current, with the cause."""
        found = boards.present.health()
        response.status_code = HTTPStatus.OK if found["status"] == "ok" else HTTPStatus.SERVICE_UNAVAILABLE
        return found

    @app.get("/api/status")
    def status() -> views.Status:
        """The clock, and the age of the data."""
        return boards.present.status()

    @app.get("/api/map")
    def city_map(at: At = None) -> views.CityMap:
        """Demand at stops and in zones, metro segment loads, and events."""
        with boards.at(at) as board, board.lock:
            return board.city_map()

    @app.get("/api/accuracy", name="accuracy")
    def scores(at: At = None) -> list[views.Accuracy]:
        """Each task beside its best baseline, over the last 24 hours."""
        with boards.at(at) as board:
            if board.history:
                board.history.recall_scores()
            return accuracy(board.scores.report())

    @app.get("/api/search", name="search")
    def matches(
        q: Annotated[str, Query(max_length=200)], limit: Limit = 10, at: At = None
    ) -> list[views.Match]:
        """Routes, buses and stops whose name or id holds every word."""
        with boards.at(at) as board:
            return search(board, q, limit)


def add_buses(app: FastAPI, boards: Boards) -> None:
    platforms = calls.Platforms()

    def stop_board(board: Board, stop_id: str, limit: int) -> views.StopArrivals:
        network = board.context.network
        wanted = platforms.of(stop_id, network)
        arrivals, withdrawn = calls.at_stops(board.fleet, board.context, wanted, board.clock, limit)
        if not arrivals and network.stops and stop_id not in network.stops:
            raise HTTPException(HTTPStatus.NOT_FOUND, "the network has no such stop")
        return {**line_views.place(network, stop_id), "arrivals": arrivals, "withdrawn": withdrawn}

    def awaited_stop_board(stop_id: str, limit: int, at: float | None) -> views.StopArrivals:
        with boards.at(at) as board, board.lock:
            return stop_board(board, stop_id, limit)

    @app.get("/api/stops/{stop_id:path}/arrivals")
    async def stop_arrivals(stop_id: str, limit: Limit = 10, at: At = None) -> views.StopArrivals:
        """The next arrivals at a stop or station, with their intervals and crowding."""
        # Passing to a worker thread and back takes longer than the answer, so it is only for waiting.
        if at is not None or not boards.present.lock.acquire(blocking=False):
            return await run_in_threadpool(awaited_stop_board, stop_id, limit, at)
        try:
            return stop_board(boards.present, stop_id, limit)
        finally:
            boards.present.lock.release()

    @app.get("/api/buses/{vehicle_id:path}/calls")
    def bus_calls(vehicle_id: str, at: At = None) -> views.BusCalls:
        """The stops ahead of a bus. Where the input names no vehicles, give its trip."""
        with boards.at(at) as board, board.lock:
            found = calls.of_bus(board.fleet, board.context, vehicle_id, board.clock)
        if found is None:
            raise HTTPException(HTTPStatus.NOT_FOUND, "nothing is predicted for that bus")
        return found

    @app.get("/api/lines")
    def lines(at: At = None) -> list[views.Line]:
        """Each line that has buses running, with their places and predicted loads."""
        with boards.at(at) as board, board.lock:
            followers = {alert["follower_trip_id"] for alert in board.alerts() if alert["kind"] == "bunching"}
            return line_views.lines(board.fleet, board.context, followers, board.clock)

    @app.get("/api/runs")
    def runs(route_id: str, direction_id: str | None = None, at: At = None) -> views.LineRuns:
        """One line's runs: the last hour as it happened, and the rest as predicted.

        The direction may be left out if the route is running in only one.
        """
        with boards.at(at) as board:
            with board.lock:
                line = _chosen_line(board, route_id, direction_id)
            if board.history:
                board.history.recall_visits(route_id)
            with board.lock:
                return line_views.line_runs(board.fleet, board.context, line, board.clock)


def add_alerts(app: FastAPI, boards: Boards, acknowledgements: Acknowledgements, room: Room) -> None:
    @app.get("/api/alerts")
    def alerts(at: At = None) -> list[dict[str, Any]]:
        """The latest record of each open alert, by riders affected, with `acknowledged_at`."""
        with boards.at(at) as board, board.lock:
            return [alert | {"acknowledged_at": acknowledgements.time_of(alert)} for alert in board.alerts()]

    # No form on another site can send a PUT.
    @app.put("/api/acknowledgements", status_code=HTTPStatus.NO_CONTENT)
    def acknowledge(given: views.Acknowledgement, at: At = None) -> None:
        """Marks an open alert as taken up, for every browser, or takes that back."""
        with boards.at(at) as board, board.lock:
            named = (alert for alert in board.alerts() if alert["alert_id"] == given["alert_id"])
            if not (alert := next(named, None)) or alert["opened_at"] != given["opened_at"]:
                raise HTTPException(HTTPStatus.NOT_FOUND, "no such alert is open")
            acknowledgements.set(alert, board.clock if given["is_acknowledged"] else None)
        room.outdate()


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
