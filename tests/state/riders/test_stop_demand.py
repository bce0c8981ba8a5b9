import numpy as np
import pytest

from state.calendar import DAY_S
from state.context import Context
from state.outbox import Outbox
from state.riders import volumes
from state.riders.outlook import WINDOW_S, StopOutlook
from state.riders.stop_demand import StopDemand


def published(windows_a_frame):
    """New stops keep coming, and only some windows have door counts."""
    stage, out = StopDemand(Context()), Outbox()
    for window in range(12):
        start, stops = float(DAY_S + window * WINDOW_S), [f"stop {window + n}" for n in range(3)]
        expansion = 2.0 if window % 4 == 1 else None
        stage.on_message(
            StopOutlook(start, stops, np.ones((3, 5)), stops, np.ones((3, 3)), expansion=expansion), out
        )
        out.now = start + WINDOW_S
        stage.on_tick(out)
        if (window + 1) % windows_a_frame == 0:
            stage.on_frame_end(out)
    return out.records("stop_demand")


@pytest.mark.parametrize("most_stops", [4, 100])
def test_records_do_not_depend_on_how_many_windows_a_frame_has(most_stops, monkeypatch):
    monkeypatch.setattr(volumes, "MAX_STOPS", most_stops)
    records = published(1)
    assert published(6) == records
    first, second = ([r for r in records if r["issued_at"] == DAY_S + n * WINDOW_S] for n in (1, 2))
    assert [record["stop_id"] for record in first] == ["stop 0", "stop 1", "stop 2"]
    assert first[0]["window_starts"] == [DAY_S + n * WINDOW_S for n in (1, 2, 3)]
    assert first[0]["all_riders_alightings"] is None
    assert second[0]["all_riders_alightings"] == pytest.approx([2 * n for n in second[0]["alightings"]])
