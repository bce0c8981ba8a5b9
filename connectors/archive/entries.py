"""A day of the archive: a plain tar, to which each poll is appended as one member.

TIME-N.pb.gz   the snapshot that the Nth URL gave
TIME.clock     no URL gave anything new
TIME.timetable the names of the stored timetables in force from then on

TIME is by the feed's clock, and a member's own time is the wall clock's.
"""

import re
import tarfile
from pathlib import Path
from typing import IO, NamedTuple

from connectors.realtime.messages import MAX_SNAPSHOT_BYTES

_BLOCK = tarfile.BLOCKSIZE
_MEMBER = re.compile(r"(\d+\.\d{3})(?:-(\d+)\.pb\.gz|\.(clock|timetable))")
_DAY_FILE = re.compile(r"\d{4}-\d\d-\d\d\.tar")
# Gzip makes a little more of what it cannot shrink.
_LARGEST_MEMBER = 2 * MAX_SNAPSHOT_BYTES

# An entry's time, and whether it is a poll: a timetable comes just before the poll that has its time.
Place = tuple[float, bool]
START: Place = (0.0, False)


class Entry(NamedTuple):
    time: float
    kind: str  # snapshot, clock, timetable, or damage: bytes that are no member
    number: int = 0
    wall_time: float = 0.0
    content: bytes = b""

    @property
    def name(self) -> str:
        return f"{self.time:.3f}" + (f"-{self.number}.pb.gz" if self.kind == "snapshot" else f".{self.kind}")

    @property
    def place(self) -> Place:
        return self.time, self.kind != "timetable"

    @property
    def editions(self) -> tuple[str, ...]:
        return tuple(self.content.decode(errors="replace").split())

    def packed(self) -> bytes:
        member = tarfile.TarInfo(self.name)
        member.size, member.mtime = len(self.content), int(self.wall_time)
        return member.tobuf(tarfile.USTAR_FORMAT) + self.content + bytes(-member.size % _BLOCK)


def day_files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("*.tar") if _DAY_FILE.fullmatch(path.name))


def read_entry(file: IO[bytes], *, with_snapshot: bool = True) -> Entry | None:
    """The next whole entry. Where there is none, the file stays where it was."""
    start = file.tell()
    while len(block := file.read(_BLOCK)) == _BLOCK:
        try:
            member = tarfile.TarInfo.frombuf(block, "ascii", "replace")
        except tarfile.HeaderError:
            continue
        if not (named := _MEMBER.fullmatch(member.name)) or not 0 <= member.size <= _LARGEST_MEMBER:
            continue
        at = file.tell()
        if at - _BLOCK > start:
            file.seek(at - _BLOCK)
            return Entry(float(named[1]), "damage")
        kind, end = named[3] or "snapshot", at + member.size + -member.size % _BLOCK
        if file.seek(0, 2) < end:
            break
        file.seek(at)
        content = file.read(member.size) if with_snapshot or kind != "snapshot" else b""
        file.seek(end)
        return Entry(float(named[1]), kind, int(named[2] or 0), member.mtime, content)
    file.seek(start)
    return None
