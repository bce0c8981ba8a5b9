"""The bytes of a file, whether it is plain, compressed or inside a zip archive."""

import bz2
import gzip
import hashlib
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from connectors.tables.limits import (
    MAX_ARCHIVE_FILES,
    MAX_EXPANSION,
    MAX_UNPACKED_IN_MEMORY_BYTES,
    MIB,
    expands_too_far,
)
from state.errors import RidecastError

CHUNK_BYTES = 1 << 16
ZIP_MAGIC = b"PK\x03\x04"
COMPRESSIONS: dict[str, tuple[tuple[bytes, ...], Callable[[IO[bytes]], Any]]] = {
    "gzip": ((b"\x1f\x8b",), gzip.open),
    "bzip2": (tuple(b"BZh%d" % level for level in range(1, 10)), bz2.open),
    "xz": ((b"\xfd7zXZ\x00",), lzma.open),
}
# zipfile raises the last three for passwords, unknown methods and broken directories.
_READ_ERRORS = (
    OSError,
    EOFError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    RuntimeError,
    UnicodeDecodeError,
    ValueError,
)


@contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except _READ_ERRORS as error:
        cause = error.strerror if isinstance(error, OSError) and error.strerror else None
        cause = cause or f"it is damaged, cut short or encrypted ({type(error).__name__})"
        raise RidecastError(f"{name}: cannot be read: {cause}.") from error


def _refuse_expansion(name: str) -> RidecastError:
    return RidecastError(
        f"{name}: expands to more than {MAX_EXPANSION} times its size, which is the limit. "
        "If it is genuine, unpack it first."
    )


@dataclass(frozen=True)
class Source:
    """A file, or one member of a zip archive. It can be read any number of times."""

    path: Path
    member: str = ""

    @property
    def name(self) -> str:
        name = f"{self.path}/{self.member}" if self.member else str(self.path)
        return name.encode(errors="replace").decode()

    @property
    def location(self) -> PurePosixPath:
        return PurePosixPath(self.name)

    @contextmanager
    def stored(self) -> Iterator[IO[bytes]]:
        """The bytes as they are stored, still compressed if the file itself is."""
        with ExitStack() as stack:
            with _explained(self.name):
                stream: IO[bytes] = stack.enter_context(self.path.open("rb"))
                if self.member:
                    archive = stack.enter_context(zipfile.ZipFile(stream))
                    entry = archive.getinfo(self.member)
                    if expands_too_far(entry.compress_size, entry.file_size):
                        raise _refuse_expansion(self.name)
                    stream = stack.enter_context(archive.open(entry))
            yield stream

    def compression(self) -> str:
        with self.stored() as stream, _explained(self.name):
            start = stream.read(8)
        return next((name for name, (magic, _) in COMPRESSIONS.items() if start.startswith(magic)), "")

    def chunks(self) -> Iterator[bytes]:
        compression = self.compression()
        with self.stored() as stored, _explained(self.name):
            stream = COMPRESSIONS[compression][1](stored) if compression else stored
            unpacked_bytes = 0
            while chunk := stream.read(CHUNK_BYTES):
                unpacked_bytes += len(chunk)
                if compression and expands_too_far(stored.tell(), unpacked_bytes):
                    raise _refuse_expansion(self.name)
                yield chunk

    def head(self) -> bytes:
        return next(self.chunks(), b"")

    @contextmanager
    def seekable(self) -> Iterator[IO[bytes]]:
        """For formats with an index at the end. A packed one is unpacked in memory."""
        if self.member or self.compression():
            unpacked = io.BytesIO()
            for chunk in self.chunks():
                if unpacked.tell() + unpacked.write(chunk) > MAX_UNPACKED_IN_MEMORY_BYTES:
                    limit = f"{MAX_UNPACKED_IN_MEMORY_BYTES // MIB} MiB"
                    raise RidecastError(
                        f"{self.name}: is past the limit of {limit} when packed. Unpack it first."
                    )
            unpacked.seek(0)
            yield unpacked
        else:
            with self.stored() as stream:
                yield stream

    def archive_names(self) -> list[str]:
        """The files in this zip archive, once it is known to be within the limits."""
        with self.seekable() as stream, _explained(self.name), zipfile.ZipFile(stream) as archive:
            entries = [entry for entry in archive.infolist() if not entry.is_dir()]
            packed_bytes = stream.seek(0, io.SEEK_END)
        if len(entries) > MAX_ARCHIVE_FILES:
            raise RidecastError(f"{self.name}: holds more than {MAX_ARCHIVE_FILES:,} files, the limit.")
        if expands_too_far(packed_bytes, sum(entry.file_size for entry in entries)):
            raise _refuse_expansion(self.name)
        return sorted({entry.filename for entry in entries})

    def digest(self) -> str:
        digest = hashlib.sha256()
        for chunk in self.chunks():
            digest.update(chunk)
        return digest.hexdigest()
