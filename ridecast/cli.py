"""The command line."""

import argparse
import os
import re
import sys
from collections.abc import Sequence
from difflib import get_close_matches
from importlib import import_module
from importlib.metadata import version

from ridecast.garbage import collecting_seldom
from ridecast.logs import report_fault, start_logging
from ridecast.text import printable, suggestion
from state.errors import RidecastError

# A command's module is imported only when it runs, which keeps the others' libraries out of start-up.
COMMANDS = {
    "demo": "simulate a city, run every flow and print the report",
    "check": "say how files will be read",
    "run": "run flows on files or Kafka",
    "live": "poll a GTFS-Realtime feed, predict and serve, with no broker",
    "report": "show how accurate a run was, or how the service ran",
    "tail": "follow an output topic",
    "serve": "serve the live page, the JSON API and the GTFS-Realtime feed",
    "replay": "publish files to Kafka in event-time order",
    "ingest": "poll a GTFS-Realtime feed into Kafka",
    "feed": "write predictions as a GTFS-Realtime file",
    "backup": "copy a state folder while its run goes on",
    "dispatch": "size a last-mile fleet from a run's predictions",
    "holding": "compare rules for holding buses, in a simulated city",
    "simulate": "write a simulated city's data",
    "models": "list each task's models and features",
    "config": "print every setting with its meaning",
    "schemas": "write the JSON Schemas of all records",
}
FAULT_STATUS = 2
INTERRUPTED_STATUS = 130


def _top_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="ridecast", description="Live prediction for public transport.")
    parser.add_argument("--version", action="version", version=f"ridecast {version('ridecast')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        commands.add_parser(name, help=summary)
    return parser


def _parse(arguments: list[str]) -> argparse.Namespace:
    """Each command parses its own arguments, so that a mistake shows that command's usage."""
    name = arguments[0]
    if name.startswith("-"):
        parser = _top_parser()
        parser.parse_args([name])
        parser.error("the command comes first")
    if name not in COMMANDS:
        raise RidecastError(f"there is no command {name!r}{suggestion(name, COMMANDS)}")
    with collecting_seldom():
        module = import_module(f"ridecast.commands.{name}")
    parser = argparse.ArgumentParser(prog=f"ridecast {name}", description=module.__doc__)
    module.add_arguments(parser)
    parser.set_defaults(main=module.main)
    words = _with_negatives_joined(arguments[1:])
    args, extra = parser.parse_known_args(words)
    if unknown := next((word.partition("=")[0] for word in extra if word.startswith("-")), None):
        options = re.findall(r"(?<![\w-])--([\w-]+)", parser.format_usage())
        close = get_close_matches(unknown.lstrip("-").lower(), options, n=1)
        parser.error(
            f"there is no option {printable(unknown)}" + (f"; did you mean --{close[0]}?" if close else "")
        )
    # The plain parse gives up on a positional argument that follows an option.
    return parser.parse_intermixed_args(words) if extra else args


def _with_negatives_joined(arguments: list[str]) -> list[str]:
    """argparse takes a value such as -5% for an option, unless it is joined to its own."""
    words: list[str] = []
    for word in arguments:
        if words and re.match(r"-\.?\d", word) and re.fullmatch(r"--[\w-]+", words[-1]):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    # Set before NumPy loads, this keeps BLAS from starting threads that flows have no use for.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    start_logging("text")
    try:
        args = _parse(arguments or ["--help"])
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
