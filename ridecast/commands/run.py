"""Run flows on files or on Kafka's input topics, and write their predictions and scores."""

import argparse
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

from connectors.progress import Progress
from ridecast.commands.options import add_brokers_option, add_reading_options, bounded, configure, given
from ridecast.config import Config
from ridecast.garbage import collecting_seldom
from ridecast.logs import start_logging
from ridecast.running.assembly import prepare_ends
from ridecast.running.console import exit_with_fault, print_summary, showing_progress, stopping_on_signals
from ridecast.running.engine import run_dataflow
from ridecast.running.links import LostPeerError
from ridecast.running.timetables import following_timetable, with_archived_timetables
from state.context import FLOW_NAMES
from state.errors import RidecastError


def _listed(text: str) -> tuple[str, ...]:
    return tuple(part.strip() for part in text.replace(";", ",").split(",") if part.strip()) or ("",)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="*", type=Path, metavar="INPUT", help="files or folders; none means Kafka")
    add(
        "--out",
        type=Path,
        metavar="DIR",
        help="write files here (default: Kafka with --brokers, or else out)",
    )
    add("--format", choices=["jsonl", "parquet"], help="of those files (default: jsonl)")
    add("--topics", type=_listed, help="write only these, besides scores and rejected (default: all)")
    add_reading_options(parser)
    add("--flows", type=_listed, help=f"any of {','.join(FLOW_NAMES)} (default: all that the input can feed)")
    add("--state", type=Path, metavar="DIR", help="keep what is learned here, and resume from it")
    add("--keep-days", type=bounded(int, 1, 36_500), metavar="N", help="write a folder a day, and keep N")
    add_brokers_option(parser)
    add("--until-end", action="store_true", help="stop at the input topics' present ends")
    add("--workers", type=bounded(int, 1, 32), metavar="N", help="threads in each process")
    add("--processes", type=bounded(int, 1, 32), metavar="N", help="processes on this machine, one a core")
    add("--batch-size", type=bounded(int, 1, 100_000), metavar="N", help="rows read at a time")
    add("--metrics-port", dest="port", type=bounded(int, 1, 65535), help="serve /metrics and /health")
    add("--logs", choices=["text", "json"], help="the format of log lines")
    add("--addresses", type=_listed, default=(), metavar="HOST:PORT,...", help="every process of a cluster")
    add("--process-id", type=bounded(int, 0), default=0, metavar="N", help="this one's place in --addresses")


def main(args: argparse.Namespace) -> int:
    config = configure(args)
    args.inputs = tuple(args.inputs)
    run = replace(
        config.run,
        **given(
            args,
            "inputs",
            "out",
            "format",
            "state",
            "keep_days",
            "until_end",
            "workers",
            "processes",
            "batch_size",
        ),
    )
    config = replace(config, run=run, monitor=replace(config.monitor, **given(args, "port", "logs")))
    config = replace(config, topics=args.topics).checked() if args.topics else config
    _check_cluster(args.addresses, args.process_id, run.processes)
    start_logging(config.monitor.logs)
    try:
        run_and_summarise(config, args.addresses, args.process_id)
    except LostPeerError as fault:
        # The engine's threads live on, and Python's own exit can abort on them.
        exit_with_fault(fault)
    return 0


def run_and_summarise(config: Config, addresses: tuple[str, ...] = (), process_id: int = 0) -> None:
    config, progress, following = with_archived_timetables(config), Progress(), None
    with collecting_seldom(), ExitStack() as stack:
        if process_id == 0:
            config, following = stack.enter_context(following_timetable(config, is_cluster=bool(addresses)))
        context = config.load_context()
        stack.enter_context(stopping_on_signals(progress))
        if process_id == 0:
            stack.enter_context(showing_progress(progress, config))
            if config.monitor.port:
                from ridecast.running.monitor import monitoring

                stack.enter_context(monitoring(progress, config.monitor))
        run_dataflow(
            config, context, progress, addresses, process_id, partial(prepare_ends, following=following)
        )
    if process_id == 0:
        print_summary(progress, config)


def _check_cluster(addresses: tuple[str, ...], process_id: int, processes: int) -> None:
    for address in addresses:
        host, _, port = address.rpartition(":")
        if not (host and port.isdecimal() and 0 < int(port) < 2**16):
            raise RidecastError(f"--addresses: {address!r} is not HOST:PORT")
    if process_id >= max(len(addresses), 1):
        raise RidecastError(f"--process-id {process_id} needs at least {process_id + 1} --addresses")
    if addresses and processes > 1:
        raise RidecastError("give --processes for one machine or --addresses for a cluster, not both")
