"""Saved GTFS-Realtime snapshots as an input."""

from pathlib import Path

from connectors.reading import Input, Reading


def open_snapshots(path: Path, reading: Reading) -> Input | None:
    """A .pb file, or a folder or zip of them. None if the path is something else."""
    return None
