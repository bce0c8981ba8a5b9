"""The folder that keeps what a run has learned."""

import json
import os
import secrets
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from bytewax.recovery import init_db_dir

from connectors.folder_lock import lock_folder
from connectors.reading import key_check
from connectors.snapshot_files import SnapshotFiles
from ridecast.config_file import all_settings
from ridecast.logs import log
from ridecast.running.recovery_store import (
    drop_unfinished_snapshots,
    gather_snapshots,
    place_shards,
    refuse_stray_databases,
)
from ridecast.running.state_migration import migrate_database
from state.context import Context
from state.errors import RidecastError

STATE_FORMAT = 3
CARD_KEY_VARIABLE = "RIDECAST_CARD_KEY"
MANIFEST = "ridecast.json"
_KEY_FILE = "card.key"
DATABASE = "part-0.sqlite3"
_SHORTEST_KEY = 16


def card_key_from_environment() -> bytes | None:
    key = os.environ.get(CARD_KEY_VARIABLE, "")
    if 0 < len(key) < _SHORTEST_KEY:
        log.warning(f"{CARD_KEY_VARIABLE} is short enough to guess; use at least {_SHORTEST_KEY} characters")
    return os.fsencode(key) or None


def stored_timezone(path: Path) -> str:
    """Empty for a new or damaged folder."""
    try:
        return str(json.loads((path / MANIFEST).read_bytes())["settings"]["timezone"])
    except (OSError, ValueError, KeyError, TypeError):
        return ""


class StateFolder:
    """Opens or creates the folder, and holds it against other processes until closed.

    `keys` are those of the shards that this run moves off their usual workers.
    """

    def __init__(
        self, path: Path, context: Context, keys: Mapping[tuple[str, str], str] | None = None
    ) -> None:
        self.path = path
        try:
            path.mkdir(mode=0o700, parents=True, exist_ok=True)
            lock = lock_folder(path)
        except OSError as error:
            raise RidecastError(f"{path}: cannot use it as a state folder: {error.strerror}") from None
        if lock is None:
            raise RidecastError(f"{path} is in use by another run; stop that one, or choose another --state")
        self.lock = lock
        try:
            refuse_stray_databases(path)
            self.card_key = self._resume(context) if (path / MANIFEST).exists() else self._create(context)
            self.has_learned = self._snapshots()
            self.gather_snapshots()
            self._place_shards(keys or {})
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        os.close(self.lock)

    @property
    def is_one_part(self) -> bool:
        """Several parts mean that the user made them, for `python -m bytewax.run`."""
        return not (self.path / "part-1.sqlite3").exists()

    def gather_snapshots(self) -> None:
        """Move those that were taken in the background into the database, which any host can be sent."""
        files = SnapshotFiles(self.path)
        if files.folder.exists():
            with self._changing() as database:
                gather_snapshots(database, files)
            files.clear()

    def _place_shards(self, keys: Mapping[tuple[str, str], str]) -> None:
        if keys and not self.is_one_part:
            raise RidecastError(
                f"{self.path} has several recovery partitions, so its shards cannot leave process 0; "
                "set run.reserve_first_from above the number of processes"
            )
        if self.has_learned:
            with self._changing() as database:
                place_shards(database, keys)

    @contextmanager
    def _changing(self) -> Iterator[sqlite3.Connection]:
        try:
            with closing(sqlite3.connect(self.path / DATABASE)) as database:
                yield database
        except sqlite3.Error as error:
            raise RidecastError(f"{self.path / DATABASE}: cannot write: {error}") from None

    def _create(self, context: Context) -> bytes:
        if (self.path / "__init__.py").exists():
            raise RidecastError(
                f"{self.path} is a folder of source code; give --state another, such as learned"
            )
        ours = ("part-", _KEY_FILE, MANIFEST, "timetables", "lost+found", ".")
        if strangers := sorted(p.name for p in self.path.iterdir() if not p.name.startswith(ours)):
            raise RidecastError(
                f"{self.path} is not a state folder: it holds {strangers[0]}; give an empty one"
            )
        if self._snapshots():
            raise RidecastError(
                f"{self.path} has lost its {MANIFEST}; restore it, or start a new state folder"
            )
        if not (key := card_key_from_environment()):
            key = secrets.token_hex(32).encode()
            self._write(_KEY_FILE, key)
        if self.is_one_part:
            # An empty one, made by the user or by a run that was killed here, would make the engine panic.
            for leftover in self.path.glob(f"{DATABASE}*"):
                leftover.unlink()
            init_db_dir(self.path, 1)
        manifest = {"format": STATE_FORMAT, "card_key_check": key_check(key), "settings": _shaping(context)}
        self._write(MANIFEST, json.dumps(manifest, indent=2).encode())
        return key

    def _resume(self, context: Context) -> bytes:
        manifest = self._manifest()
        for name, value in _shaping(context).items():
            if (stored := manifest["settings"].get(name, value)) != value:
                remedy = f"give --timezone {stored}" if name == "timezone" else "use that value"
                raise RidecastError(
                    f"{self.path} was learned with {name} = {json.dumps(stored)}, not {json.dumps(value)}; "
                    f"{remedy}, or start a new state folder"
                )
        key_file = self.path / _KEY_FILE
        key = card_key_from_environment() or (key_file.read_bytes().strip() if key_file.exists() else b"")
        if key_check(key) != manifest["card_key_check"]:
            remedy = (
                f"unset {CARD_KEY_VARIABLE}" if key_file.exists() else f"set {CARD_KEY_VARIABLE} to that key"
            )
            raise RidecastError(f"{self.path} was learned with another card key; {remedy}")
        if not (self.path / DATABASE).exists():
            raise RidecastError(f"{self.path} has lost {DATABASE}; restore it, or start a new state folder")
        if manifest["format"] < STATE_FORMAT or "migrating_from" in manifest:
            self._migrate(manifest, context)
        return key

    def _migrate(self, manifest: dict[str, Any], context: Context) -> None:
        """The manifest changes first, so that no earlier release opens a migrated database."""
        earlier = manifest.pop("migrating_from", manifest["format"])
        log.info(f"{self.path}: migrating from state format {earlier} to {STATE_FORMAT}")
        manifest["format"] = STATE_FORMAT
        self._write(MANIFEST, json.dumps(manifest | {"migrating_from": earlier}, indent=2).encode())
        for database in sorted(self.path.glob("part-*.sqlite3")):
            migrate_database(database, context)
        self._write(MANIFEST, json.dumps(manifest, indent=2).encode())

    def _manifest(self) -> dict[str, Any]:
        path = self.path / MANIFEST
        try:
            manifest: dict[str, Any] = json.loads(path.read_bytes())
            if manifest["format"] not in range(1, STATE_FORMAT + 1):
                raise RidecastError(
                    f"{self.path} has state format {manifest['format']}, not {STATE_FORMAT}; "
                    "use the release that wrote it, or start a new state folder"
                )
            return manifest | {
                "settings": dict(manifest["settings"]),
                "card_key_check": manifest["card_key_check"],
            }
        except (ValueError, KeyError, TypeError):
            raise RidecastError(f"{path} is damaged; restore it, or start a new state folder") from None

    def _snapshots(self) -> bool:
        """Whether a finished snapshot is stored; others are dropped. Damage would make the engine panic."""
        path = self.path / DATABASE
        if not path.exists():
            return False
        try:
            with closing(sqlite3.connect(path)) as database:
                if not database.execute("SELECT 1 FROM sqlite_master WHERE name = 'snaps'").fetchone():
                    return False
                drop_unfinished_snapshots(database)
                return bool(database.execute("SELECT 1 FROM snaps LIMIT 1").fetchone())
        except sqlite3.Error as error:
            raise RidecastError(
                f"{path} is damaged ({error}); restore it, or start a new state folder"
            ) from None

    def _write(self, name: str, content: bytes) -> None:
        draft = self.path / f"{name}.draft"
        with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self.path / name)
        os.fsync(self.lock)


def _shaping(context: Context) -> dict[str, Any]:
    found = all_settings(context.settings)
    values = {name: value for name, declared, value in found if declared.metadata.get("shapes_state")}
    shaping: dict[str, Any] = json.loads(
        json.dumps(values | {"timezone": context.calendar.zone.key}, default=str)
    )
    return shaping
