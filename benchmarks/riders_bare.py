"""The least that a Bytewax flow over taps can do: python -m benchmarks.riders_bare TAPS.jsonl OUT.jsonl"""

import sys
from pathlib import Path
from typing import Any

import bytewax.operators as op
import orjson
from bytewax.connectors.files import FileSink, FileSource
from bytewax.dataflow import Dataflow
from bytewax.testing import run_main


def _count(taps: int | None, tap: dict[str, Any]) -> tuple[int, str]:
    taps = (taps or 0) + 1
    return taps, orjson.dumps({"transaction_id": tap["transaction_id"], "taps": taps}).decode()


def count_per_card(source: Path, target: Path) -> None:
    flow = Dataflow("bare")
    taps: Any = op.map("parse", op.input("read", flow, FileSource(source)), orjson.loads)
    counted = op.stateful_map("count", op.key_on("card", taps, lambda tap: tap.get("token_id", "")), _count)
    op.output("write", op.map("one_file", counted, lambda keyed: ("all", keyed[1])), FileSink(target))
    run_main(flow)


if __name__ == "__main__":
    count_per_card(*map(Path, sys.argv[1:]))
