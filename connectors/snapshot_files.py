"""Snapshots kept beside the recovery database, which then holds only their names.

A shard's snapshot is a base file, or a base and a patch. A large base ends with its index.
"""

import json
import os
import secrets
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from connectors.disk import sync_folder, writing_to
from connectors.patches import apply_patch, index_of, make_patch
from state.errors import RidecastError

FOLDER = "snapshots"
_MARK = b"ridecast snapshot files\n"
_LARGE_BYTES = 2**17
# A patch that would be more than this share of the whole is written as a new base.
_LARGEST_PATCH = 0.5


class _Entry(NamedTuple):
    base: str
    base_size: int
    patch: str
    checksum: int


def names_files(stored: bytes) -> bool:
    return stored.startswith(_MARK)


def _entry(stored: bytes) -> _Entry:
    return _Entry(**json.loads(stored.removeprefix(_MARK)))


class SnapshotFiles:
    def __init__(self, state: Path) -> None:
        self.folder = state / FOLDER

    def put(self, frozen: bytes, earlier: bytes | None) -> bytes:
        """Gives its name, for `get` and for the shard's next `put`."""
        with writing_to(self.folder):
            self.folder.mkdir(mode=0o700, exist_ok=True)
            last, checksum = earlier and _entry(earlier), zlib.crc32(frozen)
            patch = make_patch(frozen, *self._base(last)) if last and last.base_size >= _LARGE_BYTES else None
            if last and patch and len(patch) <= _LARGEST_PATCH * len(frozen):
                entry = last._replace(patch=self._write(patch), checksum=checksum)
            else:
                index = index_of(frozen) if len(frozen) >= _LARGE_BYTES else b""
                entry = _Entry(self._write(frozen, index), len(frozen), "", checksum)
        return _MARK + json.dumps(entry._asdict()).encode()

    def sync(self) -> None:
        with writing_to(self.folder):
            if self.folder.exists():
                sync_folder(self.folder)
                sync_folder(self.folder.parent)

    def get(self, stored: bytes) -> bytes:
        entry = _entry(stored)
        try:
            frozen, _ = self._base(entry)
            if entry.patch:
                frozen = apply_patch((self.folder / entry.patch).read_bytes(), frozen)
        except OSError as error:
            raise RidecastError(f"{error.filename}: {error.strerror}; restore the state folder") from None
        except ValueError:
            frozen = b""
        if zlib.crc32(frozen) != entry.checksum:
            names = " or ".join(filter(None, (entry.base, entry.patch)))
            raise RidecastError(f"{self.folder}: {names} is damaged; restore the state folder")
        return frozen

    def discard(self, old: bytes, kept: Iterable[bytes]) -> None:
        needed = {name for entry in map(_entry, kept) for name in (entry.base, entry.patch)}
        entry = _entry(old)
        for name in {entry.base, entry.patch} - needed - {""}:
            (self.folder / name).unlink(missing_ok=True)

    def clear(self) -> None:
        with writing_to(self.folder):
            for path in self.folder.glob("*"):
                path.unlink(missing_ok=True)

    def _base(self, entry: _Entry) -> tuple[bytes, bytes]:
        with (self.folder / entry.base).open("rb") as file:
            return file.read(entry.base_size), file.read()

    def _write(self, *parts: bytes) -> str:
        with (self.folder / (name := secrets.token_hex(12))).open("xb") as file:
            file.writelines(parts)
            file.flush()
            os.fsync(file.fileno())
        return name
