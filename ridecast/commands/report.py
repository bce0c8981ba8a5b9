"""Show how accurate a run was, beside its baselines."""

import argparse
from pathlib import Path

import orjson

from ridecast.commands.options import add_brokers_option, add_config_option, chosen_outputs, configure
from ridecast.outputs import read_records
from ridecast.report.summary import summarise
from ridecast.report.terminal import render
from ridecast.report.totals import SLICES, add_up


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", nargs="?", type=Path, metavar="DIR", help="a run's output folder")
    add_brokers_option(parser)
    add_config_option(parser)
    add("--json", action="store_true", help="print JSON")
    add("--since", default="", metavar="DAY", help="the first local day to count")
    add("--by", choices=SLICES, help="add a table of the headline metric by this slice")


def main(args: argparse.Namespace) -> int:
    outputs = chosen_outputs(args.folder, args, configure(args))
    report = summarise(add_up(read_records(outputs, "scores"), args.since))
    print(orjson.dumps(report, option=orjson.OPT_INDENT_2).decode() if args.json else render(report, args.by))
    return 0
