"""Write the JSON Schemas of all input and output records, or print one."""

import argparse
import json
from pathlib import Path

from ridecast.schemas import all_schemas
from ridecast.text import suggestion
from state.errors import RidecastError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("record", nargs="?", help="print this one, such as taps or arrivals")
    choice.add_argument(
        "--out", type=Path, default=Path("schemas"), metavar="DIR", help="write all here (default: schemas)"
    )


def main(args: argparse.Namespace) -> int:
    texts = {name: json.dumps(schema, indent=2) + "\n" for name, schema in all_schemas().items()}
    if args.record:
        by_record = {name.partition("/")[2]: text for name, text in texts.items()}
        if args.record not in by_record:
            raise RidecastError(f"there is no record {args.record!r}{suggestion(args.record, by_record)}")
        print(by_record[args.record], end="")
        return 0
    for name, text in texts.items():
        path = args.out / f"{name}.schema.json"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
    print(f"Wrote {len(texts)} schemas to {args.out}")
    return 0
