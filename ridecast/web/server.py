"""Serves a run until it is stopped."""

import gc
import os
import socket
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import uvicorn

from connectors.kafka.cluster import Cluster
from ridecast.live.note import LiveNote
from ridecast.outputs import Outputs, require_output_folder
from ridecast.web.access import SHORTEST_TOKEN, TOKEN_VARIABLE, is_loopback
from ridecast.web.app import create_app
from ridecast.web.board import Board
from ridecast.web.feeding import Replay, follow, play
from ridecast.web.networks import Follower, follow_run
from ridecast.web.tiles import NO_TILES, Tiles
from state.context import Context
from state.errors import RidecastError

# A busy feed may never be caught up with, so the page opens after this long in any case.
_CATCH_UP_S = 20.0
_SHUT_DOWN_S = 2
# A request passes between threads several times, and waits this long for a busy one at each.
_THREAD_TURN_S = 0.0005
# New objects. Records hold no cycles, and a jump in time makes a great many.
_COLLECT_AFTER = 20_000


def serve(
    outputs: Outputs,
    context: Context,
    host: str,
    port: int,
    replay: Replay | None = None,
    followers: Sequence[Follower] = (),
    tiles: Tiles = NO_TILES,
) -> None:
    with listen(host, port) as listener:
        if isinstance(outputs, Path):
            require_output_folder(outputs)
        elif replay:
            raise RidecastError("--at replays an output folder, not Kafka")
        else:
            Cluster(outputs).check_reachable()
        sys.setswitchinterval(_THREAD_TURN_S)
        # So that no request waits while the collector walks a large timetable.
        gc.freeze()
        gc.set_threshold(_COLLECT_AFTER)
        board, ready, stop = Board(context, is_replay=bool(replay)), threading.Event(), threading.Event()
        target, source = (play, (outputs, replay)) if replay else (follow, (outputs,))
        threading.Thread(target=target, args=(board, *source, ready, stop), daemon=True).start()
        for follower in followers:
            threading.Thread(target=follower, args=(board, stop), daemon=True).start()
        try:
            ready.wait(_CATCH_UP_S)
            _announce(listener, host)
            _server(board, outputs if isinstance(outputs, Path) else None, tiles).run([listener])
        finally:
            stop.set()


@contextmanager
def serving_beside(
    listener: socket.socket,
    host: str,
    folder: Path,
    context: Context,
    has_started: threading.Event,
    tiles: Tiles = NO_TILES,
) -> Iterator[None]:
    """Serves from threads of its own, while this process writes the folder."""
    board, ready, stop = Board(context), threading.Event(), threading.Event()
    board.note = LiveNote(0.0, time.time(), {"starting": "it is starting"}, [], is_blind=False)
    server = _server(board, folder, tiles)

    def feed_board() -> None:
        has_started.wait()
        _announce(listener, host)
        threading.Thread(target=follow_run, args=(folder, board, stop), daemon=True).start()
        follow(board, folder, ready, stop)

    threading.Thread(target=feed_board, daemon=True).start()
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        server.should_exit = True
        thread.join(2 * _SHUT_DOWN_S)


def listen(host: str, port: int) -> socket.socket:
    token = os.environ.get(TOKEN_VARIABLE, "")
    if (token or not is_loopback(host)) and len(token) < SHORTEST_TOKEN:
        raise RidecastError(
            f"to serve on {host}, set {TOKEN_VARIABLE} to a secret of {SHORTEST_TOKEN} or more characters"
        )
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise RidecastError(
            f"cannot listen on {host}:{port}: {cause}; choose another --port or --host"
        ) from None
    # Connections inherit this. Without it, each answer's body waits 40 ms for its headers to be acknowledged.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _server(board: Board, folder: Path | None, tiles: Tiles) -> uvicorn.Server:
    app = create_app(board, os.fsencode(os.environ.get(TOKEN_VARIABLE, "")), folder, tiles)
    return uvicorn.Server(
        # Its own set-up of logging would close every other handler in the process.
        uvicorn.Config(
            app,
            log_config=None,
            log_level="warning",
            server_header=False,
            timeout_graceful_shutdown=_SHUT_DOWN_S,
        )
    )


def _announce(listener: socket.socket, host: str) -> None:
    port = listener.getsockname()[1]
    print(f"Serving http://{f'[{host}]' if ':' in host else host}:{port}/ until Ctrl-C", flush=True)
