"""Say how each input will be read, its span and gaps, what would be rejected and which flows it feeds."""

import argparse
import json
import secrets
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path

from connectors.inputs import FoundTable, Joiner, find_inputs, sort_out, warn_of_idle_mappings
from connectors.reading import Input, Reading, keyed_hasher
from connectors.rows.kinds import TRIPS_PERFORMED
from connectors.rows.layout import UnknownTableError
from ridecast.checking import Findings, examine
from ridecast.commands.options import add_reading_options, configure
from ridecast.running.assembly import flows_fed_by
from ridecast.running.timetables import with_archived_timetables
from ridecast.running.timezone import with_input_timezone
from ridecast.text import printable
from state.context import FLOW_NAMES, Context
from state.errors import RidecastError

REFUSED_STATUS = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", type=Path, metavar="INPUT", help="files or folders")
    add_reading_options(parser)
    parser.add_argument("--json", action="store_true", help="print the findings as JSON")


def main(args: argparse.Namespace) -> int:
    config = configure(args)
    config = replace(config, flows=FLOW_NAMES, run=replace(config.run, inputs=tuple(args.inputs)))
    config = with_archived_timetables(config)
    config, context = with_input_timezone(config, config.load_context())
    reading = config.reading(context, keyed_hasher(secrets.token_bytes(16)))
    findings = list(_check_all(args.inputs, reading, context))
    if args.json:
        print(json.dumps([asdict(found) for found in findings], indent=2))
    else:
        print("\n\n".join("\n".join(map(printable, _lines(found))) for found in findings))
    return REFUSED_STATUS if any(found.error for found in findings) else 0


def _check_all(paths: list[Path], reading: Reading, context: Context) -> Iterator[Findings]:
    """A refusal of one input does not hide what the others hold."""
    items: list[FoundTable | Input] = []
    for path in dict.fromkeys(paths):
        try:
            items += find_inputs(path, reading)
        except RidecastError as error:
            stub = error.stub if isinstance(error, UnknownTableError) else ""
            yield Findings(str(path), format="", error=str(error), suggested_config=stub)
    tables, snapshots = sort_out(items)
    warn_of_idle_mappings(tables, reading)
    joiner, items = Joiner(tables), [*tables, *snapshots]
    for item in items:
        try:
            if isinstance(item, FoundTable) and item.kind is TRIPS_PERFORMED:
                yield Findings(item.table.name, item.kind.name, item.table.describe())
                continue
            source = joiner.open(item) if isinstance(item, FoundTable) else item
            found, traits = examine(source, context)
            found.flows = _flows(source, traits, context) if found.events else []
            if not reading.timezone:
                found.notes.append("without --timezone, a run counts days and hours in UTC")
            yield found
        except RidecastError as error:
            name = item.table.name if isinstance(item, FoundTable) else item.name
            yield Findings(name, format="", error=str(error))


def _flows(source: Input, traits: set[str], context: Context) -> list[str]:
    """The flows that take this kind of input, less those that need something it lacks."""
    gives_visits = "runs" in traits and context.settings.trajectories.enabled
    is_possible = {
        "metro": "metro" in traits,
        "riders": "bus" in traits,
        "arrivals": gives_visits or "taps" not in source.kinds,
        "crowding": "counts" in traits or gives_visits,
    }
    return [name for name in flows_fed_by(set(source.kinds), context) if is_possible.get(name, True)]


def _lines(found: Findings) -> Iterator[str]:
    yield found.name
    for label, texts in _facts(found).items():
        for number, text in enumerate(filter(None, texts)):
            yield f"  {'' if number else label:<10}{text}"
    if found.suggested_config:
        yield ""
        yield "# Guessed from the names. Correct it, save it as city.yaml and add --config city.yaml"
        yield from found.suggested_config.splitlines()


def _facts(found: Findings) -> dict[str, list[str]]:
    if found.error:
        return {"refused": [found.error.removeprefix(found.name).lstrip(":, ")]}
    if found.kind == TRIPS_PERFORMED.name:
        return {"kind": ["trips_performed, joined to the stop visits and taps"], "format": [found.format]}
    columns = (ours if ours == theirs else f"{ours} ({theirs})" for ours, theirs in found.columns.items())
    gaps = [f"{gap['length']}, from {gap['from']} to {gap['to']}" for gap in found.longest_gaps]
    if found.gap_count > len(gaps):
        gaps.append(f"and {found.gap_count - len(gaps):,} shorter ones")
    return {
        "kind": [found.kind],
        "format": [found.format],
        "columns": [", ".join(columns)],
        "unused": [", ".join(found.unused_columns)],
        "rows": [f"{found.rows:,}, giving {found.events:,} events; {found.rejected:,} rejected"],
        "rejected": [
            f"{r['rows']:,} like the one at {found.unit} {r['first_position']}: {r['reason']}"
            for r in found.rejections
        ],
        "span": [f"{found.first_time} to {found.last_time}" if found.events else "none"],
        "gaps": gaps or ["none"],
        "notes": found.notes,
        "flows": [", ".join(found.flows) or "none"],
    }
