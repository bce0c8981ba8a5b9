"""Run benchmarks, and print their figures or write them into docs/benchmarks.md."""

import argparse
import inspect
import os
import pkgutil
import re
import sys
import tempfile
from importlib import import_module
from pathlib import Path
from types import ModuleType

from benchmarks.support import ONE_THREAD, Bench, Figure, MissingDataError

HERE = Path(__file__).parent
PAGE = HERE.parent / "docs" / "benchmarks.md"


def shown(value: float | str) -> str:
    if isinstance(value, str):
        return value
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def section(name: str, module: ModuleType, figures: list[Figure]) -> str:
    rows = [f"| {f.name} | {shown(f.value)} | {f.target} | {f.data} |" for f in figures]
    table = "\n".join(["| Figure | Measured | Target | Data |", "|---|---|---|---|", *rows])
    return f"## {name}\n\n{inspect.getdoc(module)}\n\n{table}\n"


def write(name: str, text: str) -> None:
    introduction, *sections = re.split(r"(?m)^(?=## )", PAGE.read_text())
    kept = [old for old in sections if not old.startswith(f"## {name}\n")]
    PAGE.write_text("\n".join(part.rstrip() + "\n" for part in [introduction, *sorted([*kept, text])]))


def main() -> int:
    names = [m.name for m in pkgutil.iter_modules([str(HERE)]) if not m.ispkg]
    names = [name for name in names if "\ndef figures(" in (HERE / f"{name}.py").read_text()]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(names)}; default: all")
    parser.add_argument("--data", type=Path, help="the folder of real data sets")
    parser.add_argument(
        "--scorer", type=Path, help="a script to score with, in place of benchmarks/scorer.py"
    )
    parser.add_argument("--write", action="store_true", help="rewrite these sections of docs/benchmarks.md")
    args = parser.parse_args()
    if unknown := [name for name in args.names if name not in names]:
        parser.error(f"no benchmark named {unknown[0]}")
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
        text = section(name, module, figures)
        print(text, flush=True)
        if args.write and complete:
            write(name, text)
    return 0


if __name__ == "__main__":
    sys.exit(main())
