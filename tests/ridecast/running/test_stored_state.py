"""Every release must resume the state folders that earlier ones wrote."""

import json
import pickletools
import signal
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

from ridecast.outputs import read_records
from ridecast.running.state_folder import STATE_FORMAT
from state.stored.layouts import UNNAMED
from state.stored.snapshots import MARK
from tests.processes import stored_snapshots

STORED = Path(__file__).parents[2] / "stored"


def unpack(version, folder, monkeypatch):
    with tarfile.open(STORED / f"state-{version}.tar.xz") as archive:
        # Python before 3.11.4 has no filters.
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(folder)
    monkeypatch.chdir(folder)
    monkeypatch.setenv("RIDECAST_CARD_KEY", "the key of the stored test state")


@pytest.mark.parametrize("version", range(1, STATE_FORMAT + 1))
def test_a_stored_state_resumes_with_all_that_it_had_learned(version, cli, tmp_path, monkeypatch):
    unpack(version, tmp_path, monkeypatch)

    def tasks(folder):
        return json.loads(cli("report", folder, "--json")[1])["tasks"]

    earlier = tasks("out")
    status, summary, _ = cli("run", "after", "--config", "ridecast.yaml", "--out", "resumed")
    assert (status, "0 late" in summary) == (0, True)
    assert cli("run", "after", "--config", "ridecast.yaml", "--out", "cold", "--state", "fresh")[0] == 0

    resumed, cold = tasks("resumed"), tasks("cold")
    for name in ("alightings", "arrivals", "crowding", "demand", "metro_exits"):
        assert earlier[name]["counts"]["pending"] > 0
        # What was pending is scored, and what was learned covers more.
        assert (
            resumed[name]["counts"]["scored"] > cold.get(name, {"counts": {"scored": 0}})["counts"]["scored"]
        )
    regular = [
        sum(r["regular"] for r in read_records(Path(out), "alightings")) for out in ("resumed", "cold")
    ]
    assert regular[0] > regular[1] + 10
    assert next(read_records(Path("resumed"), "visits"))["route_id"] == "B2"

    for frozen in stored_snapshots("state") + stored_snapshots("fresh"):
        assert frozen.startswith(MARK)
        for code, value, _ in pickletools.genops(frozen.removeprefix(MARK)):
            assert "GLOBAL" not in code.name
            assert not (isinstance(value, str) and value.startswith(UNNAMED)), f"{value} needs @stored"


# Runs the command, but is killed on the given call of a function.
KILLED = """
import os, signal, sys
from ridecast.cli import main
from ridecast.running import state_folder, state_migration
holder, name, calls = eval(sys.argv[1]), sys.argv[2], iter(range(int(sys.argv[3])))
real = getattr(holder, name)
def counted(*arguments):
    if next(calls, None) is None:
        os.kill(os.getpid(), signal.SIGKILL)
    return real(*arguments)
setattr(holder, name, counted)
main(["run", "after", "--config", "ridecast.yaml", "--out", "resumed"])
"""


def test_a_kill_during_migration_loses_nothing(cli, tmp_path, monkeypatch):
    unpack(1, tmp_path / "unbroken", monkeypatch)
    assert cli("run", "after", "--config", "ridecast.yaml", "--out", "resumed")[0] == 0
    unpack(1, tmp_path / "killed", monkeypatch)
    before = stored_snapshots("state")

    def kill(*where):
        assert subprocess.run([sys.executable, "-c", KILLED, *where]).returncode == -signal.SIGKILL

    kill("state_migration", "migrate", "45")
    assert stored_snapshots("state") == before
    # After the database has changed, and before the manifest says so.
    kill("state_folder.StateFolder", "_write", "1")
    assert all(frozen.startswith(MARK) for frozen in stored_snapshots("state"))
    assert cli("run", "after", "--config", "ridecast.yaml", "--out", "resumed")[0] == 0
    for topic in (tmp_path / "unbroken" / "resumed").glob("*.jsonl"):
        assert Path("resumed", topic.name).read_bytes() == topic.read_bytes(), topic.name
