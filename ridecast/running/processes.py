"""The other processes of a run on one machine."""

import pickle
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from connectors.progress import Progress
from ridecast.config import Config
from ridecast.running.links import LostPeerError
from state.errors import RidecastError

_CHILD = "ridecast.running.child"
_EXIT_WAIT_S = 30
_REPORT_WAIT_S = 3


@contextmanager
def local_processes(config: Config, progress: Progress) -> Iterator[list[str]]:
    """Starts processes 1 and up, and gives every process's address. None outlives this one."""
    addresses = _free_addresses(config.run.processes)
    leaving = threading.Event()
    children: list[subprocess.Popen[bytes]] = []

    def watch(number: int, child: subprocess.Popen[bytes]) -> None:
        if child.wait() and not leaving.is_set():
            remedy = "run again to resume" if config.run.state else "run with --state to be able to resume"
            progress.fail(RidecastError(f"process {number} stopped with status {child.returncode}; {remedy}"))

    try:
        for number in range(1, config.run.processes):
            # The engine prints each attempt to connect on standard output.
            command = [sys.executable, "-P", "-m", _CHILD]
            child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL)
            children.append(child)
            assert child.stdin
            pickle.dump((config, addresses, number), child.stdin)
            child.stdin.flush()
            threading.Thread(target=watch, args=(number, child), daemon=True).start()
        yield addresses
        for child in children:
            with suppress(subprocess.TimeoutExpired):
                child.wait(_EXIT_WAIT_S)
    except LostPeerError:
        # A child's watcher knows which it was.
        time.sleep(_REPORT_WAIT_S)
        raise
    finally:
        leaving.set()
        for child in children:
            child.kill()


def _free_addresses(count: int) -> list[str]:
    with ExitStack() as stack:
        listeners = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [f"127.0.0.1:{listener.getsockname()[1]}" for listener in listeners]
