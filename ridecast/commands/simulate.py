"""Write a seeded, simulated city: taps, stop visits, taxi pick-ups, GTFS and the truth."""

import argparse
from dataclasses import replace
from pathlib import Path

_CHOICES = ("days", "seed", "events", "door_counters", "missed_tap_offs", "trip_ids")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="the folder to write")
    add("--city", choices=["small", "demo", "tiny", "singapore"], default="small", help="default: small")
    add("--days", type=int, metavar="N", help="default: small 14, demo 8, tiny 2, singapore 1")
    add("--seed", type=int, metavar="N", help="the same seed gives the same bytes (default: 1)")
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


def main(args: argparse.Namespace) -> int:
    # Imported here so that other commands start without pandas and Arrow.
    from replay.city import PRESETS, write_city

    chosen = {name: value for name in _CHOICES if (value := getattr(args, name)) is not None}
    parameters = replace(PRESETS[args.city], **chosen)
    if args.scale is not None:
        parameters = parameters.scaled(args.scale)
    counts = write_city(parameters, args.out)
    print(f"Simulated {parameters.days} day(s) from {parameters.first_date} ({parameters.timezone}):")
    for name, rows in sorted(counts.items()):
        print(f"{rows:>12,}  {args.out / name}")
    print(f"{'network':>12}  {args.out / 'gtfs'}")
    return 0
