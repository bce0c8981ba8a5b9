"""Simulate a last-mile fleet over a run's real alightings and its predictions, and size it."""

import argparse
import heapq
import re
import secrets
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

import orjson

from connectors.inputs import open_inputs
from connectors.reading import keyed_hasher
from replay.dispatch.demand import Demand, busiest_stops, gather_demand, inferred_taps
from replay.dispatch.fleet import LONGEST_LULL_S, Outcome
from replay.dispatch.plot import plot_study
from replay.dispatch.study import PROACTIVE, REACTIVE, STAND_BY, STRATEGIES, Service, Study
from ridecast.commands.options import add_reading_options, bounded, configure, local_day
from ridecast.outputs import read_records
from ridecast.run_note import with_note
from ridecast.text import printable, table
from state.calendar import HOUR_S, Calendar
from state.errors import RidecastError
from state.events import Tap

_MAX_SIZES = 50
_PLOT_SUFFIXES = (".png", ".svg", ".pdf")
_MEASURES = {"mean": "mean_wait_s", "p95": "p95_wait_s"}


def _stop_ids(text: str) -> list[str]:
    return list(dict.fromkeys(part.strip() for part in text.split(",")))


def _sizes(text: str) -> list[int]:
    if text.count(",") >= _MAX_SIZES:
        raise argparse.ArgumentTypeError(f"give at most {_MAX_SIZES} sizes")
    return sorted({bounded(int, 1, 100_000)(part) for part in text.split(",")})


def _hours(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d\d?)-(\d\d?)", text)
    if not match or int(match[1]) > 23 or int(match[2]) > 24 or int(match[1]) == int(match[2]):
        raise argparse.ArgumentTypeError(f"{text!r} is not a span of hours such as 17-19")
    return int(match[1]), int(match[2])


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", type=Path, metavar="INPUT", help="the taps or rides that the run read")
    add("--out", type=Path, required=True, metavar="DIR", help="the run's output folder")
    add_reading_options(parser)
    add("--plot", type=Path, metavar="FILE", help="PNG, SVG or PDF (default: DIR/dispatch.png)")
    add("--json", action="store_true", help="print the figures as JSON")

    riders = parser.add_argument_group("riders")
    add = riders.add_mutually_exclusive_group().add_argument
    add("--stops", type=_stop_ids, metavar="ID,...", help="the stops to serve")
    add("--busiest", type=bounded(int, 1, 200), default=8, metavar="N", help="or the N busiest (default: 8)")
    riders.add_argument("--since", type=local_day, metavar="DATE", help="skip the days before")
    riders.add_argument("--hours", type=_hours, default=(0, 24), metavar="FROM-TO", help="such as 17-19")

    add = parser.add_argument_group("fleet").add_argument
    minutes = bounded(float, 0, 120)
    add("--fleet", type=_sizes, metavar="N,...", help="sizes to try (default: from too few to plenty)")
    add("--capacity", type=bounded(int, 1, 100), default=1, metavar="N", help="seats (default: 1)")
    travel = bounded(float, 0.1, LONGEST_LULL_S / 60)
    add("--travel-min", type=travel, default=2.0, metavar="M", help="the length of any drive (default: 2)")
    add("--look-ahead-min", type=minutes, metavar="M", help="act this early (default: two drives)")
    add(
        "--expiry-min",
        type=minutes,
        default=4.0,
        metavar="M",
        help="give up on a rider this late (default: 4)",
    )
    add(
        "--wait-s",
        type=bounded(float, 0, 86_400),
        default=30.0,
        metavar="S",
        help="the wait to meet (default: 30)",
    )
    add("--wait-measure", choices=list(_MEASURES), default="mean", help="which wait (default: mean)")


def main(args: argparse.Namespace) -> int:
    plot = args.plot or args.out / "dispatch.png"
    if plot.suffix.lower() not in _PLOT_SUFFIXES or (args.plot and not plot.parent.is_dir()):
        raise RidecastError(f"--plot {plot}: give a .png, .svg or .pdf file in a folder that exists")
    stop_ids, demand, share_inferred = _read_demand(args)
    look_ahead_min = 2 * args.travel_min if args.look_ahead_min is None else args.look_ahead_min
    service = Service(args.capacity, 60 * args.travel_min, 60 * look_ahead_min, 60 * args.expiry_min)
    study, measure = Study(demand, service), _MEASURES[args.wait_measure]
    sizes = args.fleet or study.usual_sizes()
    outcomes = {name: [study.outcome(name, size) for size in sizes] for name in STRATEGIES}
    smallest = {name: study.smallest_fleet(name, sizes, measure, args.wait_s) for name in STRATEGIES}
    wait_cut = 1 - outcomes[PROACTIVE][-1].mean_wait_s / outcomes[REACTIVE][-1].mean_wait_s
    riders = sum(alighting.riders for alighting in demand.alightings)
    title = (
        f"Simulated fleet for {_counted(riders, 'rider')} at {_counted(len(stop_ids), 'stop')}: "
        f"{args.travel_min:g}-minute drives, {_counted(args.capacity, 'seat')}"
    )
    if share_inferred is not None:
        title += f". Alightings are inferred, for {share_inferred:.0%} of rides"
    plot_study(plot, title, outcomes, service.travel_s, (measure, args.wait_s))
    if args.json:
        figures = {
            "stop_ids": stop_ids,
            "riders": riders,
            "share_inferred": share_inferred,
            **asdict(service),
            "outcomes": {name: [outcome._asdict() for outcome in found] for name, found in outcomes.items()},
            "wait_cut": wait_cut,
            "target": {measure: args.wait_s},
            "smallest_fleet": smallest,
        }
        print(orjson.dumps(figures, option=orjson.OPT_INDENT_2).decode())
        return 0
    print(f"{title}\nStops: {printable(', '.join(stop_ids))}\n\n{_table(outcomes)}\n")
    change = f"{abs(wait_cut):.0%} {'shorter' if wait_cut >= 0 else 'longer'}"
    print(f"With {_counted(sizes[-1], 'vehicle')}, the mean proactive wait is {change} than the reactive.")
    print(_beside_stand_by(smallest[PROACTIVE], smallest[STAND_BY], sizes[-1]), end="\n\n")
    print(f"Smallest fleet with a {args.wait_measure} wait of at most {args.wait_s:g} s:")
    for name, size in smallest.items():
        print(f"  {name:<10} {size or f'none up to {sizes[-1]:,}'}")
    print(f"Plot: {plot}")
    return 0


def _read_demand(args: argparse.Namespace) -> tuple[list[str], Demand, float | None]:
    """The stops and their demand. Without tap-offs, also the share of rides whose inferred ends stand in."""
    records = read_records(args.out, "alightings")
    config = with_note(configure(args), args.out)
    # Hashes only pair a tap-off with its tap-on, so the key need not be the run's.
    reading = config.reading(config.load_context(), keyed_hasher(secrets.token_bytes(16)))
    inputs = [source for source in open_inputs(args.inputs, reading) if "taps" in source.kinds]
    if not inputs:
        raise RidecastError("the input has no taps or rides; give the files that the run read")
    if not reading.timezone and (args.since or args.hours != (0, 24)):
        raise RidecastError("--since and --hours are local, so they need --timezone or a GTFS --network")
    calendar = Calendar(reading.timezone or "UTC")

    inferred: list[Tap] = []

    def bus_taps() -> Iterator[Tap]:
        if inferred:
            return iter(inferred)
        streams = ((e for e, _, _ in s.rows() if isinstance(e, Tap) and e.mode == "bus") for s in inputs)
        return heapq.merge(*streams, key=lambda tap: tap.time)

    def is_served(at: float) -> bool:
        (day, second), (opens, closes) = calendar.local(at), args.hours
        is_open = (second / HOUR_S - opens) % 24 < ((closes - opens) % 24 or 24)
        return bool(is_open and calendar.date_text(day) >= (args.since or ""))

    share_inferred = None
    if not any(tap.is_exit for tap in bus_taps()):
        boardings = sum(1 for _ in bus_taps())
        inferred += inferred_taps(read_records(args.out, "observed"))
        if inferred:
            rides = {tap.transaction_id for tap in inferred}
            records = (record for record in records if record.get("transaction_id") in rides)
            share_inferred = len(rides) / boardings
    stop_ids = args.stops or busiest_stops((tap for tap in bus_taps() if is_served(tap.time)), args.busiest)
    demand = gather_demand(bus_taps(), records, set(stop_ids))
    if unused := sorted(set(stop_ids) - {alighting.stop_id for alighting in demand.alightings}):
        raise RidecastError(f"--stops: nobody taps off a bus at {', '.join(map(repr, unused))} in the input")
    demand = demand.during(is_served)
    if not demand.alightings:
        raise RidecastError("the input has no bus tap-offs in the chosen days and hours, nor inferred ones")
    first, last = demand.alightings[0].time - HOUR_S, demand.alightings[-1].time + HOUR_S
    if not any(first <= forecast.due_at <= last for forecast in demand.forecasts):
        raise RidecastError(
            f"{args.out} predicts no alighting at these stops and times; run the riders flow on this input"
        )
    return stop_ids, demand, share_inferred


def _beside_stand_by(proactive: int | None, stand_by: int | None, largest: int) -> str:
    """Parking at the stop also beats reactive, so this is what the predictions themselves are worth."""
    needs = [f"{size:,}" if size else f"more than {largest:,}" for size in (stand_by, proactive)]
    if not proactive and not stand_by:
        worth = "try a larger --fleet to compare them"
    elif proactive == stand_by:
        worth = "the predictions save no vehicles"
    else:
        gap = (stand_by or largest + 1) - (proactive or largest + 1)
        amount = "at least " * (not proactive or not stand_by) + _counted(abs(gap), "vehicle")
        worth = f"the predictions {'save' if gap > 0 else 'cost'} {amount}"
    return f"Stand-by, with no predictions, needs a fleet of {needs[0]} and proactive {needs[1]}: {worth}."


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _table(outcomes: dict[str, list[Outcome]]) -> str:
    rows = [["Vehicles", "Strategy", "Mean wait s", "p95 wait s", "Utilisation", "Empty trips", "Wasted"]]
    for same_size in zip(*outcomes.values(), strict=True):
        for name, found in zip(outcomes, same_size, strict=True):
            size = f"{found.vehicles:,}" if name == REACTIVE else ""
            waits = f"{found.mean_wait_s:,.1f}", f"{found.p95_wait_s:,.0f}"
            trips = f"{found.empty_trips:,}", f"{found.wasted_trips:,}"
            rows.append([size, name, *waits, f"{found.utilisation:.1%}", *trips])
    return table(rows, text_columns=2)
