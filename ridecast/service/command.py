"""`ridecast report --service`."""

import argparse
import json
import sys
import textwrap
from pathlib import Path

from ridecast.config import Config
from ridecast.observations import Observations, read_observations
from ridecast.outputs import Outputs
from ridecast.report.frames import export
from ridecast.report.label import read_label
from ridecast.scope import Scope
from ridecast.service.sections import headlines, sections
from ridecast.service.tables import Standards, Tables, service_tables
from ridecast.service.tides import tides_tables
from ridecast.text import printable, table
from state.errors import RidecastError

_MOST_ROWS = 10
_WIDTH = 110


def report_service(args: argparse.Namespace, config: Config, outputs: Outputs, source: str) -> int:
    context, scope = config.load_context(), Scope(args.since or "", args.until or "", tuple(args.route))
    observed = read_observations(outputs, context.calendar, scope)
    if observed.visits.empty and observed.rides.empty:
        raise RidecastError(
            "no stop visit or ride matches those days and routes"
            if scope != Scope()
            else "the run has no stop visits or rides on `observed`; run the arrivals or riders flow"
        )
    given = {"early_s": args.early, "late_s": args.late, "fewest_rides": args.fewest_rides}
    standards = Standards(**{name: value for name, value in given.items() if value is not None})
    tables, notes = service_tables(observed, context, standards), _notes(observed, outputs)
    written = []
    if args.html:
        from ridecast.service.page import write_page

        write_page(args.html, tables, standards, source, notes)
        written.append(f"the full report to {args.html}")
    for form in ("csv", "parquet"):
        if folder := getattr(args, form):
            export(tables, folder, form)
            written.append(f"the tables to {folder / f'*.{form}'}")
    if args.tides:
        export(tides_tables(observed.visits, context.calendar), args.tides, "csv")
        written.append(f"TIDES stop_visits.csv and trips_performed.csv to {args.tides}")
    print(_as_json(tables, notes) if args.json else _as_text(tables, standards, notes, bool(args.html)))
    for what in written:
        print(printable(f"Wrote {what}"), file=sys.stderr if args.json else sys.stdout)
    return 0


def _notes(observed: Observations, outputs: Outputs) -> list[str]:
    label = read_label(outputs) if isinstance(outputs, Path) else ""
    notes = [f"{label}."] if label else []
    if from_taps := (observed.visits.origin == "taps").sum():
        notes.append(
            f"{from_taps / len(observed.visits):.0%} of visits were rebuilt from taps. A bus is seen "
            "only where someone taps, so its headways and waits come out too long."
        )
    return notes


def _as_json(tables: Tables, notes: list[str]) -> str:
    rows = {name: json.loads(t.to_json(orient="records", date_format="iso")) for name, t in tables.items()}
    return json.dumps({"v": 1, "notes": notes, **rows}, indent=2)


def _as_text(tables: Tables, standards: Standards, notes: list[str], is_brief: bool) -> str:
    lines = (textwrap.fill(printable(line), _WIDTH) for line in (*notes, *headlines(tables, standards)))
    blocks = ["\n".join(lines)]
    for section in () if is_brief else sections(tables, standards, _MOST_ROWS):
        body = "\n".join(filter(None, (section.note, table(section.rows, section.text_columns))))
        blocks.append(f"{section.title}\n{textwrap.indent(body, '  ')}")
    return "\n\n".join(blocks)
