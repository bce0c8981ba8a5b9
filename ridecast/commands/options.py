"""Options that several commands share."""

import argparse
import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from ridecast.config import Config
from ridecast.config_file import load_config
from ridecast.outputs import Outputs
from state.errors import RidecastError


def add_config_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config", type=Path, metavar="FILE", help="a YAML configuration; options override it"
    )


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--timezone", metavar="ZONE", help="the city's time zone, such as Asia/Seoul")
    parser.add_argument("--network", type=Path, metavar="PATH", help="GTFS, a stops.txt, or a lines table")
    add_config_option(parser)


def add_brokers_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--brokers", metavar="HOST:PORT", help="Kafka brokers, separated by commas")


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
    return replace(config, kafka=kafka, **given(args, "timezone", "network", "flows")).checked()


def chosen_outputs(folder: Path | None, args: argparse.Namespace, config: Config) -> Outputs:
    """Where a run's records are: the folder given, or else the brokers."""
    if folder and getattr(args, "brokers", None):
        raise RidecastError("give an output folder or --brokers, not both")
    if folder or (config.run.out and not getattr(args, "brokers", None)):
        return folder or config.run.out or Path()
    if not config.kafka.brokers:
        raise RidecastError("say where the records are: an output folder, or --brokers HOST:PORT")
    return config.kafka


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
