"""Show how accurate a run was, beside its baselines, or with --service how the buses ran."""

import argparse
import sys
from itertools import chain
from pathlib import Path

import orjson

from ridecast.commands.options import (
    add_brokers_option,
    add_config_option,
    add_folder_options,
    bounded,
    configure_reader,
    local_day,
)
from ridecast.logs import log
from ridecast.outputs import Outputs, read_records
from ridecast.report.compare import compare
from ridecast.report.gates import failures, parse_gate, require_names, require_task
from ridecast.report.label import read_label
from ridecast.report.summary import Report, summarise
from ridecast.report.terminal import render
from ridecast.report.totals import SLICES, add_up
from ridecast.report.wording import nothing_sentence
from ridecast.text import printable
from state.errors import RidecastError

GATE_FAILED_STATUS = 1
_ACCURACY_OPTIONS = ("task", "by", "compare", "events", "fail_under", "fail_over")
_SERVICE_OPTIONS = ("route", "early", "late", "fewest_rides", "tides")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_folder_options(parser)
    add_brokers_option(parser)
    add("--task", action="append", default=[], metavar="NAME", help="only this task; may be repeated")
    add("--json", action="store_true", help="print JSON")
    add("--html", type=Path, metavar="FILE", help="write one self-contained page, and print a summary")
    add("--csv", type=Path, metavar="DIR", help="also write the tables as CSV")
    add("--parquet", type=Path, metavar="DIR", help="also write the tables as Parquet")
    add("--since", type=local_day, metavar="DAY", help="the first local day to count")
    add("--until", type=local_day, metavar="DAY", help="the last local day to count")
    add("--by", choices=SLICES, help="add a table of the headline metric by this slice")
    add("--compare", type=Path, metavar="DIR", help="set another run beside this one")
    add("--events", type=Path, metavar="FILE", help="score the alerts against a list of known events")
    add("--timezone", metavar="ZONE", help="of that list's times, if they state none")
    gate = "[TASK[.FIGURE]=]LIMIT"
    under = "exit with 1 if a figure is lower; by default each task's improvement on its best baseline"
    add("--fail-under", action="append", default=[], metavar=gate, help=under)
    add("--fail-over", action="append", default=[], metavar=gate, help="exit with 1 if a figure is higher")
    add_config_option(parser)
    add = parser.add_argument_group("the service report").add_argument
    add("--service", action="store_true", help="punctuality, headways, running times, loads and journeys")
    add("--route", action="append", default=[], metavar="ID", help="only this route; may be repeated")
    add("--network", type=Path, metavar="PATH", help="the GTFS, if the folder does not know it")
    add("--early", type=bounded(float, 0), metavar="SECONDS", help="the most that is on time; default 60")
    add("--late", type=bounded(float, 0), metavar="SECONDS", help="the most that is on time; default 300")
    add("--fewest-rides", type=bounded(int, 1), metavar="N", help="suppress rarer journeys; default 10")
    add("--tides", type=Path, metavar="DIR", help="also write the stop visits as TIDES tables")


def main(args: argparse.Namespace) -> int:
    _refuse_the_other_reports_options(args)
    config, outputs = configure_reader(args, uses_network=args.service)
    if args.service:
        from ridecast.service.command import report_service

        return report_service(args, config, outputs, _source(outputs))
    gates = [parse_gate(text, is_floor=True) for text in args.fail_under]
    gates += [parse_gate(text, is_floor=False) for text in args.fail_over]
    whole = _report(outputs, args)
    for name in args.task:
        require_task(whole, name)
    for gate in gates:
        require_names(whole, gate)
    report, events_text = _chosen(whole, args.task), ""
    _warn_of_gaps(report, args)
    if args.compare:
        other = _chosen(_report(args.compare, args), args.task)
        report["comparison"] = compare(report, other, str(args.compare))
    if args.events:
        from ridecast.known_events import describe_events, score_events

        alerts = chain(read_records(outputs, "alerts"), read_records(outputs, "baseline_alerts"))
        report["known_events"] = score_events(alerts, args.events, config.timezone)
        events_text = describe_events(report["known_events"])
    written = _write_files(report, outputs, events_text, args)
    if args.json:
        print(orjson.dumps(report, option=orjson.OPT_INDENT_2).decode())
    else:
        text = render(report, args.by, is_brief=bool(args.html and not args.by))
        print(text, *[events_text] * bool(events_text), sep="\n\n", end="\n\n" if written else "\n")
    for what in written:
        print(printable(f"Wrote {what}"), file=sys.stderr if args.json else sys.stdout)
    failed = [failure for gate in gates for failure in failures(whole if gate.task else report, gate)]
    for failure in failed:
        log.error(failure)
    return GATE_FAILED_STATUS if failed else 0


def _refuse_the_other_reports_options(args: argparse.Namespace) -> None:
    for name in _ACCURACY_OPTIONS if args.service else _SERVICE_OPTIONS:
        if getattr(args, name) not in (None, []):
            remedy = "does not go with" if args.service else "needs"
            raise RidecastError(f"--{name.replace('_', '-')} {remedy} --service")


def _source(outputs: Outputs) -> str:
    """A page gets forwarded, so it names the folder without the path to it."""
    return (
        f"Run {outputs.resolve().name}" if isinstance(outputs, Path) else f"Topic {outputs.topic('scores')}"
    )


def _report(outputs: Outputs, args: argparse.Namespace) -> Report:
    totals = add_up(read_records(outputs, "scores"), args.since or "", args.until or "")
    return summarise(totals, read_label(outputs) if isinstance(outputs, Path) else "")


def _chosen(report: Report, names: list[str]) -> Report:
    return report | {
        "tasks": {name: task for name, task in report["tasks"].items() if name in names or not names}
    }


def _warn_of_gaps(report: Report, args: argparse.Namespace) -> None:
    if args.since and args.until and args.since > args.until:
        log.warning(f"--since {args.since} is after --until {args.until}")
    if args.json and not report["tasks"]:
        log.warning(nothing_sentence(report))
    elif report["tasks"] and (missing := [name for name in args.task if name not in report["tasks"]]):
        log.warning(f"there are no scores for {', '.join(missing)}")


def _write_files(report: Report, outputs: Outputs, events_text: str, args: argparse.Namespace) -> list[str]:
    written = []
    if args.html:
        from ridecast.report.page import write_page

        write_page(args.html, report, _source(outputs), events_text)
        written.append(f"the full report to {args.html}")
    for form in ("csv", "parquet"):
        if folder := getattr(args, form):
            from ridecast.report.frames import export, report_frames

            export(report_frames(report), folder, form)
            written.append(f"the tables to {folder / f'*.{form}'}")
    return written
