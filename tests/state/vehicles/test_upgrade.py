import numpy as np

from state.context import Context
from state.stored.snapshots import thaw
from state.vehicles.link_regression import OF_LINK
from tests.processes import stored_snapshots
from tests.ridecast.running.test_stored_state import unpack


def test_a_stage_of_format_2_keeps_its_paces_regressions_and_open_runs(tmp_path, monkeypatch):
    unpack(2, tmp_path, monkeypatch)
    frozen = max((one for one in stored_snapshots("state") if b"vehicles.fleet" in one), key=len)
    stage = thaw(frozen, Context())["stage"]
    index, runs = stage._index, [run for _, run in stage._open.runs.values() if run.calls]

    assert index.paces.network.all()
    assert index.runs.table["driver_usual_s"][[*index.paces.drivers.values()]].any()
    assert index.regression.table[:, OF_LINK].any() and index.lines.table["hour_weights"].any()
    assert np.isfinite(index.passings.table["arrival"]).any()
    assert runs
    for run in runs:
        calls = index.calls.table[[call.row for call in run.calls]]
        assert calls["arrival"].tolist() == [call.arrival for call in run.calls]
        assert index.courses.table["stop"][run.course_first + run.position] == calls["stop"][-1]
