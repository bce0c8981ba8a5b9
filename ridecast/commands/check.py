"""Say how each input will be read, whether it makes sense, what is rejected and which flows it feeds."""

import argparse
import json
import shlex
import sys
from dataclasses import asdict, replace
from pathlib import Path

from ridecast.checking.findings import Findings
from ridecast.checking.inspection import Inspection, network_findings
from ridecast.checking.mapping import config_text, refuse_replacing
from ridecast.checking.text import lines
from ridecast.commands.options import add_reading_options, configure
from ridecast.config import Config
from ridecast.config_file import load_config
from ridecast.text import printable
from state.errors import RidecastError

REFUSED_STATUS = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="*", type=Path, metavar="INPUT", help="files or folders, or a GTFS feed")
    add_reading_options(parser)
    add(
        "--write-config",
        nargs="?",
        type=Path,
        const=Path("city.yaml"),
        metavar="FILE",
        help="save the guessed mapping, the time zone and the network (default: city.yaml)",
    )
    add("--json", action="store_true", help="print the findings as JSON")


def main(args: argparse.Namespace) -> int:
    config, closing = configure(args), ""
    if args.write_config:
        refuse_replacing(args.write_config)
    paths = tuple(args.inputs) or config.run.inputs
    if paths and args.write_config:
        findings, closing = _write_config(config, paths, args)
    elif paths:
        findings = Inspection(config, paths).findings()
    elif config.network:
        findings = [network_findings(config.network)]
    else:
        raise RidecastError("give the files to check, or a GTFS feed")
    if args.json:
        print(json.dumps([asdict(found) for found in findings], indent=2))
    else:
        print("\n\n".join("\n".join(map(printable, lines(found))) for found in findings))
    if closing:
        print(
            "", *map(printable, closing.split("\n")), sep="\n", file=sys.stderr if args.json else sys.stdout
        )
    return REFUSED_STATUS if any(found.error for found in findings) else 0


def _write_config(
    config: Config, paths: tuple[Path, ...], args: argparse.Namespace
) -> tuple[list[Findings], str]:
    """The findings are those of the guessed mapping. It is saved only if every input can be read with it."""
    inspection, target = Inspection(config, paths, wants_guessed=True), args.write_config
    if not config.network and len(inspection.networks) == 1:
        config = replace(config, network=inspection.networks[0])
        inspection = Inspection(config, paths, wants_guessed=True)
    text = config_text(config, args.config, inspection.proposals(), target.parent)
    refuse_replacing(target, text)
    findings = inspection.mapped().findings(suggests=False)
    if any(found.error for found in findings):
        return (
            inspection.findings(),
            f"Did not write {target}, as the guesses do not make every input readable.",
        )
    target.write_text(text, encoding="utf-8")
    load_config(target)
    inputs = [str(path) for path in paths if path not in inspection.networks]
    zone = [] if inspection.reading.timezone else ["--timezone", "ZONE"]
    command = shlex.join(["ridecast", "run", *inputs, "--config", str(target), *zone])
    doubts = " Settle the doubts above first." * any(found.doubts for found in findings)
    return findings, f"Wrote {target}:\n{text}\nRead it over.{doubts} Then: {command}"
