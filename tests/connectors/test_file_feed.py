"""Files are merged as their rows would be one at a time, and a run can go on from any row."""

from dataclasses import dataclass

from hypothesis import given, settings
from hypothesis import strategies as st

from connectors import file_feed
from connectors.file_feed import FileFeed, merged_rows
from connectors.inputs import open_inputs
from connectors.progress import Progress
from state.events import Pickup, Rejection
from state.ordering.incoming import TableRows, strands_of
from tests.connectors.samples import reading, write


@dataclass
class Listed:
    fingerprint: str
    times: list
    name, rows_read, progress = "list", 0, 0.0

    def rows(self):
        items = (Pickup(float(at), "zone") if at else Rejection("bad", "") for at in self.times)
        return ((item, self.fingerprint, position) for position, item in enumerate(items))


def batches(inputs, limit, resumes):
    feed = FileFeed(inputs, Progress(), {})
    while (rows := feed.read(limit)) is not None:
        yield rows
        if resumes:
            feed = FileFeed(inputs, Progress(), {"files": feed.position()})


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.lists(st.lists(st.integers(0, 6), max_size=12), max_size=4), st.integers(1, 9), st.booleans())
def test_any_inputs_are_merged_row_for_row(streams, limit, resumes):
    inputs = [Listed(str(number), times) for number, times in enumerate(streams)]
    size, file_feed._ROWS_A_PIECE = file_feed._ROWS_A_PIECE, 3
    try:
        read = [row for rows in batches(inputs, limit, resumes) for row in rows]
    finally:
        file_feed._ROWS_A_PIECE = size
    assert read == list(merged_rows([source.rows() for source in inputs]))


def test_taps_of_two_files_come_by_column_with_their_rejections_in_place(tmp_path):
    def lines(bus):
        taps = (f"{1_700_000_000 + n // 2},{'Enter' if n % 999 else '?'},S{n % 7},{bus}" for n in range(5000))
        return ["event_timestamp,fare_action,stop_id,vehicle_id", *taps]

    inputs = open_inputs([write(tmp_path, lines(bus), f"{bus}.csv") for bus in "ab"], reading())
    read = list(batches(inputs, 4000, resumes=True))
    assert [row for rows in read for row in rows] == list(merged_rows([source.rows() for source in inputs]))
    tables = [some for rows in read for _, some in strands_of(rows) if isinstance(some, TableRows)]
    assert sum(map(len, tables)) == 10_000 - 12
