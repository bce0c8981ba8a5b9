import subprocess
import sys
from dataclasses import replace

import pytest

from state.errors import RidecastError
from state.neural import extra
from state.neural.settings import NeuralSettings
from state.settings import Settings
from tests.state.neural.lines import STOPS, planted, regular
from tests.support import check_promises, run_flows

ENABLED = NeuralSettings(enabled=True)


def test_backtest_equals_live_and_every_model_is_scored():
    records = check_promises(planted(24), ["arrivals"], Settings(neural=ENABLED))
    assert {record["trips_ahead"] for record in records["headways"]} == {1, 2}
    for task in ("trip_headways", "trip_bunching"):
        scored = {r["model"] for r in records["scores"] if r["task"] == task and "sums" in r}
        assert scored == {"leading_model", "sd_seq2seq", "usual_headway", "previous_trip"}


def test_it_forecasts_before_the_trip_starts_from_visits_alone():
    visits = regular(12)
    record = run_flows(visits, ["arrivals"], Settings(neural=ENABLED))["headways"][-2]
    assert (record["issued_at"], record["after_trip_id"]) == (visits[-6].time, visits[-6].trip_id)
    assert (record["stop_ids"], record["headways"]) == (list(STOPS), [600] * 6)
    assert record["bunched"] == [False] * 6


def test_only_the_chosen_routes_and_so_many_lines_get_a_network():
    visits = [v._replace(route_id=route, trip_id=route + v.trip_id) for v in regular(12) for route in "PQ"]
    for neural, route in ((replace(ENABLED, routes=("Q",)), "Q"), (replace(ENABLED, max_lines=1), "P")):
        records = run_flows(visits, ["arrivals"], Settings(neural=neural))
        assert {record["route_id"] for record in records["headways"]} == {route}


def test_without_the_extra_it_says_what_to_install(monkeypatch):
    monkeypatch.setattr(extra, "find_spec", lambda name: None)
    with pytest.raises(RidecastError, match=r'pip install "\.\[neural\]"'):
        run_flows(regular(1), ["arrivals"], Settings(neural=ENABLED))


def test_jax_is_not_imported_unless_enabled():
    script = (
        "import sys, flows.neural, flows.dataflow, state.context, state.neural.records;"
        "flows.dataflow.wire_flows(state.context.Context());"
        "sys.exit('jax' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
