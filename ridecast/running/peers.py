"""The wait for the other processes of a cluster. The engine waits without end, and hears no signal."""

import os
import select
import signal
import socket
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from connectors.progress import Progress
from ridecast.logs import log
from state.errors import RidecastError

STATUS = "waiting for peers"
_LOOK_EVERY_S = 0.1
_FIRST_WARNING_S = 5.0
_WARN_EVERY_S = 60.0


@contextmanager
def waiting_for_peers(addresses: Sequence[str], process_id: int, progress: Progress) -> Iterator[None]:
    """Call it on the main thread. Until the cluster has formed nothing is read, so stopping loses nothing."""
    _check_own_address(addresses[process_id], process_id)
    peers = ", ".join(f"{n} at {address}" for n, address in enumerate(addresses) if n != process_id)
    cause = f"process {process_id} is waiting until it has reached every other: {peers}"
    progress.problems[STATUS] = cause
    log.info(cause)
    finished = threading.Event()
    # Python runs a handler only on the main thread, but writes to this socket at once.
    heard, told = socket.socketpair()

    def is_signalled() -> bool:
        return bool(select.select([heard], [], [], _LOOK_EVERY_S)[0] and heard.recv(1))

    def watch() -> None:
        warn_at = time.monotonic() + _FIRST_WARNING_S
        while not (progress.is_running or finished.is_set()):
            if (is_signalled() or progress.stop.is_set()) and not progress.is_running:
                log.info("stopped before the cluster had formed")
                os._exit(0)
            if time.monotonic() > warn_at:
                warn_at += _WARN_EVERY_S
                log.warning(f"{cause}; start each with the same --addresses and its own --process-id")
        del progress.problems[STATUS]
        if progress.is_running:
            log.info(f"all {len(addresses)} processes have joined")
        if process_id:
            while not (finished.wait(_LOOK_EVERY_S) or progress.stop.is_set()):
                pass
            if not finished.is_set():
                log.info(
                    "a cluster stops cleanly when process 0 is told to; a second signal stops it at once"
                )

    with heard, told:
        told.setblocking(False)
        earlier = signal.set_wakeup_fd(told.fileno(), warn_on_full_buffer=False)
        thread = threading.Thread(target=watch, daemon=True)
        thread.start()
        try:
            yield
        finally:
            finished.set()
            thread.join()
            signal.set_wakeup_fd(earlier)


def _check_own_address(address: str, process_id: int) -> None:
    """The engine would panic. This does not listen, so no peer can take it for the engine."""
    host, _, port = address.rpartition(":")
    try:
        family, kind, _, _, place = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM)[0]
        with socket.socket(family, kind) as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind(place)
    except OSError as error:
        raise RidecastError(
            f"process {process_id} cannot listen on {address}: {error.strerror}; "
            "check --addresses and --process-id"
        ) from None
