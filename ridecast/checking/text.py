"""Findings as lines for a terminal."""

from collections.abc import Iterator

from connectors.rows.kinds import TRIPS_PERFORMED
from ridecast.checking.findings import Findings
from ridecast.text import table

_LONGEST_CELL = 40


def lines(found: Findings) -> Iterator[str]:
    yield found.name
    yield from _labelled(found)
    if found.with_suggested_config:
        yield ""
        yield "With the mapping below"
        yield from _labelled(found.with_suggested_config)
    if found.suggested_config:
        yield ""
        yield "# Guessed from the names and values. --write-config saves it, for use with --config"
        yield from found.suggested_config.splitlines()


def _labelled(found: Findings) -> Iterator[str]:
    for label, texts in _facts(found).items():
        for number, text in enumerate(filter(None, texts)):
            yield f"  {'' if number else label:<10}{text}"


def _preview(rows: list[dict[str, str]]) -> list[str]:
    """One line for each column, as a row is too wide for one."""
    names = dict.fromkeys(name for row in rows for name in row)
    cells = [[name, *(row.get(name, "")[:_LONGEST_CELL] for row in rows)] for name in names]
    return table(cells, text_columns=len(rows) + 1).splitlines() if cells else []


def _facts(found: Findings) -> dict[str, list[str]]:
    if found.error:
        return {"refused": [found.error.removeprefix(found.name).lstrip(":, ")]}
    if found.network:
        return {"kind": [f"{found.format}; give it to a run with --network"]} | {
            k: [v] for k, v in found.network.items()
        }
    if found.kind == TRIPS_PERFORMED.name:
        return {"kind": ["trips_performed, joined to the stop visits and taps"], "format": [found.format]}
    columns = (ours if ours == theirs else f"{ours} ({theirs})" for ours, theirs in found.columns.items())
    gaps = [f"{gap['length']}, from {gap['from']} to {gap['to']}" for gap in found.longest_gaps]
    if found.gap_count > len(gaps):
        gaps.append(f"and {found.gap_count - len(gaps):,} shorter ones")
    aside = f", {found.set_aside:,} of them set aside as no travel" * bool(found.set_aside)
    return {
        "kind": [found.kind],
        "format": [found.format],
        "columns": [", ".join(columns)],
        "unused": [", ".join(found.unused_columns)],
        "read as": _preview(found.first_events),
        "rows": [f"{found.rows:,}, giving {found.events:,} events; {found.rejected:,} rejected{aside}"],
        "rejected": [
            f"{r['rows']:,} like the one at {found.unit} {r['first_position']}: {r['reason']}"
            for r in found.rejections
        ],
        "cells": [f"{count:,} times: {text}" for text, count in found.remarks.items()],
        "empty": [", ".join(f"{column} {count:,}" for column, count in found.empty_cells.items())],
        "span": [f"{found.first_time} to {found.last_time}" if found.events else "none"],
        "gaps": gaps or ["none"],
        "sense": ["; ".join(found.sense_passed)],
        "DOUBTS": found.doubts,
        "notes": found.notes,
        "flows": [", ".join(found.flows) or "none"],
    }
