"""Copy a state folder as of its last snapshot. Its run need not stop."""

import argparse
from pathlib import Path

from ridecast.logs import log
from ridecast.running.backup import back_up
from ridecast.text import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("state", type=Path, metavar="STATE", help="a run's --state folder")
    parser.add_argument("to", type=Path, metavar="DIR", help="a new folder; to restore, give it as --state")


def main(args: argparse.Namespace) -> int:
    if not back_up(args.state, args.to):
        log.warning(f"{args.state} has no snapshot yet, so the backup holds nothing that was learned")
    print(printable(f"Copied {args.state} to {args.to}."))
    return 0
