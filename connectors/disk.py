"""Writes that a crash cannot leave half done, and faults of the disk in one line."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from state.errors import RidecastError


@contextmanager
def writing_to(place: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RidecastError(f"{error.filename or place}: cannot write: {error.strerror}") from None


def replace_file(path: Path, content: bytes, *, durable: bool = True) -> None:
    """A reader sees the old content or the new. If `durable`, so does one after a power cut."""
    draft = path.with_name(f".{path.name}.draft")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            if durable:
                os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    if durable:
        sync_folder(path.parent)


def sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
