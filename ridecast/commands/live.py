"""Poll GTFS-Realtime feeds, predict, and serve the page, the API and the feeds. It needs no broker."""

import argparse
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from connectors.days.writer import refuse_other_records
from connectors.progress import Progress
from ridecast.commands.options import (
    add_brokers_option,
    add_reading_options,
    add_serving_options,
    bounded,
    configure,
    given,
)
from ridecast.commands.polling_options import (
    add_polling_options,
    catching_signals,
    make_pollers,
    require_a_success,
)
from ridecast.config import Config
from ridecast.live.service import LiveService
from ridecast.logs import start_logging
from ridecast.running.console import exit_with_fault, print_summary, showing_progress
from ridecast.running.monitor import monitoring
from ridecast.running.output_folder import DEFAULT_OUT
from ridecast.web.server import listen, serving_beside
from ridecast.web.tiles import parse_tiles
from state.context import FLOW_NAMES
from state.errors import RidecastError

DEFAULT_KEEP_DAYS = 7
# Riders wait on this feed, so a failed one is tried again within this many polls' time.
_MOST_POLLS_MISSED = 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, days = parser.add_argument, bounded(int, 1, 36_500)
    add_polling_options(parser)
    add_reading_options(parser)
    add("--out", type=Path, metavar="DIR", help="the records, in a folder for each day (default: out)")
    add("--state", type=Path, metavar="DIR", help="what is learned (default: state, in the output folder)")
    add("--archive", type=Path, metavar="DIR", help="every poll (default: archive, in the output folder)")
    add("--keep-days", type=days, metavar="N", help=f"days of records to keep (default: {DEFAULT_KEEP_DAYS})")
    add("--archive-days", type=days, metavar="N", help="days of polls to keep (default: 30)")
    add_serving_options(parser)
    add_brokers_option(parser)
    add("--processes", type=bounded(int, 1, 32), metavar="N", help="processes on this machine, one a core")
    add("--metrics-port", type=bounded(int, 1, 65535), metavar="PORT", help="serve /metrics and /health")
    add("--logs", choices=["text", "json"], help="the format of log lines")


def main(args: argparse.Namespace) -> int:
    config, tiles = _configured(args), parse_tiles(args.tiles, args.tiles_credit)
    assert config.run.out
    start_logging(config.monitor.logs)
    pollers = make_pollers(args, _MOST_POLLS_MISSED * args.every)
    refuse_other_records(config.run.out)
    progress = Progress(abort=exit_with_fault)
    with ExitStack() as stack:
        listener = stack.enter_context(listen(args.host, args.port))
        stop = stack.enter_context(catching_signals())
        service = stack.enter_context(closing(LiveService(config, pollers, args.polls, progress, stop)))
        stack.enter_context(
            serving_beside(listener, args.host, config.run.out, service.context, service.has_started, tiles)
        )
        stack.enter_context(showing_progress(progress, config))
        if config.monitor.port:
            stack.enter_context(monitoring(progress, config.monitor))
        service.run()
    print_summary(progress, replace(config, flows=FLOW_NAMES))
    if service.polls.is_complete:
        require_a_success(service.polls)
    return 0


def _configured(args: argparse.Namespace) -> Config:
    config = configure(args)
    if config.run.format != "jsonl":
        raise RidecastError("`live` serves from JSON Lines; for Parquet, `run --format parquet` its archive")
    run = replace(config.run, inputs=(), **given(args, "out", "state", "keep_days", "processes"))
    out = run.out or DEFAULT_OUT
    run = replace(
        run, out=out, state=run.state or out / "state", keep_days=run.keep_days or DEFAULT_KEEP_DAYS
    )
    live = replace(config.live, **given(args, "archive", "archive_days"))
    monitor = replace(config.monitor, port=args.metrics_port or config.monitor.port, **given(args, "logs"))
    return replace(
        config, run=run, live=replace(live, archive=live.archive or out / "archive"), monitor=monitor
    )
