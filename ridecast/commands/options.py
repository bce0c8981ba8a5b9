"""Options that several commands share."""

import argparse
import math
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from ridecast.config import Config
from ridecast.config_file import load_config
from ridecast.outputs import Outputs
from ridecast.report.days import iso_day
from ridecast.run_note import with_note
from ridecast.web.access import TOKEN_VARIABLE
from state.context import Context
from state.errors import RidecastError

_YEARS = range(1990, 2100)


def add_config_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config", type=Path, metavar="FILE", help="a YAML configuration; options override it"
    )


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--timezone", metavar="ZONE", help="the city's time zone, such as Asia/Seoul")
    parser.add_argument(
        "--network", type=_path_or_url, metavar="PATH|URL", help="GTFS, a stops.txt, or a lines table"
    )
    add_config_option(parser)


def _path_or_url(text: str) -> Path | str:
    return text if "://" in text else Path(text)


def add_serving_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--host", default="127.0.0.1", help=f"any but loopback needs {TOKEN_VARIABLE} (default: 127.0.0.1)")
    add("--port", type=bounded(int, 1, 65535), default=8000, help="default: 8000")
    add("--tiles", metavar="URL", help="a street map under the buses: a URL with {z}, {x} and {y}")
    add("--tiles-credit", metavar="TEXT", help="the credit that the tiles' provider asks for")


def add_brokers_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--brokers", metavar="HOST:PORT", help="Kafka brokers, separated by commas")


def add_folder_options(parser: argparse.ArgumentParser, meaning: str = "a run's output folder") -> None:
    """DIR, or --out DIR. Read it with `given_folder`."""
    parser.add_argument("folder", nargs="?", type=Path, metavar="DIR", help=meaning)
    parser.add_argument("--out", type=Path, metavar="DIR", help="the same as DIR")


def given_folder(args: argparse.Namespace) -> Path | None:
    if args.folder and args.out and args.folder != args.out:
        raise RidecastError(f"give one output folder, not both {args.folder} and --out {args.out}")
    folder: Path | None = args.folder or args.out
    return folder


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those of the named options that the user gave."""
    return {
        name: value for name in names if (value := getattr(args, name, None)) not in (None, False, (), [])
    }


def configure(args: argparse.Namespace) -> Config:
    """The configuration file, if any, under --timezone, --network, --flows and --brokers.

    Its `load_context()` loads the network, and `reading(context, hash_card)` prepares for readers.
    """
    config = load_config(args.config) if getattr(args, "config", None) else Config()
    kafka = replace(config.kafka, **given(args, "brokers"))
    if place := getattr(args, "network", None):
        path, url = (None, place) if isinstance(place, str) else (place, "")
        config = replace(config, network=path, timetable=replace(config.timetable, url=url))
    return replace(config, kafka=kafka, **given(args, "timezone", "flows")).checked()


def chosen_outputs(folder: Path | None, args: argparse.Namespace, config: Config) -> Outputs:
    """Where a run's records are: the folder given, or else the brokers."""
    if folder and getattr(args, "brokers", None):
        raise RidecastError("give an output folder or --brokers, not both")
    if folder or (config.run.out and not getattr(args, "brokers", None)):
        return folder or config.run.out or Path()
    if not config.kafka.brokers:
        raise RidecastError(
            "say where the records are: an output folder as DIR or --out DIR, or --brokers HOST:PORT"
        )
    return config.kafka


def configure_reader(args: argparse.Namespace, *, uses_network: bool = True) -> tuple[Config, Outputs]:
    """For a command that reads a run's records. A folder knows its run's time zone and network."""
    config = configure(args)
    outputs = chosen_outputs(given_folder(args), args, config)
    if isinstance(outputs, Path):
        config = with_note(config, outputs, uses_network=uses_network)
    return config, outputs


def require_brokers(config: Config) -> None:
    if not config.kafka.brokers:
        raise RidecastError("give --brokers HOST:PORT, or set kafka.brokers in the configuration")


def bounded(kind: type[int] | type[float], low: float, high: float = math.inf) -> Callable[[str], Any]:
    """An argparse type for a number within inclusive bounds."""

    def parse(text: str) -> float:
        try:
            if low <= (value := kind(text)) <= high:
                return value
        except ValueError:
            pass
        limits = f"from {low:g} to {high:g}" if math.isfinite(high) else f"of at least {low:g}"
        raise argparse.ArgumentTypeError(f"{text!r} is not a {'whole ' * (kind is int)}number {limits}")

    return parse


def local_day(text: str) -> str:
    """An argparse type."""
    try:
        return iso_day(text)
    except RidecastError as fault:
        raise argparse.ArgumentTypeError(str(fault)) from None


def parse_moment(text: str, context: Context, option: str = "--at") -> float:
    """The option's value: POSIX seconds, or a time with or without its zone."""
    try:
        if text.replace(".", "", 1).isdecimal():
            seconds = float(text)
        else:
            moment = datetime.fromisoformat(text)
            if moment.tzinfo is None and not (context.settings.timezone or context.network.timezone):
                raise RidecastError(
                    f"{option} {text} has no zone: add one such as -05:00, or give --timezone"
                )
            seconds = moment.replace(tzinfo=moment.tzinfo or context.calendar.zone).timestamp()
        if datetime.fromtimestamp(seconds, UTC).year in _YEARS:
            return seconds
    except (ValueError, OverflowError, OSError):
        pass
    raise RidecastError(f"{option} {text!r} is not POSIX seconds or a time such as 2026-02-16T14:00")
