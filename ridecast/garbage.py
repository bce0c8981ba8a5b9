"""Keeping Python's garbage collector from scanning objects that will all live on."""

import gc
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count

# Imports, timetables and flows make millions of objects and almost no cycles. At Python's default of 700
# allocations, the collector would scan them again and again.
_ALLOCATIONS_BETWEEN_COLLECTIONS = 200_000
_SWEEP_S, _SWEEPS_BETWEEN_WHOLE = 1.0, 6 * 3_600


@contextmanager
def collecting_seldom() -> Iterator[None]:
    thresholds = gc.get_threshold()
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS, 20, 100)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


@contextmanager
def collecting_in_small_steps() -> Iterator[None]:
    """For a live flow. It frees as many objects as it makes, so the count of allocations stands still.

    The burst of a tick would then start a collection, which scans all that is new since the last one.
    """
    thresholds, is_over = gc.get_threshold(), threading.Event()

    def sweep() -> None:
        for sweeps in count(1):
            if is_over.wait(_SWEEP_S):
                return
            gc.collect(1 if sweeps % _SWEEPS_BETWEEN_WHOLE else 2)

    # Each sweep counts towards Python's own whole collection.
    gc.set_threshold(*thresholds[:2], 2 * _SWEEPS_BETWEEN_WHOLE)
    threading.Thread(target=sweep, name="garbage", daemon=True).start()
    try:
        yield
    finally:
        is_over.set()
        gc.set_threshold(*thresholds)
