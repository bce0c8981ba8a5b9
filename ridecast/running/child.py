"""The program of each process that `local_processes` starts. It reads its orders from standard input."""

import os
import pickle
import signal
import sys
import threading

from connectors.progress import Progress
from state.errors import RidecastError


def _exit_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


def main() -> None:
    # Process 0 stops the source, and the others finish with the dataflow.
    for stopping in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stopping, signal.SIG_IGN)
    config, addresses, number = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    # Only now, as loading the engine takes seconds in which a signal would end this process.
    from ridecast.logs import start_logging
    from ridecast.running.console import exit_with_fault
    from ridecast.running.engine import run_dataflow

    start_logging(config.monitor.logs)
    try:
        run_dataflow(config, config.load_context(), Progress(abort=exit_with_fault), addresses, number)
    except RidecastError:
        # Process 0 meets the same fault and reports it.
        _exit_with_parent()


if __name__ == "__main__":
    main()
