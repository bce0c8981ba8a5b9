"""The application: who may ask, and which routes there are."""

from http import HTTPStatus
from importlib.metadata import version
from pathlib import Path

from fastapi import FastAPI, Request
from fastapi.responses import JSONResponse
from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ridecast.web import api
from ridecast.web.access import carries_token, names_loopback
from ridecast.web.acknowledgements import Acknowledgements
from ridecast.web.board import Board
from ridecast.web.feeds import add_feeds
from ridecast.web.page.room import Room
from ridecast.web.page.routes import add_page
from ridecast.web.past.boards import Boards
from ridecast.web.tiles import NO_TILES, Tiles
from state.errors import RidecastError


def create_app(
    board: Board, token: bytes = b"", folder: Path | None = None, tiles: Tiles = NO_TILES
) -> FastAPI:
    """With the `folder` that feeds the board, past moments can be asked for too."""
    # FastAPI's own documentation pages load scripts from the internet; /openapi.json does not.
    app = FastAPI(title="Ridecast", version=version("ridecast"), docs_url=None, redoc_url=None)
    app.add_middleware(_Guard, token=token, tiles=tiles)

    @app.exception_handler(RidecastError)
    def refuse(request: Request, fault: RidecastError) -> JSONResponse:
        return JSONResponse({"detail": str(fault)}, HTTPStatus.CONFLICT)

    boards, acknowledgements = Boards(board, folder), Acknowledgements()
    room = Room(acknowledgements)
    api.add_service(app, boards)
    api.add_buses(app, boards)
    api.add_alerts(app, boards, acknowledgements, room)
    add_feeds(app, board)
    add_page(app, boards, room, tiles)
    return app


class _Guard:
    def __init__(self, app: ASGIApp, token: bytes, tiles: Tiles) -> None:
        self._app, self._token = app, token
        self._headers = {
            "Content-Security-Policy": f"default-src 'self'; img-src 'self' data: {tiles.origin}".strip(),
            "X-Content-Type-Options": "nosniff",
            "Cache-Control": "no-cache",
        }

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(self._headers)
            await send(message)

        refusal = self._refusal(Headers(scope=scope)) if scope["type"] == "http" else None
        await (refusal or self._app)(scope, receive, send_with_headers)

    def _refusal(self, asked: Headers) -> JSONResponse | None:
        if self._token and not carries_token(asked.get("authorization", ""), self._token):
            challenge = {"WWW-Authenticate": 'Basic realm="Ridecast", charset="UTF-8"'}
            return JSONResponse({"detail": "give the token"}, HTTPStatus.UNAUTHORIZED, challenge)
        if not self._token and not names_loopback(asked.get("host", "")):
            return JSONResponse({"detail": "without a token, only localhost is served"}, HTTPStatus.FORBIDDEN)
        return None
