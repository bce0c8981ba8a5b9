"""Records as one JSON Lines file for each topic."""

import os
import zlib
from collections.abc import Sequence
from io import BufferedRandom
from pathlib import Path

from connectors.disk import writing_to
from connectors.folder_lock import lock_folder
from connectors.source import Positions
from state.columns.records import as_records, texts_of
from state.errors import RidecastError
from state.outbox import Published
from state.records import ALWAYS_WRITTEN, TOPICS

_STARTED_FROM = ".started-from"
_CHECKED_BYTES = 4_096

# Topic -> its file's length, and a checksum of the bytes just before that.
Marks = dict[str, tuple[int, int]]


def _checksum(path: Path, length: int) -> int:
    with path.open("rb") as file:
        file.seek(max(0, length - _CHECKED_BYTES))
        return zlib.crc32(file.read(min(length, _CHECKED_BYTES)))


def topic_file(folder: Path, topic: str) -> Path:
    return folder / f"{topic}.jsonl"


class FileWriter:
    """Delivery: exactly once. On resuming, each file is cut back to its length at the snapshot.

    A run with no stored state replaces an earlier run's records. One with state goes on in its own
    folder or starts in an empty one.
    """

    name = "files"

    def __init__(self, folder: Path, positions: Positions, *, durable: bool) -> None:
        self._folder, self._durable = folder, durable
        self._files: dict[str, BufferedRandom] = {}
        with writing_to(self._folder):
            folder.mkdir(parents=True, exist_ok=True)
            if (lock := lock_folder(folder)) is None:
                raise RidecastError(f"{folder}: another run is writing here; choose another --out")
            self._lock = lock
            lengths = self._lengths_to_keep(positions.get(self.name, {}))
            for topic in TOPICS:
                # Those exist after every run, if only empty. The rest appear with their first record.
                if topic in lengths or topic in ALWAYS_WRITTEN:
                    self._open(topic, lengths.get(topic, 0))
                else:
                    topic_file(folder, topic).unlink(missing_ok=True)

    def write(self, records: Sequence[Published]) -> None:
        with writing_to(self._folder):
            for topic, some in as_records(records).by_topic.items():
                file = self._files.get(topic) or self._open(topic, 0)
                file.writelines(texts_of(some))
                file.flush()

    def confirm(self) -> Marks:
        with writing_to(self._folder):
            if self._durable:
                for descriptor in [*(file.fileno() for file in self._files.values()), self._lock]:
                    os.fsync(descriptor)
            return {
                t: (f.tell(), _checksum(topic_file(self._folder, t), f.tell()))
                for t, f in self._files.items()
            }

    def close(self) -> None:
        for file in self._files.values():
            file.close()
        os.close(self._lock)

    def _lengths_to_keep(self, marks: Marks) -> dict[str, int]:
        """Files are known by their content, not their path, so a folder can be moved or emptied."""
        note, start = self._folder / _STARTED_FROM, repr(sorted(marks.items()))
        if not marks:
            note.unlink(missing_ok=True)
            return {}
        written = [
            t for t in TOPICS if (path := topic_file(self._folder, t)).exists() and path.stat().st_size
        ]
        # A crash before the first snapshot leaves records in a folder that the state knows nothing of.
        if not written or (note.exists() and note.read_text() == start):
            note.write_text(start)
            return {}
        kept = {topic: marks[topic] for topic in written if topic in marks}
        for topic, (length, checksum) in kept.items():
            if _checksum(path := topic_file(self._folder, topic), length) != checksum:
                raise RidecastError(
                    f"{path} is not as this state folder left it; give the last --out, or an empty folder"
                )
        return {topic: length for topic, (length, _) in kept.items()}

    def _open(self, topic: str, length: int) -> BufferedRandom:
        file = self._files[topic] = topic_file(self._folder, topic).open("a+b")
        file.truncate(length)
        file.seek(length)
        return file
