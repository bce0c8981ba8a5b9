"""Every release must resume the state folders that earlier ones wrote."""

import json
import tarfile
from pathlib import Path

import pytest

from ridecast.outputs import read_records
from ridecast.running.state_folder import STATE_FORMAT

STORED = Path(__file__).parents[2] / "stored"


@pytest.mark.parametrize("version", range(1, STATE_FORMAT))
def test_a_stored_state_resumes_with_all_that_it_had_learned(version, cli, tmp_path, monkeypatch):
    with tarfile.open(STORED / f"state-{version}.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("RIDECAST_CARD_KEY", "the key of the stored test state")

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
