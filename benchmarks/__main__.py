"""Run benchmarks, and print their figures or write them into docs/benchmarks/."""

import argparse
import inspect
import os
import sys
import tempfile
from importlib import import_module
from pathlib import Path

from benchmarks.contents import PAGES
from benchmarks.pages import section_text, write_claims, write_section
from benchmarks.support import ONE_THREAD, Bench, MissingDataError


def main() -> int:
    names = [section.benchmark for page in PAGES for section in page.sections]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(names)}; default: all")
    parser.add_argument("--data", type=Path, help="the folder of real data sets")
    parser.add_argument(
        "--scorer", type=Path, help="a script to score with, in place of benchmarks/scorer.py"
    )
    parser.add_argument("--write", action="store_true", help="rewrite these sections of the manual")
    parser.add_argument("--claims", action="store_true", help="only rewrite the table of claims")
    args = parser.parse_args()
    if unknown := [name for name in args.names if name not in names]:
        parser.error(f"no benchmark named {unknown[0]}")
    if args.claims:
        write_claims()
        return 0
    os.environ.update(ONE_THREAD)
    data = args.data and args.data.resolve()
    for name in args.names or names:
        module = import_module(f"benchmarks.{name}")
        figures, complete = [], True
        with tempfile.TemporaryDirectory() as scratch:
            try:
                for figure in module.figures(Bench(Path(scratch), data, args.scorer)):
                    figures.append(figure)
            except MissingDataError as reason:
                complete = False
                print(f"{name} is incomplete: {reason}", file=sys.stderr)
        text = section_text(name, inspect.getdoc(module) or "", figures)
        print(text, flush=True)
        if args.write and complete:
            write_section(name, text)
            write_claims()
    return 0


if __name__ == "__main__":
    sys.exit(main())
