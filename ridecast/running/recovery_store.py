"""Mends Bytewax's recovery database before a run resumes from it."""

import sqlite3


def drop_unfinished_snapshots(database: sqlite3.Connection) -> None:
    """Delete what a killed run stored of an epoch that it never finished.

    Bytewax leaves those rows for the next run to overwrite. But a run with no input yet stores only its
    offsets. The old rows would then pass for its state, and be ahead of those offsets.
    """
    # One part of several cannot tell how far every worker got.
    if database.execute("SELECT part_count FROM parts").fetchall() == [(1,)]:
        with database:
            database.execute("DELETE FROM snaps WHERE snap_epoch >= ?", (_resume_epoch(database),))


def _resume_epoch(database: sqlite3.Connection) -> int:
    """The first epoch that some worker of the last run had not finished, as Bytewax 0.21 works it out."""
    runs = database.execute("SELECT ex_num, worker_count, resume_epoch FROM exs")
    last_run, workers, first = max(runs, default=(0, 1, 1))
    query = "SELECT worker_index, worker_frontier FROM fronts WHERE ex_num = ?"
    reached = dict(database.execute(query, (last_run,)).fetchall())
    return int(max(first, min(reached.get(worker, first) for worker in range(workers))))
