import gzip
import tarfile
import threading
from contextlib import closing

import pytest

from connectors.archive.entries import day_files
from connectors.archive.feed import ArchiveFeed
from connectors.archive.writer import ArchiveWriter
from connectors.inputs import open_inputs
from connectors.progress import Progress
from connectors.reading import Reading
from connectors.realtime.messages import decode
from connectors.realtime.polls import Poll
from state.calendar import DAY_S, HOUR_S
from state.errors import RidecastError
from state.events import Rejection, StopVisit
from tests.connectors.gtfs.town import CALENDAR, EIGHT, ZONE
from tests.connectors.realtime.feeds import call, message, update

READING = Reading(str.encode, ZONE)
BEFORE_MIDNIGHT = 16 * HOUR_S - 100


def archived(folder, bodies):
    archive = ArchiveWriter(folder)
    archive.start(CALENDAR)
    for body in bodies:
        archive.append(Poll(decode(body).time, 1, decode(body), body), ())
    return closing(archive)


def dropping_stops(start):
    """Trip updates alone: a visit shows only in the difference between two of them."""
    calls = [call(stop, start + 60 * n + 30, sequence=n) for n, stop in enumerate("ABCDEF")]
    return [message(start + 60 * n, update(*calls[n:], start_date="20250602")) for n in range(5)]


def rows_of(folder):
    return [row for day in open_inputs([folder], READING) for row in day.rows()]


@pytest.mark.parametrize("start", [HOUR_S - 100, BEFORE_MIDNIGHT])
def test_a_run_resumed_at_any_poll_reads_what_the_backtest_does(tmp_path, start):
    with archived(tmp_path, dropping_stops(start)) as archive:
        rows, positions = [], {}
        while True:
            with closing(ArchiveFeed(archive, READING, Progress(), threading.Event(), positions)) as feed:
                if not (more := feed.read(1)):
                    break
                rows, positions = rows + more, {feed.name: feed.position()}
    assert rows == rows_of(tmp_path)
    assert [event.stop_id for event, _, _ in rows if isinstance(event, StopVisit)] == list("ABCD")


def test_a_day_is_a_plain_tar_of_gzipped_snapshots(tmp_path):
    bodies = dropping_stops(0)
    with archived(tmp_path, bodies), tarfile.open(tmp_path / "2025-06-02.tar") as day:
        assert day.getnames()[0] == f"{EIGHT:.3f}-1.pb.gz"
        assert [gzip.decompress(day.extractfile(member).read()) for member in day] == bodies


@pytest.mark.parametrize(("offset", "cause"), [(1024 + 10, "archive is damaged"), (1024 + 540, "gzip is")])
def test_damage_costs_one_poll_and_is_reported(tmp_path, offset, cause):
    with archived(tmp_path, dropping_stops(0)):
        [day] = day_files(tmp_path)
    content = bytearray(day.read_bytes())
    content[offset : offset + 4] = b"\xff" * 4
    day.write_bytes(content)
    with archived(tmp_path, []):
        events = [event for event, _, _ in rows_of(tmp_path)]
    assert [cause in event.reason for event in events if isinstance(event, Rejection)] == [True]
    assert events[-1].time == EIGHT + 240


def test_old_days_go_unless_a_restart_would_need_them(tmp_path):
    with archived(tmp_path, [message(day * DAY_S) for day in range(5)]) as archive:
        archive.expire(1, needed_from=EIGHT + DAY_S)
        assert len(day_files(tmp_path)) == 4
        archive.expire(1, needed_from=EIGHT + 4 * DAY_S)
        assert [day.stem for day in day_files(tmp_path)] == ["2025-06-05", "2025-06-06"]


def test_a_folder_of_the_users_is_no_archive(tmp_path):
    (tmp_path / "2025-06-02.tar").write_text("mine")
    with pytest.raises(RidecastError, match="is no archive"):
        ArchiveWriter(tmp_path)
