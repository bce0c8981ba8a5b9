"""Keeps the board's network up to date with the timetable."""

import threading
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from connectors.timetables.store import store_at
from connectors.timetables.watch import TimetableWatch
from ridecast.logs import log
from ridecast.run_note import noted_editions
from ridecast.web.board import Board
from state.editions import succeeding
from state.errors import RidecastError
from state.network import Network

_STEP_S = 0.5

# Runs in a thread until the event is set.
Follower = Callable[[Board, threading.Event], None]


def follow_source(watch: TimetableWatch, board: Board, stop: threading.Event) -> None:
    """Switches by the same rules as a run that watches this source."""
    current = board.context.network
    with watch.looking():
        while not stop.wait(_STEP_S):
            today = board.context.calendar.service_date(board.clock) if board.clock else ""
            if edition := watch.due(today):
                _show(board, succeeding([edition.network, current]))
                current = edition.network
            board.timetable_warnings = watch.warnings


def follow_run(folder: Path, board: Board, stop: threading.Event) -> None:
    """Switches when the run that writes the folder does."""
    shown = None
    while not stop.is_set():
        if (noted := noted_editions(folder)) and noted != shown:
            shown = store_folder, editions = noted
            try:
                _show(board, store_at(store_folder).network(editions))
            except RidecastError as fault:
                log.warning(f"{str(fault).rstrip('.')}; the last good timetable stays")
        stop.wait(_STEP_S)


def _show(board: Board, network: Network) -> None:
    with board.lock:
        board.context = replace(board.context, network=network)
        board.version += 1
