"""The engine panics when it cannot write its database. This makes one line of that."""

import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import TracebackType

import bytewax.operators as op
from bytewax._bytewax import cluster_main
from bytewax.dataflow import Dataflow
from bytewax.testing import TestingSink, TestingSource

from connectors.progress import Progress
from connectors.tables.limits import MIB
from state.errors import RidecastError

# SQLite's words, which the engine and Python both pass on.
_DISK_FAULT = re.compile("database or disk is full|disk I/O error")


@contextmanager
def explaining_disk_faults(state: Path, progress: Progress) -> Iterator[None]:
    def on_panic(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        if not (fault := _fault_in(error, state)):
            earlier(kind, error, trace)
        elif progress.abort:
            # At once, before the other workers panic in their turn.
            progress.abort(fault)

    _hand_panics_to_python()
    earlier, sys.excepthook = sys.excepthook, on_panic
    try:
        yield
    # A panic outside a dataflow is no Exception.
    except BaseException as error:
        if fault := _fault_in(error, state):
            if progress.abort and progress.is_running:
                # The threads that link a cluster's processes would abort a normal exit.
                progress.abort(fault)
            raise fault from None
        raise
    finally:
        sys.excepthook = earlier


def _fault_in(error: BaseException, state: Path) -> RidecastError | None:
    found = _DISK_FAULT.search(str(error))
    # In a cluster, a panic of the link between processes takes the place of the first.
    if not found and type(error).__name__ != "PanicException":
        return None
    is_full = "is full" in str(error) or shutil.disk_usage(state).free < MIB
    if not (found or is_full):
        return None
    cause = "No space left on device" if is_full else "the disk refused a write"
    return RidecastError(f"{state}: cannot write: {cause}; make room, and run the same command to go on")


@cache
def _hand_panics_to_python() -> None:
    """Starting a cluster, even of one, replaces Rust's own handler with one that calls `sys.excepthook`."""
    flow = Dataflow("nothing")
    op.output("write", op.input("read", flow, TestingSource[None]([])), TestingSink([]))
    cluster_main(flow, [], 0)
