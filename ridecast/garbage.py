"""Keeping Python's garbage collector from scanning objects that will all live on."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

# Imports, timetables and flows make millions of objects and almost no cycles. At Python's default of 700
# allocations, the collector would scan them again and again.
_ALLOCATIONS_BETWEEN_COLLECTIONS = 200_000


@contextmanager
def collecting_seldom() -> Iterator[None]:
    thresholds = gc.get_threshold()
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS, 20, 100)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
