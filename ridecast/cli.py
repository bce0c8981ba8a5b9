"""The command line."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version

from ridecast.logs import report_fault, start_logging
from ridecast.text import suggestion
from state.errors import RidecastError

# A command's module is imported only when it runs, which keeps the others' libraries out of start-up.
COMMANDS = {
    "demo": "simulate a city, run every flow and print the report",
    "check": "say how files will be read",
    "run": "run flows on files or Kafka",
    "report": "show how accurate a run was",
    "tail": "follow an output topic",
    "serve": "serve the live page, the JSON API and the GTFS-Realtime feed",
    "replay": "publish files to Kafka in event-time order",
    "ingest": "poll a GTFS-Realtime feed into Kafka",
    "feed": "write predictions as a GTFS-Realtime file",
    "dispatch": "size a last-mile fleet from a run's predictions",
    "simulate": "write a simulated city's data",
    "config": "print every setting with its meaning",
    "schemas": "write the JSON Schemas of all records",
}
FAULT_STATUS = 2
INTERRUPTED_STATUS = 130


def build_parser(command: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="ridecast", description="Live prediction for public transport.")
    parser.add_argument("--version", action="version", version=f"ridecast {version('ridecast')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        subparser = commands.add_parser(name, help=summary)
        if name == command:
            module = import_module(f"ridecast.commands.{name}")
            subparser.description = module.__doc__
            module.add_arguments(subparser)
            subparser.set_defaults(main=module.main)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    # Set before NumPy loads, this keeps BLAS from starting threads that flows have no use for.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    start_logging("text")
    try:
        if arguments and not arguments[0].startswith("-") and arguments[0] not in COMMANDS:
            raise RidecastError(f"there is no command {arguments[0]!r}{suggestion(arguments[0], COMMANDS)}")
        args = build_parser(arguments[0] if arguments else None).parse_args(arguments or ["--help"])
        status: int = args.main(args)
        sys.stdout.flush()
        return status
    except RidecastError as fault:
        report_fault(fault)
    except KeyboardInterrupt:
        return INTERRUPTED_STATUS
    except BrokenPipeError:
        # The reader, such as `head`, has all that it wants.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        report_fault(RidecastError(f"{error.filename}: {error.strerror}" if error.filename else str(error)))
    return FAULT_STATUS
