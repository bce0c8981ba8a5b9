"""Rows, tables and any mix of them give the same order, counts and ticks."""

from itertools import accumulate, groupby

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from state.columns.table import ColumnTable
from state.context import Context
from state.events import (
    UNNUMBERED,
    Batch,
    Heartbeat,
    Pickup,
    Position,
    Rejection,
    Remark,
    StopVisit,
    Tap,
    TimetableChange,
)
from state.ordering import held, repeats
from state.ordering.incoming import TABLE_KINDS, Strand, TableRows, woven
from state.ordering.sequencer import Sequencer
from state.outbox import Outbox
from state.stored.snapshots import freeze, thaw

START = 1_700_000_040.0
CONTEXT = Context()
STEPS_S = [0] * 8 + [1, 1, 1, 2, 4, 7, 70, 1000, 30_000]
ERRORS_S = [0] * 12 + [-1, -4, -8, -70, 200, 10**6]


def item(at, draw):
    def either(*choices):
        return draw.choice(choices)

    bus, stop, trip = either("", "a", "b", "é", "B"), either("s", "t"), either("1", "2")
    tap = Tap(
        at, either(False, True), stop, either(b"", b"x", b"y"), either("", "", "7", "10"), "", "", bus, trip
    )
    day, sequence = either(*[("2023-11-14", 1), ("2023-11-14", 2)] * 6, ("", 1), ("2023-11-14", UNNUMBERED))
    visit = StopVisit(at, day, trip, sequence, stop, at - either(0, 5), boardings=either(None, 2, 2.5))
    position = Position(at, bus, either(None, 46.5), trip_id=trip, measured_at=either(None, at - 3))
    rare = either(
        *(Pickup(at, stop, 1, either("", "7")), Rejection("bad", "row"), Remark.of({"odd": 1})),
        *(Heartbeat(at, either("", "opens", "closes")), TimetableChange(at, (trip,))),
    )
    return either(tap, tap, tap, tap, visit, position, rare)


def arrivals(draw, size):
    items = []
    for at in accumulate((draw.choice(STEPS_S) for _ in range(size)), initial=START):
        is_repeat = items and draw.random() < 0.15
        items.append(draw.choice(items[-20:]) if is_repeat else item(at + draw.choice(ERRORS_S), draw))
    return [(one, "feed", position) for position, one in enumerate(items)]


def in_tables(rows, draw, share):
    """About this share of the events that can, spread over several tables of each type."""
    labels = [
        (type(row[0]).__name__, draw.randrange(2))
        if type(row[0]) in TABLE_KINDS and draw.random() < share
        else ()
        for row in rows
    ]
    strands = []
    for label, places in groupby(sorted(range(len(rows)), key=labels.__getitem__), labels.__getitem__):
        places = np.array(list(places))
        some = [rows[place] for place in places]
        if label:
            events, _, positions = zip(*some, strict=True)
            some = TableRows(ColumnTable.of(type(events[0]), events), "feed", np.array(positions))
        strands.append(Strand(places, some))
    return woven(strands)


def ordered(batches, restores=lambda: False):
    """Everything in turn, the records, the counts, and how many events left by column."""
    sequencer, stream, records, by_column = Sequencer(CONTEXT, Outbox()), [], [], 0
    counts, earlier = np.zeros(4, int), 0
    for batch in [*(Batch(0, rows) for rows in batches), Batch(0, [], is_last=True)]:
        frame = sequencer.take(batch)
        tabled = [entry for messages in frame.tables for entry in messages.items]
        entries = sorted(
            [*frame.sent, *tabled, *frame.timing.ticks, *frame.timing.switches], key=lambda e: e[0]
        )
        assert len({entry[0] for entry in entries}) == len(entries)
        stream += [repr(entry[1:]) for entry in entries]
        records += [record for *_, record in frame.published]
        by_column, counts = by_column + len(tabled), earlier + np.array(frame.totals[:4])
        if restores():
            stored, sequencer, earlier = (
                freeze(sequencer.snapshot(), CONTEXT),
                Sequencer(CONTEXT, Outbox()),
                counts,
            )
            sequencer.restore(thaw(stored, CONTEXT))
    return stream, records, counts.tolist(), by_column


@settings(max_examples=120, deadline=None, derandomize=True)
@given(
    st.randoms(use_true_random=True),
    st.integers(1, 120),
    st.sampled_from([1, 3, 17, 200]),
    st.sampled_from([0, 0.5, 0.9, 1]),
    st.sampled_from([1, 4]),
    st.sampled_from([3, 25_000]),
)
def test_any_mix_of_rows_and_tables_is_ordered_as_rows_are(draw, size, batch, share, fewest, remembered):
    rows = arrivals(draw, size)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(held, "FEWEST_IN_A_TABLE", fewest)
        patch.setattr(repeats, "REMEMBERED_EVENTS", remembered)
        batches = [
            in_tables(rows[start : start + batch], draw, share) for start in range(0, len(rows), batch)
        ]
        assert [row for some in batches for row in some] == rows
        assert ordered(batches, lambda: draw.random() < 0.1)[:3] == ordered([rows])[:3]


def taps(seconds):
    events = [
        Tap(START + second, False, "stop", b"card", vehicle_id=f"bus {second % 5}") for second in seconds
    ]
    return TableRows(ColumnTable.of(Tap, events), "feed", np.arange(len(events)))


def test_a_table_leaves_as_a_table_without_its_repeats():
    *_, counts, by_column = ordered([taps([*range(100), 99, *range(100, 200)]), taps([7, *range(200, 300)])])
    # The last six, which the window held, are too few for a table.
    assert (counts, by_column) == ([302, 0, 2, 0], 294)


def test_a_repeat_is_known_for_as_long_as_promised_and_then_forgotten(monkeypatch):
    monkeypatch.setattr(repeats, "REMEMBERED_EVENTS", 100)
    _, late, duplicate, _ = ordered([taps(range(200)), taps(range(200, 406)), taps([300, 150])])[2]
    assert (late, duplicate) == (1, 1)


def test_a_late_event_in_a_long_silence_does_not_set_the_clock_back():
    rows = list(taps([0, 21_661, 21_667, 21_673, 2]))
    frame = Sequencer(CONTEXT, Outbox()).take(Batch(0, rows, is_last=True))
    ticks = [(tick.order, tick.time) for tick in frame.timing.ticks]
    clock = [entry[1] for entry in sorted([*ticks, *frame.sent])]
    assert frame.totals.late == 1
    assert clock == sorted(clock)


def test_a_state_of_an_earlier_format_still_knows_its_repeats():
    first, second = Sequencer(CONTEXT, Outbox()), Sequencer(CONTEXT, Outbox())
    first.take(Batch(0, list(taps(range(100)))))
    added_since = ("passed", "late", "remembered_tables")
    stored = {name: part for name, part in first.snapshot().items() if name not in added_since}
    second.restore(thaw(freeze(stored, CONTEXT), CONTEXT))
    assert second.take(Batch(0, taps([7, *range(99, 200)]), is_last=True)).totals[:3] == (108, 0, 2)
