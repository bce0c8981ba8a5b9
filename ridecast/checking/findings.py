"""Reads an input through, and says what a run would find in it."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from itertools import compress

from connectors.contents import Contents
from connectors.messages import EVENT_COLUMNS
from connectors.reading import Input
from connectors.rows.kinds import COLUMNS, PICKUPS, STOP_VISITS
from connectors.rows.layout import find_layout
from connectors.tables.masking import HIDDEN, shown_name
from connectors.tables.screens import duration_text
from connectors.tables.table_input import TableInput
from connectors.tables.tally import RejectionTally
from ridecast.checking.sense import judge
from ridecast.input_notes import shortcomings
from state.calendar import HOUR_S
from state.context import Context
from state.events import Event, Rejection, StopVisit
from state.ordering.numbering import VisitNumbering

# Longer than most networks close for the night.
_GAP_S = 8 * HOUR_S
_GAPS_KEPT = 5
_CAUSES_SHOWN = 8
_EVENTS_SHOWN = 3
_EVENTS_TESTED = 100_000
_BLANK = frozenset([None, "", b"", ()])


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
    # Of a table that is refused: what would be found with that mapping.
    with_suggested_config: "Findings | None" = None
    first_events: list[dict[str, str]] = field(default_factory=list)
    set_aside: int = 0
    # Cells read as unknown, unread or mended, by column and cause.
    remarks: dict[str, int] = field(default_factory=dict)
    # For each column that is read, in how many events it has no value.
    empty_cells: dict[str, int] = field(default_factory=dict)
    sense_passed: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    # Of a network that is checked by itself.
    network: dict[str, str] = field(default_factory=dict)


def examine(source: Input, context: Context, *, has_timezone: bool) -> tuple[Findings, set[str]]:
    """Also gives the traits of the events, such as `metro` or `counts`, that decide which flows they feed."""

    def local(at: float) -> str:
        return datetime.fromtimestamp(at, context.calendar.zone).isoformat(timespec="seconds")

    found, tally = Findings(source.name, " and ".join(sorted(source.kinds))), RejectionTally()
    contents = Contents()
    gaps: list[tuple[float, float]] = []
    last, numbering, first = None, VisitNumbering(), list[Event]()
    blanks: Counter[tuple[type, tuple[bool, ...]]] = Counter()
    for row in source.rows():
        event = row[0]
        if isinstance(event, Rejection):
            tally.add([row])
            continue
        found.events += 1
        if last is None:
            found.first_time = local(event.time)
        elif event.time - last > _GAP_S + getattr(event, "period_s", 0):
            found.gap_count += 1
            gaps = sorted([*gaps, (event.time - last, last)], reverse=True)[:_GAPS_KEPT]
        last = event.time
        contents.add(event)
        blanks[type(event), tuple(map(_BLANK.__contains__, event))] += 1
        if len(first) < _EVENTS_TESTED:
            first.append(numbering.complete(event, context) if isinstance(event, StopVisit) else event)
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
    found.set_aside = tally.set_aside
    found.first_events = [_as_read(event, local) for event in first[:_EVENTS_SHOWN]]
    for expectation, doubt in judge(first, context):
        (found.doubts if doubt else found.sense_passed).append(doubt or expectation)
    if isinstance(source, TableInput):
        _describe_table(source, found, has_timezone)
        empty = Counter[str]()
        for (event_type, are_blank), count in blanks.items():
            empty.update(dict.fromkeys(compress(EVENT_COLUMNS[event_type], are_blank), count))
        found.empty_cells = {column: empty[column] for column in found.columns if empty[column]}
    found.notes += shortcomings(contents, context)
    if not has_timezone:
        found.notes.append("without --timezone, a run counts days and hours in UTC")
    return found, contents.traits


def _as_read(event: Event, local: Callable[[float], str]) -> dict[str, str]:
    """The columns that say something. A card is only said to be there."""
    row, defaults = {}, type(event)._field_defaults
    for name, column, value in zip(event._fields, EVENT_COLUMNS[type(event)], event, strict=True):
        if value in _BLANK or (value == defaults.get(name) and column != "pickups") or column == "known_at":
            continue
        if column == "fare_action":
            value = "Exit" if value else "Enter"
        elif column == "current_status":
            value = "Stopped at"
        elif column == "token_id":
            value = HIDDEN
        elif isinstance(value, float) and column in COLUMNS and COLUMNS[column].type == "time":
            value = local(value)
        elif isinstance(value, float):
            # GTFS-Realtime's are single precision, and would show digits that mean nothing.
            value = round(value, 6)
        row[column] = str(value)
    return row


def _describe_table(source: TableInput, found: Findings, has_timezone: bool) -> None:
    table, settings = source.table, source.reading.settings
    found.kind, found.format = source.kind.name, table.describe()
    found.unit, found.remarks = table.unit, dict(source.remarks.most_common())
    used: set[int] = set()
    for column, place in find_layout(table.names, settings).items():
        if column in source.kind.columns:
            indexes = place.all_indexes
            found.columns[column] = " + ".join(table.names[index] for index in indexes)
            used.update(indexes)
    found.unused_columns = [
        shown_name(name) for index, name in enumerate(table.names) if name and index not in used
    ]
    zone = settings.local_timezone or (has_timezone and source.reading.timezone)
    lacks = [
        name for name in source.kind.columns if name not in found.columns and name not in settings.defaults
    ]
    is_by_place = source.kind is PICKUPS and "latitude" in found.columns
    notes = {
        "in time order": source.survey.is_sorted,
        "not in time order, so it is sorted first": not source.survey.is_sorted,
        f"times with no zone are read in {zone}": zone,
        f"dates are read {settings.date_order.replace('_', ' ')}": settings.date_order,
        f"times are read as {settings.time_format}": settings.time_format,
        f"times on {settings.dummy_date} count from the service date": settings.dummy_date,
        f"each count is for {settings.count_period_s // HOUR_S} hours": settings.count_period_s > HOUR_S,
        "each row is one pick-up": source.kind is PICKUPS and "pickups" in lacks,
        f"zones are {settings.zones or f'H3 cells of resolution {settings.h3_resolution}'}": is_by_place,
        "every tap is a tap-on, as there is no fare_action": "fare_action" in lacks,
        "the service date is worked out from the time": source.kind is STOP_VISITS
        and "service_date" in lacks,
        "the sequence is worked out from the timetable, or else from the order in time": (
            source.kind is STOP_VISITS and "trip_stop_sequence" in lacks
        ),
        "joined to the other tables of its TIDES package": source.package,
    }
    found.notes += [note for note, applies in notes.items() if applies]
