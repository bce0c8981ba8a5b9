"""One process at a time for a folder. The kernel lets go of the lock however the process ends."""

import fcntl
import os
import time
from pathlib import Path

# A run that was just killed, or a reader that is only looking, lets go within a moment.
_WAIT_S = 2.0


def lock_folder(folder: Path) -> int | None:
    """A descriptor that holds the lock until it is closed, or None if another process has it."""
    descriptor, deadline = os.open(folder, os.O_RDONLY), time.monotonic() + _WAIT_S
    while not _try_lock(descriptor, fcntl.LOCK_EX):
        if time.monotonic() > deadline:
            os.close(descriptor)
            return None
        time.sleep(0.05)
    return descriptor


def is_locked(folder: Path) -> bool:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        return not _try_lock(descriptor, fcntl.LOCK_SH)
    finally:
        os.close(descriptor)


def _try_lock(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
