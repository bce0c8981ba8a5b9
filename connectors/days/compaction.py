"""A day's score records as fewer, which give the same report."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import orjson

from state.scoring.records import WHOLE_DAY

Record = dict[str, Any]

_MERGED = frozenset(["id", "issued_at", "window_start", "hour", "sums", "bins", "counts"])


def compact(lines: Iterable[bytes]) -> list[Record]:
    """Windows are added up. One record of each model keeps that model's sums by hour, in `hours`."""
    merged: dict[bytes, Record] = {}
    hours: dict[tuple[str, ...], tuple[Record, dict[int, dict[str, list[int]]]]] = {}
    for line in lines:
        try:
            record = orjson.loads(line)
            key = orjson.dumps({name: value for name, value in record.items() if name not in _MERGED})
            model, hour = (record["task"], record["model"], record["role"], record["day"]), record["hour"]
        except (orjson.JSONDecodeError, AttributeError, KeyError):
            continue  # no reader would take it either
        if key not in merged:
            kept = {name: value for name, value in record.items() if name not in ("sums", "bins", "counts")}
            merged[key] = kept | {"id": f"{record['id']}-day", "hour": WHOLE_DAY}
        whole = merged[key]
        whole["issued_at"] = record["issued_at"]
        if "counts" in record:
            whole.setdefault("counts", Counter()).update(record["counts"])
        if "sums" in record:
            _add(whole.setdefault("sums", {}), record["sums"])
            _add(hours.setdefault(model, (whole, {}))[1].setdefault(hour, {}), record["sums"])
        if "bins" in record:
            _add(whole.setdefault("bins", {}), {percent: pair for percent, *pair in record["bins"]})
    for first, by_hour in hours.values():
        first["hours"] = [{"hour": hour, "sums": sums} for hour, sums in by_hour.items()]
    for whole in merged.values():
        if "bins" in whole:
            whole["bins"] = [[percent, *pair] for percent, pair in sorted(whole["bins"].items())]
    return list(merged.values())


def _add(totals: dict[Any, list[int]], more: dict[Any, list[int]]) -> None:
    for name, pair in more.items():
        totals[name] = [one + other for one, other in zip(totals.get(name, (0, 0)), pair, strict=True)]
