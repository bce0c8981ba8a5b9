"""The timetables that a run has used, in a folder that each of its processes can read."""

import os
import re
import threading
from collections.abc import Collection
from functools import lru_cache
from pathlib import Path

from connectors.disk import replace_file, writing_to
from connectors.network import load_network
from connectors.timetables.source import Edition
from state.editions import succeeding
from state.errors import RidecastError
from state.network import Network

FOLDER = "timetables"
_NAME = re.compile(r"[0-9a-f]{16}\.\w+")
# The shards of a process do not all switch at the same instant.
_NETWORKS_HELD = 2


class TimetableStore:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._lock = threading.Lock()
        self._loaded: dict[str, Network] = {}
        self._networks: dict[tuple[str, ...], Network] = {}

    def add(self, edition: Edition) -> None:
        with writing_to(self.folder):
            self.folder.mkdir(parents=True, exist_ok=True)
            replace_file(self.path(edition.name), edition.content)
        with self._lock:
            self._loaded[edition.name] = edition.network

    def path(self, name: str) -> Path:
        if not _NAME.fullmatch(name):
            raise RidecastError(f"{self.folder}: {name[:40]!r} is not the name of a stored timetable")
        return self.folder / name

    def network(self, editions: tuple[str, ...]) -> Network:
        """The first of them, with the trips that only the others have."""
        with self._lock:
            if editions not in self._networks:
                loaded = {name: self._loaded.get(name) or load_network(self.path(name)) for name in editions}
                held = list(self._networks.items())[1 - _NETWORKS_HELD :]
                self._networks = dict([*held, (editions, succeeding(list(loaded.values())))])
                self._loaded = loaded
            return self._networks[editions]

    def mark_used(self, editions: Collection[str], at: float) -> None:
        with writing_to(self.folder):
            for name in editions:
                os.utime(self.path(name), (at, at))

    def forget_unused(self, since: float, keep: Collection[str]) -> None:
        with writing_to(self.folder):
            for path in self.folder.glob("*"):
                if _NAME.fullmatch(path.name) and path.name not in keep and path.stat().st_mtime < since:
                    path.unlink()


def store_at(folder: Path) -> TimetableStore:
    """The parts of one process share a store, so that a timetable is loaded once."""
    return _store_at(folder.resolve())


_store_at = lru_cache(maxsize=2)(TimetableStore)
