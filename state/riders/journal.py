"""What the rides' loops leave for Python to publish, send and score. Stops and ids are numbers here."""

from enum import IntEnum, auto
from typing import Any

import numpy as np

from state.arrays import Array
from state.columns.arena import Arena, has_room, next_cell
from state.compiled_state import CompiledState, row_type
from state.compiling import compiled_part
from state.riders.models import MODELS
from state.riders.scratch import MAX_ABOARD
from state.riders.table import MAX_COLUMNS


class Oddity(IntEnum):
    """What the report's data quality counts, under these names."""

    double_tap = 0
    line_has_too_many_stops = auto()
    entry_without_card = auto()
    entry_without_exit = auto()
    exit_without_entry = auto()
    boarding_with_no_stop_known_ahead = auto()
    ride_inferred_to_a_transfer = auto()
    ride_inferred_from_next_boarding = auto()
    ride_inferred_from_first_boarding = auto()
    ride_not_inferred_too_many_open = auto()
    ride_not_inferred_without_card = auto()
    ride_not_inferred_only_one_that_day = auto()
    ride_not_inferred_next_boarding_out_of_reach = auto()
    ride_not_inferred_first_boarding_out_of_reach = auto()


# How a ride's end is known.
TAPPED_OFF, INFERRED_END, INFERRED_TRANSFER = range(3)

# `place` is a record's among those of all topics. `end` is where its list of stops ends.
_RECORD = {"order": "i8", "now": "f8", "place": "i8"}
_ALIGHTING = row_type(**_RECORD, ride="i4", revision="i4", stop="i4", chance="f8", time="i8", end="i8")
_VIEW = row_type(**_RECORD, bus="i4", stop="i4", seen_at="f8", aboard="f8", irregular="f8", end="i8")
_ENDING = row_type(**_RECORD, ride="i4", stop="i4", at="f8", how="u1")
_LISTED = row_type(stop="i4", time="i8", value="f8")
# `row` is the tap's in the frame.
_BOARDING = row_type(ride="i4", row="i4")
# `is_known` is whether a boarding card has any history, or an alighting one knows the stop.
_HEARD = row_type(
    row="i4", bus="i4", route="i4", riders="i8", is_regular="?", is_known="?", is_setting_out="?", end="i8"
)
_ENTRY = row_type(route="i4", kind="u1", amount="i4")
_RIDE_SCORE = row_type(ride="i4", route="i4", stop="f8", east="f8", north="f8", revised="f8")
_LOAD_SCORE = row_type(route="i4", stops_ahead="i4", loads=("f8", 1 + len(MODELS)))
_INFERRED = row_type(stop="i4", at="f8", boarded_at="f8", riders="i8")
# One tap can revise every ride on its bus, and one ride's end adds this many entries at most.
_FEW = 8


class Journal(CompiledState):
    # Of the tap or the tick at hand.
    order: int
    now: float
    records: int
    alightings: Arena
    alighting_stops: Arena
    views: Arena
    view_stops: Arena
    endings: Arena
    boardings: Arena
    # For `Boarded` and `Alighted`.
    heard: Arena
    heard_stops: Arena
    # For the two ledgers.
    ride_entries: Arena
    ride_scores: Arena
    load_entries: Arena
    load_scores: Arena
    inferred: Arena
    oddities: Array
    has_oddities: bool

    def __init__(self) -> None:
        self.alightings = Arena(_ALIGHTING, MAX_ABOARD + _FEW)
        self.alighting_stops = Arena(_LISTED, self.alightings.headroom * MAX_COLUMNS)
        self.views, self.view_stops = Arena(_VIEW, _FEW), Arena(_LISTED, MAX_COLUMNS)
        self.endings, self.boardings = Arena(_ENDING, _FEW), Arena(_BOARDING, _FEW)
        self.heard, self.heard_stops = Arena(_HEARD, _FEW), Arena(_LISTED, MAX_COLUMNS)
        self.ride_entries, self.ride_scores = Arena(_ENTRY, _FEW), Arena(_RIDE_SCORE, _FEW)
        self.load_entries, self.load_scores = Arena(_ENTRY, _FEW), Arena(_LOAD_SCORE, 2 * MAX_COLUMNS)
        self.inferred, self.oddities = Arena(_INFERRED, _FEW), np.zeros(len(Oddity), np.int64)

    def make_room(self) -> None:
        for log in vars(self).values():
            if isinstance(log, Arena):
                log.make_room()


@compiled_part
def can_write(journal: Journal) -> bool:
    """Whether it has room for all that one tap, one overdue ride or one view can add."""
    return (
        (has_room(journal.alightings) & has_room(journal.alighting_stops) & has_room(journal.endings))
        and (has_room(journal.views) & has_room(journal.view_stops) & has_room(journal.boardings))
        and (has_room(journal.heard) & has_room(journal.heard_stops) & has_room(journal.inferred))
        and (has_room(journal.ride_entries) & has_room(journal.ride_scores))
        and (has_room(journal.load_entries) & has_room(journal.load_scores))
    )


@compiled_part
def new_record(journal: Journal, log: Arena) -> Any:
    record = next_cell(log)
    record.order, record.now, record.place = journal.order, journal.now, journal.records
    journal.records += 1
    return record


@compiled_part
def enter(entries: Arena, route: int, kind: int, amount: int) -> None:
    """`kind` is one of the ledger's counts."""
    entry = next_cell(entries)
    entry.route, entry.kind, entry.amount = route, kind, amount


@compiled_part
def count(journal: Journal, oddity: Oddity) -> None:
    journal.oddities[oddity.value] += 1
    journal.has_oddities = True
