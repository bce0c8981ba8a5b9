"""Brings the snapshots in a state folder up to today's format."""

import pickle
import sqlite3
from contextlib import closing
from pathlib import Path

from state.context import Context
from state.errors import RidecastError
from state.stored.format_1.migration import migrate
from state.stored.snapshots import MARK

# The source and the sink store only plain positions.
_STAGE_ROWS = "SELECT rowid FROM snaps WHERE step_id LIKE '%.state' AND ser_change IS NOT NULL"


def migrate_database(path: Path, context: Context) -> None:
    """All of its snapshots change in one transaction, or none does. A second call changes nothing."""
    try:
        with closing(sqlite3.connect(path)) as database, database:
            if not database.execute("SELECT 1 FROM sqlite_master WHERE name = 'snaps'").fetchone():
                return
            for (row,) in database.execute(_STAGE_ROWS).fetchall():
                (change,) = database.execute(
                    "SELECT ser_change FROM snaps WHERE rowid = ?", (row,)
                ).fetchone()
                # The engine pickles the bytes that a step gives it.
                frozen = pickle.loads(change)
                if frozen and not frozen.startswith(MARK):
                    change = pickle.dumps(migrate(frozen, context))
                    database.execute("UPDATE snaps SET ser_change = ? WHERE rowid = ?", (change, row))
    except (sqlite3.Error, pickle.UnpicklingError, EOFError) as error:
        raise RidecastError(f"{path} could not be migrated ({error}); its snapshots are unchanged") from None
