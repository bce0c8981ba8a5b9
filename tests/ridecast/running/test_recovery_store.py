import sqlite3
from contextlib import closing

import pytest
from bytewax.recovery import init_db_dir

from ridecast.running.state_folder import StateFolder
from state.context import Context


@pytest.mark.parametrize(
    ("frontiers", "parts", "kept"),
    [
        ({0: 7, 1: 7}, 1, [4, 5, 6]),
        ({0: 7, 1: 6}, 1, [4, 5]),
        ({0: 7}, 1, [4]),
        ({0: 7}, 2, [4, 5, 6, 7]),
    ],
)
def test_opening_a_folder_drops_the_epochs_that_a_killed_run_left_unfinished(
    frontiers, parts, kept, tmp_path
):
    init_db_dir(tmp_path, parts)
    StateFolder(tmp_path, Context()).close()
    with closing(sqlite3.connect(tmp_path / "part-0.sqlite3")) as database:
        with database:
            runs = "INSERT INTO exs (ex_num, worker_count, resume_epoch) VALUES (?, ?, ?)"
            database.executemany(runs, [(0, 1, 1), (1, 2, 5)])
            fronts = "INSERT INTO fronts (ex_num, worker_index, worker_frontier) VALUES (?, ?, ?)"
            database.executemany(fronts, [(0, 0, 5), *((1, *front) for front in frontiers.items())])
            snaps = "INSERT INTO snaps (step_id, state_key, snap_epoch) VALUES ('rides', 'key', ?)"
            database.executemany(snaps, [(epoch,) for epoch in (4, 5, 6, 7)])
        StateFolder(tmp_path, Context()).close()
        assert [epoch for (epoch,) in database.execute("SELECT snap_epoch FROM snaps ORDER BY 1")] == kept
