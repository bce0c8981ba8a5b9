"""A copy of a state folder, taken while its run goes on."""

import os
import shutil
import sqlite3
import tempfile
from contextlib import closing, suppress
from pathlib import Path

from connectors.snapshot_files import FOLDER as SNAPSHOTS
from connectors.snapshot_files import SnapshotFiles
from ridecast.running.recovery_store import gather_snapshots, refuse_stray_databases
from ridecast.running.state_folder import DATABASE, MANIFEST
from state.errors import RidecastError

_BUSY_WAIT_S = 60.0
_TRIES = 5


def back_up(state: Path, to: Path) -> bool:
    """`to` appears whole or not at all. Returns whether it holds a snapshot."""
    if not ((state / MANIFEST).is_file() and (state / DATABASE).is_file()):
        raise RidecastError(f"{state} is not a state folder: give the --state of `ridecast run`")
    if to.resolve().is_relative_to(state.resolve()):
        raise RidecastError(f"{to} is inside the state folder; keep a backup elsewhere")
    if to.exists() and not (to.is_dir() and not any(to.iterdir())):
        raise RidecastError(f"{to} exists already; give a new folder for each backup")
    refuse_stray_databases(state)
    if len(list(state.glob("*.sqlite3"))) > 1:
        raise RidecastError(
            f"{state} has several parts, which cannot be copied at one moment; stop and copy it"
        )
    manifest, to = (state / MANIFEST).read_bytes(), to.resolve()
    to.parent.mkdir(parents=True, exist_ok=True)
    # Only its owner can enter it, as it may hold the card key.
    draft = Path(tempfile.mkdtemp(prefix=f".{to.name}.", dir=to.parent))
    try:
        has_snapshot = _copy_snapshot(state / DATABASE, draft / DATABASE)
        # After the database, so that all that its snapshot names is there.
        _copy_the_rest(state, draft)
        if (draft / MANIFEST).read_bytes() != manifest or b"migrating_from" in manifest:
            raise RidecastError(f"{state} is being migrated; back it up once its run is under way")
        for path in [*draft.rglob("*"), draft]:
            _sync(path)
        draft.replace(to)
        _sync(to.parent)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    return has_snapshot


def _copy_snapshot(path: Path, to: Path) -> bool:
    """The run may move on, and delete a snapshot's files before they have been read."""
    for _ in range(_TRIES - 1):
        with suppress(RidecastError):
            return _copy_database(path, to)
    return _copy_database(path, to)


def _copy_database(path: Path, to: Path) -> bool:
    """SQLite copies it as of one moment, so the copy is what a crash at that moment would have left."""
    try:
        with (
            closing(sqlite3.connect(path, timeout=_BUSY_WAIT_S)) as source,
            closing(sqlite3.connect(to)) as copy,
        ):
            source.backup(copy)
            if (verdict := copy.execute("PRAGMA quick_check").fetchone()[0]) != "ok":
                raise sqlite3.DatabaseError(verdict)
            gather_snapshots(copy, SnapshotFiles(path.parent))
            return bool(copy.execute("SELECT 1 FROM snaps LIMIT 1").fetchone())
    except sqlite3.Error as error:
        raise RidecastError(f"cannot copy {path} to {to.parent.parent}: {error}") from None


def _copy_the_rest(folder: Path, to: Path) -> None:
    for path in folder.iterdir():
        if path.name.startswith((DATABASE, SNAPSHOTS, "lost+found")):
            continue
        # The run may clear a draft or an old file away meanwhile.
        with suppress(FileNotFoundError):
            if path.is_dir():
                (to / path.name).mkdir()
                _copy_the_rest(path, to / path.name)
            else:
                shutil.copy2(path, to / path.name)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
