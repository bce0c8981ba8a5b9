#!/usr/bin/env python3
"""Keep a small state folder in today's format under tests/stored/, for later releases to resume.

The archive holds a run stopped in mid-morning with predictions open, its scores, and
the rest of that morning's input.
"""

import json
import os
import shutil
import sqlite3
import sys
import tarfile
import tempfile
from contextlib import chdir, closing
from dataclasses import replace
from pathlib import Path

from replay.city import TINY, write_city
from ridecast.cli import main
from ridecast.running.state_folder import CARD_KEY_VARIABLE, STATE_FORMAT

ARCHIVE = Path(__file__).resolve().parent.parent / "tests" / "stored" / f"state-{STATE_FORMAT}.tar.xz"
STOP, END = "2025-05-06T08:00", "2025-05-06T10:00"
CONFIG = "timezone: Europe/Berlin\nnetwork: gtfs\nrun: {state: state, out: out}\n"


def split_input(city: Path) -> None:
    for folder, first, last in (("before", "", STOP), ("after", STOP, END)):
        Path(folder).mkdir()
        for table in city.glob("*.jsonl"):
            rows = [json.loads(line) for line in table.read_text().splitlines()]
            # One route has no stop visits, so that its visits are rebuilt from taps.
            kept = [row for row in rows if table.stem != "stop_visits" or row["route_id"] != "B2"]
            kept = [
                row
                for row in kept
                if first <= row.get("event_timestamp", row.get("actual_arrival_time")) < last
            ]
            Path(folder, table.name).write_text("".join(json.dumps(row) + "\n" for row in kept))


def store() -> None:
    write_city(replace(TINY, days=2, peak_headways_min=(40, 60), metro_rides_per_weekday=150), Path("city"))
    split_input(Path("city"))
    Path("city/gtfs").rename("gtfs")
    Path("ridecast.yaml").write_text(CONFIG)
    # A key that everyone can read is only fit for simulated cards.
    os.environ[CARD_KEY_VARIABLE] = "the key of the stored test state"
    if main(["run", "before", "--config", "ridecast.yaml"]):
        sys.exit(1)
    with closing(sqlite3.connect("state/part-0.sqlite3")) as database:
        database.execute("VACUUM")
    with tarfile.open("draft.tar.xz", "w:xz", preset=9) as archive:
        for name in ("ridecast.yaml", "gtfs", "after", "state", "out/scores.jsonl"):
            archive.add(name, filter=without_owner)
    shutil.copyfile("draft.tar.xz", ARCHIVE)


def without_owner(member: tarfile.TarInfo) -> tarfile.TarInfo:
    member.uname, member.gname, member.uid, member.gid = "", "", 0, 0
    return member


if __name__ == "__main__":
    if ARCHIVE.exists():
        sys.exit(f"{ARCHIVE.name} exists, and a released format's state must never be rewritten")
    ARCHIVE.parent.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        store()
