"""Simulate a small city, run every flow on it, and print the report."""

import argparse
import os
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

from replay.city import DEMO, write_city
from ridecast.commands.options import add_folder_options, bounded, given_folder
from ridecast.commands.run import run_and_summarise
from ridecast.config import Config, RunSettings
from ridecast.outputs import read_records
from ridecast.report.label import write_label
from ridecast.report.page import write_page
from ridecast.report.summary import summarise
from ridecast.report.terminal import render_verdicts
from ridecast.report.totals import add_up
from ridecast.text import printable
from state.calendar import HOUR_S
from state.vehicles.settings import CrowdingSettings

_LABEL = "Simulated data, which shows that the code works and not how it would do in a real city"
_MOST_PROCESSES = 2
# The page opens on the last day, as the evening peak builds.
_REPLAY_FROM_S = 17 * HOUR_S


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_folder_options(parser, "where to write (default: demo)")
    add("--days", type=bounded(int, 1, 60), default=DEMO.days, metavar="N", help=f"default: {DEMO.days}")
    add("--serve", action="store_true", help="then replay the last evening on the live page")
    add("--port", type=bounded(int, 1, 65535), default=8000, help="of the page (default: 8000)")
    add(
        "--speed",
        type=bounded(float, 0.001),
        default=20.0,
        metavar="FACTOR",
        help="of the replay (default: 20)",
    )


def main(args: argparse.Namespace) -> int:
    out = given_folder(args) or Path("demo")
    city = out / "city"
    print(printable(f"Simulating {args.days} days of buses, riders, taxis and a metro in {city}"), flush=True)
    # Positions outnumber stop visits several times over, so only the day that the page replays has them.
    write_city(replace(DEMO, days=args.days, position_days=1), city)
    room = CrowdingSettings(seats=DEMO.bus_capacity // 2, capacity=DEMO.bus_capacity)
    run = RunSettings(inputs=(city,), out=out, processes=min(os.cpu_count() or 1, _MOST_PROCESSES))
    config = Config(network=city / "gtfs", crowding=room, run=run)
    run_and_summarise(config)
    write_label(out, _LABEL)
    report = summarise(add_up(read_records(out, "scores")), _LABEL)
    write_page(out / "report.html", report, "The demo")
    print(f"\n{_LABEL}.\n\n{render_verdicts(report)}\n")
    print(printable(f"Charts: {out / 'report.html'}"))
    print(printable(f"Every model: ridecast report {out}"))
    if not args.serve:
        print("The live page: ridecast demo --serve")
        return 0
    from ridecast.web.feeding import Replay
    from ridecast.web.server import serve

    context = config.load_context()
    last_day = DEMO.first_date + timedelta(days=args.days - 1)
    start = context.calendar.service_origin(last_day.isoformat()) + _REPLAY_FROM_S
    serve(out, context, "127.0.0.1", args.port, Replay(start, args.speed))
    return 0
