"""Serves a run until it is stopped."""

import os
import socket
import threading
from pathlib import Path

import uvicorn

from connectors.kafka.cluster import Cluster
from ridecast.outputs import Outputs, require_output_folder
from ridecast.web.access import SHORTEST_TOKEN, TOKEN_VARIABLE, is_loopback
from ridecast.web.app import create_app
from ridecast.web.board import Board
from ridecast.web.feeding import Replay, follow, play
from state.context import Context
from state.errors import RidecastError

# A busy feed may never be caught up with, so the page opens after this long in any case.
_CATCH_UP_S = 20.0


def serve(outputs: Outputs, context: Context, host: str, port: int, replay: Replay | None = None) -> None:
    token = os.environ.get(TOKEN_VARIABLE, "")
    if (token or not is_loopback(host)) and len(token) < SHORTEST_TOKEN:
        raise RidecastError(
            f"to serve on {host}, set {TOKEN_VARIABLE} to a secret of {SHORTEST_TOKEN} or more characters"
        )
    if isinstance(outputs, Path):
        require_output_folder(outputs)
    elif replay:
        raise RidecastError("--at replays an output folder, not Kafka")
    else:
        Cluster(outputs).check_reachable()
    board, ready, stop = Board(context, is_replay=bool(replay)), threading.Event(), threading.Event()
    target, source = (play, (outputs, replay)) if replay else (follow, (outputs,))
    with _listen(host, port) as listener:
        threading.Thread(target=target, args=(board, *source, ready, stop), daemon=True).start()
        try:
            ready.wait(_CATCH_UP_S)
            print(f"Serving http://{f'[{host}]' if ':' in host else host}:{port}/ until Ctrl-C", flush=True)
            options = uvicorn.Config(
                create_app(board, os.fsencode(token)), log_level="warning", server_header=False
            )
            uvicorn.Server(options).run([listener])
        finally:
            stop.set()


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise RidecastError(
            f"cannot listen on {host}:{port}: {cause}; choose another --port or --host"
        ) from None
