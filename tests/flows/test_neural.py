import subprocess
import sys
from collections import Counter
from dataclasses import replace

import pytest

from state.errors import RidecastError
from state.learning.recipes import Recipe
from state.neural import extra
from state.neural.settings import NeuralSettings
from state.scoring.settings import TaskModels
from state.settings import Settings
from tests.state.neural.lines import STOPS, planted, regular
from tests.support import check_promises, run_flows

ENABLED = NeuralSettings(enabled=True)


def test_backtest_equals_live_and_every_model_is_scored():
    records = check_promises(planted(24), ["arrivals"], Settings(neural=ENABLED))
    assert {record["trips_ahead"] for record in records["headways"]} == {1, 2}
    for task, served in (("trip_headways", "auto"), ("trip_bunching", "leading_model")):
        scored = {r["model"] for r in records["scores"] if r["task"] == task and "sums" in r}
        assert scored == {served, "sd_seq2seq", "usual_headway", "previous_trip"}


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


def test_the_network_learns_what_only_the_riders_show_and_is_then_served():
    recipe = Recipe({"class": "river.linear_model.BayesianLinearRegression"})
    models = {"trip_headways": TaskModels(add={"linear": recipe})}
    settings = Settings(neural=replace(ENABLED, steps_per_trip=2), models=models)
    records, errors = run_flows(planted(130), ["arrivals"], settings), Counter()
    late = records["headways"][-50]["issued_at"]
    for r in records["scores"]:
        if (r["task"], r["horizon"]) == ("trip_headways", "next trip") and r["issued_at"] > late:
            errors[r["model"]] += r["sums"]["abs_error"][1]
    assert 0 < errors["sd_seq2seq"] < 0.5 * errors["usual_headway"]
    assert 0 < errors["linear"] < errors["usual_headway"]
    assert errors["auto"] < 0.6 * errors["usual_headway"]
    assert records["headways"][0]["model"] == "usual_headway"
