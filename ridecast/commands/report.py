"""Show how accurate a run was, beside its baselines."""

import argparse
from datetime import date
from itertools import chain
from pathlib import Path

import orjson

from ridecast.commands.options import add_brokers_option, add_config_option, configure_reader
from ridecast.logs import log
from ridecast.outputs import Outputs, read_records
from ridecast.report.compare import compare
from ridecast.report.gates import failures, parse_gate
from ridecast.report.summary import Report, summarise
from ridecast.report.terminal import render
from ridecast.report.totals import SLICES, add_up

GATE_FAILED_STATUS = 1


def _day(text: str) -> str:
    try:
        return date.fromisoformat(text).isoformat()
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a day such as 2025-05-12") from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", nargs="?", type=Path, metavar="DIR", help="a run's output folder")
    add_brokers_option(parser)
    add("--json", action="store_true", help="print JSON")
    add("--html", type=Path, metavar="FILE", help="also write one self-contained page")
    add("--csv", type=Path, metavar="DIR", help="also write the tables as CSV")
    add("--parquet", type=Path, metavar="DIR", help="also write the tables as Parquet")
    add("--since", type=_day, metavar="DAY", help="the first local day to count")
    add("--until", type=_day, metavar="DAY", help="the last local day to count")
    add("--by", choices=SLICES, help="add a table of the headline metric by this slice")
    add("--compare", type=Path, metavar="DIR", help="set another run beside this one")
    add("--events", type=Path, metavar="FILE", help="score the alerts against a list of known events")
    add("--timezone", metavar="ZONE", help="of that list's times, if they state none")
    gate = "[TASK[.FIGURE]=]LIMIT"
    under = "exit with 1 if a figure is lower; by default each task's improvement on its best baseline"
    add("--fail-under", action="append", default=[], metavar=gate, help=under)
    add("--fail-over", action="append", default=[], metavar=gate, help="exit with 1 if a figure is higher")
    add_config_option(parser)


def main(args: argparse.Namespace) -> int:
    config, outputs = configure_reader(args.folder, args)
    gates = [parse_gate(text, is_floor=True) for text in args.fail_under]
    gates += [parse_gate(text, is_floor=False) for text in args.fail_over]
    report, events_text = _report(outputs, args), ""
    if args.compare:
        report["comparison"] = compare(report, _report(args.compare, args), str(args.compare))
    if args.events:
        from ridecast.known_events import describe_events, score_events

        alerts = chain(read_records(outputs, "alerts"), read_records(outputs, "baseline_alerts"))
        report["known_events"] = score_events(alerts, args.events, config.timezone)
        events_text = describe_events(report["known_events"])
    _write_files(report, outputs, events_text, args)
    if args.json:
        print(orjson.dumps(report, option=orjson.OPT_INDENT_2).decode())
    else:
        print(render(report, args.by), *[events_text] * bool(events_text), sep="\n\n")
    failed = [failure for gate in gates for failure in failures(report, gate)]
    for failure in failed:
        log.error(failure)
    return GATE_FAILED_STATUS if failed else 0


def _report(outputs: Outputs, args: argparse.Namespace) -> Report:
    return summarise(add_up(read_records(outputs, "scores"), args.since or "", args.until or ""))


def _write_files(report: Report, outputs: Outputs, events_text: str, args: argparse.Namespace) -> None:
    if args.html:
        from ridecast.report.page import write_page

        # A page gets forwarded, so it names the folder without the path to it.
        source = (
            f"Run {outputs.resolve().name}"
            if isinstance(outputs, Path)
            else f"Topic {outputs.topic('scores')}"
        )
        write_page(args.html, report, source, events_text)
    for form in ("csv", "parquet"):
        if folder := getattr(args, form):
            from ridecast.report.frames import export

            export(report, folder, form)
