"""Checks and mends Bytewax's recovery database before a run resumes from it."""

import pickle
import re
import sqlite3
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path

from connectors.snapshot_files import SnapshotFiles, names_files
from operators.keys import plain_key
from state.errors import RidecastError

_PART = re.compile(r"part-(0|[1-9]\d*)\.sqlite3")
_LONGEST_NAME = 2**20
_SHORT_STAGE_ROWS = (
    "SELECT rowid, step_id, state_key, ser_change FROM snaps "
    "WHERE step_id LIKE '%.state' AND length(ser_change) < ?"
)
_STAGE_KEYS = "SELECT DISTINCT step_id, state_key FROM snaps WHERE step_id LIKE '%.state'"
_REKEY = "UPDATE snaps SET state_key = ? WHERE step_id = ? AND state_key = ?"
_NEWEST_ROW = "SELECT rowid FROM snaps WHERE step_id = ? AND state_key = ? ORDER BY snap_epoch DESC LIMIT 1"


def refuse_stray_databases(folder: Path) -> None:
    """Bytewax opens every `.sqlite3` file there, and would resume from an old copy."""
    for path in sorted(folder.glob("*.sqlite3")):
        name = _PART.fullmatch(path.name)
        if not name or (name[1] != "0" and not _is_part(path, int(name[1]))):
            raise RidecastError(
                f"{path} is not part of this state, and could rewind the run; move it out of the folder. "
                "`ridecast backup` makes safe copies"
            )


def _is_part(path: Path, number: int) -> bool:
    """Whether it is that part of the set to which the folder's first belongs."""
    first = _parts(path.with_name("part-0.sqlite3"))
    return bool(first) and _parts(path) == [(number, first[0][1])]


def _parts(path: Path) -> list[tuple[int, int]]:
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=rw", uri=True)) as database:
            return database.execute("SELECT part_index, part_count FROM parts").fetchall()
    except sqlite3.Error:
        return []


def drop_unfinished_snapshots(database: sqlite3.Connection) -> None:
    """Delete what a killed run stored of an epoch that it never finished.

    Bytewax leaves those rows for the next run to overwrite. But a run with no input yet stores only its
    offsets. The old rows would then pass for its state, and be ahead of those offsets.
    """
    # One part of several cannot tell how far every worker got.
    if database.execute("SELECT part_count FROM parts").fetchall() == [(1,)]:
        with database:
            database.execute("DELETE FROM snaps WHERE snap_epoch >= ?", (_resume_epoch(database),))


def gather_snapshots(database: sqlite3.Connection, files: SnapshotFiles) -> None:
    """Replace each name of files by their bytes, in one transaction."""
    drop_unfinished_snapshots(database)
    with database:
        for row, step, key, change in database.execute(_SHORT_STAGE_ROWS, (_LONGEST_NAME,)).fetchall():
            # The engine pickles the bytes that a step gives it.
            if not names_files(stored := pickle.loads(change)):
                continue
            if database.execute(_NEWEST_ROW, (step, key)).fetchone() == (row,):
                change = pickle.dumps(files.get(stored))
                database.execute("UPDATE snaps SET ser_change = ? WHERE rowid = ?", (change, row))
            else:
                database.execute("DELETE FROM snaps WHERE rowid = ?", (row,))


def place_shards(database: sqlite3.Connection, keys: Mapping[tuple[str, str], str]) -> None:
    """A shard's key says where it runs. Give each its entry in `keys`, or else its plain key, at one go."""
    with database:
        for step, key in database.execute(_STAGE_KEYS).fetchall():
            if (placed := keys.get((step, plain_key(key)), plain_key(key))) != key:
                database.execute(_REKEY, (placed, step, key))


def _resume_epoch(database: sqlite3.Connection) -> int:
    """The first epoch that some worker of the last run had not finished, as Bytewax 0.21 works it out."""
    runs = database.execute("SELECT ex_num, worker_count, resume_epoch FROM exs")
    last_run, workers, first = max(runs, default=(0, 1, 1))
    query = "SELECT worker_index, worker_frontier FROM fronts WHERE ex_num = ?"
    reached = dict(database.execute(query, (last_run,)).fetchall())
    return int(max(first, min(reached.get(worker, first) for worker in range(workers))))
