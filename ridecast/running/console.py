"""What the person who started a run sees, and how they stop it."""

import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import NoReturn

from tqdm import tqdm

from connectors.progress import Progress
from ridecast.cli import FAULT_STATUS, INTERRUPTED_STATUS
from ridecast.closing_notes import missing_predictions, unused_input
from ridecast.config import Config
from ridecast.logs import log, report_fault
from ridecast.running.output_folder import output_folder
from ridecast.text import printable

_REDRAW_S = 0.25
_LOG_EVERY_S = 60.0


def exit_with_fault(fault: Exception) -> NoReturn:
    report_fault(fault)
    os._exit(FAULT_STATUS)


@contextmanager
def stopping_on_signals(progress: Progress) -> Iterator[None]:
    """The first SIGTERM or Ctrl-C stops cleanly. A second stops at once, as a crash would."""

    def stop(_number: int, _frame: object) -> None:
        if progress.stop.is_set():
            os._exit(INTERRUPTED_STATUS)
        progress.stop.set()

    progress.abort = exit_with_fault
    earlier = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


@contextmanager
def showing_progress(progress: Progress, config: Config) -> Iterator[None]:
    """A bar on a terminal, or else a log line each minute."""
    finished = threading.Event()

    def clock() -> str:
        at = progress.totals.clock
        return f"{datetime.fromtimestamp(at, progress.calendar.zone):%Y-%m-%d %H:%M}" if at else ""

    def draw() -> None:
        shape = (
            "{percentage:3.0f}%|{bar}| {desc} [{elapsed}<{remaining}]"
            if config.run.inputs
            else "{desc} [{elapsed}]"
        )
        with tqdm(total=1.0, bar_format=shape, leave=False, smoothing=0, dynamic_ncols=True) as bar:
            while not finished.wait(_REDRAW_S):
                bar.n = min(progress.share_read, 1.0)
                bar.set_description_str(f"{progress.rows_read:,} rows {clock()}")

    def write_lines() -> None:
        while not finished.wait(_LOG_EVERY_S):
            log.info(
                "running", extra=counts(progress) | {"lag": sum(progress.lag.values()), "clock": clock()}
            )

    on_terminal = sys.stderr.isatty() and config.monitor.logs == "text"
    thread = threading.Thread(target=draw if on_terminal else write_lines, daemon=True)
    thread.start()
    started = time.monotonic()
    try:
        yield
    finally:
        progress.elapsed_s = time.monotonic() - started
        finished.set()
        thread.join()


def counts(progress: Progress) -> dict[str, int]:
    totals = progress.totals
    oddities = {"late": totals.late, "duplicate": totals.duplicate, "rejected": totals.rejected}
    oddities |= {"lost": sum(dict(progress.lost).values())} if progress.lost else {}
    return {"rows": progress.rows_read, "events": totals.events, **oddities}


def print_summary(progress: Progress, config: Config) -> None:
    for name in progress.skipped_inputs:
        log.warning(f"{name} was skipped: its content has been read already")
    if lost := progress.lost.total():
        log.warning(f"the brokers deleted {lost:,} messages before they were read")
    for warning in missing_predictions(progress, config):
        log.warning(warning)
    if config.monitor.logs == "json":
        details = {"records": dict(progress.records), "cells": dict(progress.totals.remarks)}
        log.info("finished", extra=counts(progress) | details)
        return
    totals, folder = progress.totals, output_folder(config)
    print(
        f"Read {progress.rows_read:,} rows ({totals.events:,} events) in {progress.elapsed_s:.1f} s: "
        f"{totals.late:,} late, {totals.duplicate:,} duplicate, {totals.rejected:,} rejected."
    )
    for line in unused_input(progress):
        print(printable(line))
    written = ", ".join(f"{count:,} {topic}" for topic, count in sorted(progress.records.items()))
    print(printable(f"Wrote {written or 'nothing'} to {folder or config.kafka.brokers}."))
    if totals.rejected:
        where = f"--out {folder}" if folder else f"--brokers {config.kafka.brokers}"
        print(printable(f"To see why rows were rejected: ridecast tail rejected {where}"))
    if progress.stop.is_set():
        print("Stopped. Run the same command to go on." if config.run.state else "Stopped.")
