"""Where the timetable comes from: a path or a URL, which may hold another one tomorrow."""

import hashlib
import io
import tempfile
import time
import zipfile
from collections.abc import Collection
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, NamedTuple, Protocol
from urllib.parse import urlsplit

from connectors.disk import writing_to
from connectors.gtfs.files import is_hidden
from connectors.network import load_network
from connectors.tables.limits import MIB
from connectors.tables.sources import ZIP_MAGIC
from state.errors import RidecastError
from state.network import Network

# The HTTP client is slow to import, and most runs fetch nothing.
if TYPE_CHECKING:
    from connectors.fetching import ApiKey

MAX_TIMETABLE_BYTES = 1_024 * MIB
_DOWNLOAD_S = 600.0
# Files that change within this time are still being copied.
_SETTLING_S = 0.5

Stamps = list[tuple[Path, int, int, int]]


class Edition(NamedTuple):
    """One timetable. Its name comes from its content, and is that of its file when it is stored."""

    name: str
    content: bytes
    network: Network


class TimetableSource(Protocol):
    name: str
    is_remote: bool

    def fetch(self, known: Collection[str] = ()) -> Edition | str:
        """What it holds. An edition that is `known` is not loaded again, and only its name is given.

        Raises `RidecastError` for one that cannot be used.
        """


class PathSource:
    is_remote = False

    def __init__(self, path: Path) -> None:
        self.name, self._path = str(path), path
        self._seen: Stamps | None = None
        # What the files held when they were last read.
        self._held: str | RidecastError = ""

    def fetch(self, known: Collection[str] = ()) -> Edition | str:
        try:
            stamps = self._stamps()
            if stamps == self._seen and isinstance(self._held, RidecastError):
                raise self._held.with_traceback(None)
            if stamps == self._seen and self._held in known:
                return str(self._held)
            while self._seen is not None and stamps != (settled := self._stamps(after_s=_SETTLING_S)):
                stamps = settled
            content = self._zipped() if self._path.is_dir() else self._path.read_bytes()
            self._seen, self._held = stamps, (name := _name_of(content, self._path.name))
            if name in known:
                return name
            network = load_network(self._path)
            return Edition(name, content, network) if stamps == self._stamps() else self.fetch(known)
        except RidecastError as fault:
            self._held = fault
            raise
        except FileNotFoundError:
            raise RidecastError(f"{self._path}: there is no such file or folder.") from None
        except OSError as error:
            raise RidecastError(f"{self._path}: cannot be read: {error.strerror}.") from None

    def _files(self) -> list[Path]:
        if not self._path.is_dir():
            return [self._path]
        found = sorted([*self._path.glob("*"), *self._path.glob("*/*")])
        tables = [path for path in found if path.suffix.lower() == ".txt" and path.is_file()]
        return [path for path in tables if not is_hidden(path.relative_to(self._path).as_posix())]

    def _stamps(self, after_s: float = 0.0) -> Stamps:
        time.sleep(after_s)
        stats = {path: path.stat() for path in self._files()}
        return [(path, stat.st_ino, stat.st_size, stat.st_ctime_ns) for path, stat in stats.items()]

    def _zipped(self) -> bytes:
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
            for path in self._files():
                archive.write(path, path.relative_to(self._path).as_posix(), compresslevel=1)
        return buffer.getvalue()


class UrlSource:
    is_remote = True

    def __init__(self, url: str, key: "ApiKey") -> None:
        from connectors.fetching import Fetcher

        self._fetcher = Fetcher(url, key, _DOWNLOAD_S, MAX_TIMETABLE_BYTES, "the timetable's URL")
        self.name = self._fetcher.name
        self._file_name = PurePosixPath(urlsplit(url).path).name[-100:].lstrip(".") or "gtfs.zip"
        self._held = ""

    def fetch(self, known: Collection[str] = ()) -> Edition | str:
        from connectors.fetching import FetchError

        if self._held not in known:
            self._fetcher.forget()
        try:
            return self._fetcher.fetch(lambda content: self._read(content, known)) or self._held
        except FetchError as fault:
            raise RidecastError(f"{self.name}: {fault}.") from None

    def _read(self, content: bytes, known: Collection[str]) -> Edition | str:
        self._held = name = _name_of(content, self._file_name)
        if name in known:
            return name
        with writing_to(Path(tempfile.gettempdir())), tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / self._file_name
            path.write_bytes(content)
            try:
                return Edition(name, content, load_network(path))
            except RidecastError as fault:
                raise RidecastError(str(fault).replace(str(path), self.name)) from None


def first_edition(source: TimetableSource) -> Edition:
    edition = source.fetch()
    assert isinstance(edition, Edition)
    return edition


def _name_of(content: bytes, file_name: str) -> str:
    """A zip is known by its members, as some servers pack the same ones afresh for each request."""
    suffix = PurePosixPath(file_name).suffix.lower()
    suffix = suffix if suffix[1:].isalnum() else ".txt"
    if content.startswith(ZIP_MAGIC):
        suffix = suffix if suffix == ".xlsx" else ".zip"
        try:
            members = zipfile.ZipFile(io.BytesIO(content)).infolist()
            content = repr(sorted((m.filename, m.file_size, m.CRC) for m in members)).encode()
        except (zipfile.BadZipFile, ValueError, NotImplementedError):
            pass  # loading it gives the cause
    return hashlib.sha256(content).hexdigest()[:16] + suffix
