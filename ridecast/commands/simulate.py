"""Write a seeded, simulated city: taps, stop visits, positions, taxi pick-ups, GTFS and the truth."""

import argparse
from dataclasses import replace
from pathlib import Path
from zoneinfo import available_timezones

from state.errors import RidecastError

_CITY_OPTIONS: tuple[str, ...] = ("events", "door_counters", "missed_tap_offs", "trip_ids")
_CITY_OPTIONS += ("transfers", "entry_only", "tap_place", "clock_offset_s", "cash_riders", "cash_taps")
_CITY_OPTIONS += ("position_days", "report_every_s")
_METRO_OPTIONS = ("network", "timezone", "sample")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="the folder to write")
    add("--days", type=int, metavar="N", help="default: small 14, demo 8, tiny 2, singapore 1")
    add("--seed", type=int, metavar="N", help="the same seed gives the same bytes (default: 1)")

    add = parser.add_argument_group("a made-up city").add_argument
    add("--city", choices=["small", "demo", "tiny", "singapore"], help="default: small")
    add("--scale", type=float, metavar="FACTOR", help="multiply the area, routes, people and taxis")
    add("--events", type=int, metavar="N", help="default: one every three days after the first week")
    add("--door-counters", type=float, metavar="SHARE", help="share of buses that count riders (default: 1)")
    add("--missed-tap-offs", type=float, metavar="SHARE", help="share of card rides (default: 0.03)")
    add(
        "--no-trip-ids",
        dest="trip_ids",
        action="store_const",
        const=False,
        help="leave the trip, direction and service date out of taps",
    )
    add("--transfers", type=float, metavar="SHARE", help="share of cards that change buses (default: 0)")
    add(
        "--position-days",
        type=int,
        metavar="N",
        help="the last N days have positions (default: 1, singapore 0)",
    )
    add("--report-every-s", type=int, metavar="S", help="between a bus's positions (default: 30)")

    add = parser.add_argument_group("its fare system").add_argument
    add("--entry-only", action="store_const", const=True, help="nobody taps off a bus or out of the metro")
    add("--tap-place", choices=["stop", "coordinates", "none"], help="what a bus tap gives (default: stop)")
    add("--clock-offset-s", type=float, metavar="S", help="fare boxes are up to this fast or slow")
    add("--cash-riders", type=float, metavar="SHARE", help="share of rides paid in cash (default: 0.03)")
    add("--no-cash-taps", dest="cash_taps", action="store_const", const=False, help="cash leaves no row")

    add = parser.add_argument_group("or a metro alone, with riders drawn from real counts").add_argument
    add(
        "--metro-counts",
        type=Path,
        metavar="FILE",
        help="a table of period_start, origin, destination, trips",
    )
    add("--network", type=Path, metavar="PATH", help="the metro's GTFS or lines table")
    add("--timezone", metavar="ZONE", help="of the counts (default: the network's)")
    add("--sample", type=float, metavar="SHARE", help="share of the counted trips to draw (default: 1)")


def main(args: argparse.Namespace) -> int:
    counts = _simulate_metro(args) if args.metro_counts else _simulate_city(args)
    for name, rows in sorted(counts.items()):
        print(f"{rows:>12,}  {args.out / name}")
    return 0


def _given(args: argparse.Namespace, *names: str) -> list[str]:
    return [name for name in names if getattr(args, name) is not None]


def _simulate_city(args: argparse.Namespace) -> dict[str, int]:
    # Imported here so that other commands start without pandas and Arrow.
    from replay.city import PRESETS, write_city

    if _given(args, *_METRO_OPTIONS):
        raise RidecastError("--network, --timezone and --sample go with --metro-counts.")
    chosen = {name: getattr(args, name) for name in _given(args, "days", "seed", *_CITY_OPTIONS)}
    chosen.setdefault("position_days", int(args.city != "singapore"))
    parameters = replace(PRESETS[args.city or "small"], **chosen)
    if args.scale is not None:
        parameters = parameters.scaled(args.scale)
    counts = write_city(parameters, args.out)
    days = f"{parameters.days} day{'s' * (parameters.days > 1)}"
    print(f"Simulated {days} from {parameters.first_date} in {parameters.timezone}, on {args.out / 'gtfs'}:")
    return counts


def _simulate_metro(args: argparse.Namespace) -> dict[str, int]:
    from connectors.network import load_network
    from replay.city import CityParameters
    from replay.city.files import write_metro
    from replay.metro.simulator import counted_metro
    from state.calendar import Calendar

    if _given(args, "city", "scale", *_CITY_OPTIONS):
        raise RidecastError(
            "--metro-counts makes a metro alone, so the options of a made-up city do not apply."
        )
    if args.network is None:
        raise RidecastError("--metro-counts needs --network, the metro's GTFS or lines table.")
    seed = CityParameters(**{name: getattr(args, name) for name in _given(args, "days", "seed")}).seed
    network = load_network(args.network)
    timezone = args.timezone or network.timezone
    if timezone not in available_timezones():
        raise RidecastError("--metro-counts needs --timezone, with a name such as Asia/Shanghai.")
    sample = 1.0 if args.sample is None else args.sample
    metro, dates = counted_metro(args.metro_counts, network, Calendar(timezone), sample, seed)
    counts = write_metro(metro, dates[: args.days], timezone, args.out)
    print(f"Simulated the trains and travel times of riders drawn from {args.metro_counts}:")
    return counts
