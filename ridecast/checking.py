"""Reads an input through, and says what a run would find in it."""

from dataclasses import dataclass, field
from datetime import datetime

from connectors.contents import Contents
from connectors.reading import Input
from connectors.rows.guesses import stub
from connectors.rows.layout import find_layout
from connectors.tables.masking import shown_name
from connectors.tables.screens import duration_text
from connectors.tables.table_input import TableInput
from connectors.tables.tally import RejectionTally
from ridecast.input_notes import shortcomings, unmapped_columns
from state.calendar import HOUR_S
from state.context import Context
from state.events import Rejection

# Longer than most networks close for the night.
_GAP_S = 8 * HOUR_S
_GAPS_KEPT = 5
_CAUSES_SHOWN = 8


@dataclass
class Findings:
    """Times are local, in RFC 3339."""

    name: str
    kind: str = ""
    format: str = "GTFS-Realtime snapshots"
    # Ridecast's name for each column that is read, and the input's.
    columns: dict[str, str] = field(default_factory=dict)
    unused_columns: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    rows: int = 0
    events: int = 0
    rejected: int = 0
    # What a position counts.
    unit: str = "item"
    rejections: list[dict[str, object]] = field(default_factory=list)
    first_time: str | None = None
    last_time: str | None = None
    gap_count: int = 0
    longest_gaps: list[dict[str, str]] = field(default_factory=list)
    flows: list[str] = field(default_factory=list)
    # Why a run would refuse it.
    error: str | None = None
    # YAML that maps the columns whose meaning can be guessed.
    suggested_config: str = ""


def examine(source: Input, context: Context) -> tuple[Findings, set[str]]:
    """Also gives the traits of the events, such as `metro` or `counts`, that decide which flows they feed."""

    def local(at: float) -> str:
        return datetime.fromtimestamp(at, context.calendar.zone).isoformat(timespec="seconds")

    found, tally = Findings(source.name, " and ".join(sorted(source.kinds))), RejectionTally()
    contents = Contents()
    gaps: list[tuple[float, float]] = []
    last = None
    for row in source.rows():
        event = row[0]
        if isinstance(event, Rejection):
            tally.add([row])
            continue
        found.events += 1
        if last is None:
            found.first_time = local(event.time)
        elif event.time - last > _GAP_S:
            found.gap_count += 1
            gaps = sorted([*gaps, (event.time - last, last)], reverse=True)[:_GAPS_KEPT]
        last = event.time
        contents.add(event)
    found.rows, found.rejected = source.rows_read, tally.unusable + tally.set_aside
    found.last_time = None if last is None else local(last)
    found.longest_gaps = [
        {"from": local(start), "to": local(start + length_s), "length": duration_text(length_s)}
        for length_s, start in gaps
    ]
    found.rejections = [
        {"rows": count, "first_position": position, "reason": reason}
        for count, position, reason in tally.causes(_CAUSES_SHOWN)
    ]
    if isinstance(source, TableInput):
        _describe_table(source, found)
    found.notes += shortcomings(contents, context)
    return found, contents.traits


def _describe_table(source: TableInput, found: Findings) -> None:
    table, settings = source.table, source.reading.settings
    found.kind, found.format = source.kind.name, table.describe()
    found.unit, found.suggested_config = table.unit, stub(unmapped_columns(source))
    used: set[int] = set()
    for column, place in find_layout(table.names, settings).items():
        if column in source.kind.columns:
            indexes = (*place.date_indexes, *place.indexes)
            found.columns[column] = " + ".join(table.names[index] for index in indexes)
            used.update(indexes)
    found.unused_columns = [
        shown_name(name) for index, name in enumerate(table.names) if name and index not in used
    ]
    zone = settings.local_timezone or source.reading.timezone
    notes = {
        "in time order": source.survey.is_sorted,
        "not in time order, so it is sorted first": not source.survey.is_sorted,
        f"times with no zone are read in {zone}": zone,
        f"dates are read {settings.date_order.replace('_', ' ')}": settings.date_order,
        f"times are read as {settings.time_format}": settings.time_format,
        "joined to the other tables of its TIDES package": source.package,
    }
    found.notes += [note for note, applies in notes.items() if applies]
