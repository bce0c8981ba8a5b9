"""Snapshots kept beside the recovery database, which then holds only their names.

A snapshot is a base file, or a base and a patch. The patch has what differs from the base: the changed
blocks of each large array, and all that is not in a large array. It starts with a count of steps, and each
step is two numbers: where in the base to copy from, or -1 for the patch's next bytes, and how many.
"""

import json
import os
import secrets
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from connectors.disk import sync_folder, writing_to
from state.arrays import Array
from state.errors import RidecastError

FOLDER = "snapshots"
_MARK = b"ridecast snapshot files\n"
# Pickle passes an array of this size on as a segment of its own.
_LARGE_BYTES = 2**17
_BLOCK_BYTES = 128
# A patch that would be more than this share of the whole is written as a new base.
_LARGEST_PATCH = 0.5
_FROM_PATCH = -1
_NUMBER = np.dtype("<i8")


class _Entry(NamedTuple):
    base: str
    patch: str
    size: int
    # Where each large array starts in the base, and its size.
    arrays: list[tuple[int, int]]

    def encoded(self) -> bytes:
        return _MARK + json.dumps(self._asdict()).encode()


def names_files(stored: bytes) -> bool:
    return stored.startswith(_MARK)


def _entry(stored: bytes) -> _Entry:
    return _Entry(**json.loads(stored.removeprefix(_MARK)))


class SnapshotFiles:
    def __init__(self, state: Path) -> None:
        self.folder = state / FOLDER

    def put(self, segments: Sequence[memoryview], earlier: bytes | None) -> bytes:
        """Write the segments, end to end, to the disk. Gives their name, for `get` and the next `put`."""
        size = sum(map(len, segments))
        with writing_to(self.folder):
            self.folder.mkdir(mode=0o700, exist_ok=True)
            if earlier and (last := _entry(earlier)).arrays:
                base = np.memmap(self.folder / last.base, np.uint8, "r")
                steps, changed = _patch(segments, base, last.arrays)
                if steps.nbytes + sum(map(len, changed)) <= _LARGEST_PATCH * size:
                    head = np.array([len(steps)], _NUMBER)
                    patch = self._write([head.data, steps.data, *changed])
                    return last._replace(patch=patch, size=size).encoded()
            ends = np.cumsum([len(segment) for segment in segments]).tolist()
            arrays = [(end - len(s), len(s)) for s, end in zip(segments, ends, strict=True) if _is_large(s)]
            return _Entry(self._write(segments), "", size, arrays).encoded()

    def sync(self) -> None:
        with writing_to(self.folder):
            if self.folder.exists():
                sync_folder(self.folder)
                sync_folder(self.folder.parent)

    def get(self, stored: bytes) -> bytes:
        entry = _entry(stored)
        try:
            whole = (self.folder / entry.base).read_bytes()
            if entry.patch:
                whole = b"".join(_patched(memoryview(whole), (self.folder / entry.patch).read_bytes()))
        except OSError as error:
            raise RidecastError(f"{error.filename}: {error.strerror}; restore the state folder") from None
        except ValueError:
            whole = b""
        if len(whole) != entry.size:
            raise RidecastError(
                f"{self.folder / (entry.patch or entry.base)} is damaged; restore the state folder"
            )
        return whole

    def discard(self, old: bytes, kept: Iterable[bytes]) -> None:
        needed = {name for entry in map(_entry, kept) for name in (entry.base, entry.patch)}
        entry = _entry(old)
        for name in {entry.base, entry.patch} - needed - {""}:
            (self.folder / name).unlink(missing_ok=True)

    def clear(self) -> None:
        with writing_to(self.folder):
            for path in self.folder.glob("*"):
                path.unlink(missing_ok=True)

    def _write(self, segments: Iterable[memoryview]) -> str:
        with (self.folder / (name := secrets.token_hex(12))).open("xb") as file:
            file.writelines(segments)
            file.flush()
            os.fsync(file.fileno())
        return name


def _is_large(segment: memoryview) -> bool:
    return len(segment) >= _LARGE_BYTES


def _patch(
    segments: Sequence[memoryview], base: Array, arrays: list[tuple[int, int]]
) -> tuple[Array, list[memoryview]]:
    """A large array is compared with the one that had its turn in the base. A wrong guess costs space."""
    steps: list[Array] = []
    changed: list[memoryview] = []
    twins = iter(arrays)
    for segment in segments:
        start, size = next(twins, (0, 0)) if _is_large(segment) else (0, 0)
        if compared := min(size, len(segment)) // _BLOCK_BYTES * _BLOCK_BYTES:
            blocks = np.frombuffer(segment, np.uint8, compared).reshape(-1, _BLOCK_BYTES)
            differs = (blocks != base[start : start + compared].reshape(blocks.shape)).any(1)
            firsts = np.flatnonzero(np.diff(differs, prepend=~differs[0]))
            sources = np.where(differs[firsts], _FROM_PATCH, start + firsts * _BLOCK_BYTES)
            steps.append(np.c_[sources, np.diff(firsts, append=len(differs)) * _BLOCK_BYTES])
            changed.append(blocks[differs].ravel().data)
        steps.append(np.array([[_FROM_PATCH, len(segment) - compared]]))
        changed.append(segment[compared:])
    return np.concatenate(steps, dtype=_NUMBER), changed


def _patched(base: memoryview, patch: bytes) -> Iterator[memoryview]:
    count = int(np.frombuffer(patch, _NUMBER, 1)[0])
    steps = np.frombuffer(patch, _NUMBER, 2 * count, _NUMBER.itemsize).reshape(count, 2)
    rest = memoryview(patch)[_NUMBER.itemsize + steps.nbytes :]
    for source, size in steps.tolist():
        if source == _FROM_PATCH:
            yield rest[:size]
            rest = rest[size:]
        else:
            yield base[source : source + size]
