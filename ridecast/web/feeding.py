"""Brings a run's records to the board: as they are written, or again at a chosen pace."""

import threading
import time
from pathlib import Path
from typing import NamedTuple

from ridecast.live.note import LiveNote, read_live_note
from ridecast.logs import log
from ridecast.outputs import Outputs, watch_records
from ridecast.web.board import BOARD_TOPICS, Board
from ridecast.web.past.playhead import Playhead
from ridecast.web.past.timeline import read_timeline
from state.errors import RidecastError

# At start-up only about this many records of each topic are read, however long the run has been.
_RECENT_RECORDS = 50_000
_RETRY_S = 5.0
_STEP_S = 0.25


class Replay(NamedTuple):
    start: float
    # 0 holds that moment still.
    speed: float


def follow(board: Board, outputs: Outputs, ready: threading.Event, stop: threading.Event) -> None:
    """Sets `ready` once it has caught up, or has a problem to show."""

    def read_note() -> LiveNote | None:
        return read_live_note(outputs) if isinstance(outputs, Path) else None

    while not stop.is_set():
        try:
            # It is read before the records, so that its clock is never ahead of them.
            note = read_note()
            for found in watch_records(outputs, BOARD_TOPICS, recent=_RECENT_RECORDS, with_repeats=True):
                if stop.is_set():
                    return
                if found:
                    board.add(*found)
                else:
                    board.problem = ""
                    board.catch_up(note)
                    note = read_note()
                    ready.set()
        except RidecastError as fault:
            if str(fault) != board.problem:
                log.warning("%s", fault)
            board.problem = str(fault)
            board.catch_up(None)
            ready.set()
            stop.wait(_RETRY_S)


def play(board: Board, folder: Path, replay: Replay, ready: threading.Event, stop: threading.Event) -> None:
    """Shows no record before it was issued, so the page is what the control room would have seen."""
    try:
        _play(board, folder, replay, ready, stop)
    except RidecastError as fault:
        log.warning("%s", fault)
        board.problem = str(fault)
    ready.set()


def _play(board: Board, folder: Path, replay: Replay, ready: threading.Event, stop: threading.Event) -> None:
    playhead, timeline = Playhead(board, folder), read_timeline(folder)
    playhead.move_to(replay.start)
    began, end = time.monotonic(), timeline["end"] if timeline else 0.0
    board.speed = replay.speed
    ready.set()
    while replay.speed and board.clock < end and not stop.wait(_STEP_S):
        playhead.move_to(min(replay.start + (time.monotonic() - began) * replay.speed, end))
    board.speed = 0.0
