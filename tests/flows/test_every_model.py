"""One set of checks for every model of every task. They are found from the tasks' rosters."""

import copy
import json
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np
import pytest

from replay.city import write_city
from ridecast.cli import main
from ridecast.model_checks import rosters
from ridecast.outputs import read_records
from ridecast.report.summary import summarise
from ridecast.report.totals import add_up
from state.learning.model import Prediction
from state.learning.river_adapter import RiverAdapter
from state.scoring.lineup import Lineup
from state.stored.snapshots import freeze, thaw
from tests.processes import TEST_CITY

# Alightings are forecast in one compiled call, and not by a `Lineup`: `test_riders.py` checks their models.
# The city has no agency's predictions to correct: `test_use_agency.py` has.
ELSEWHERE = ("example", "alightings", "agency_arrivals")
ROSTERS = {name: one for name, one in rosters().items() if not name.startswith(ELSEWHERE)}
# The calls of each task that are looked into. The first comes before any learning.
WATCHED = {0, 3, 20, 80, 320}
MOST_REPEATS = 4_096


class Watcher:
    """Repeats some of each line-up's calls on copies of its models, and notes what they do wrong."""

    def __init__(self, monkeypatch):
        self.faults, self.calls, self.answered, self.lessons = defaultdict(list), Counter(), set(), {}
        for verb in ("predict_many", "learn_many"):
            monkeypatch.setattr(Lineup, verb, self.watching(verb, getattr(Lineup, verb)))

    def watching(self, verb, real):
        def call(lineup, features, *outcomes):
            task, context = lineup.task.name, lineup._context
            self.calls[task, verb] += 1
            if self.calls[task, verb] - 1 not in WATCHED:
                return real(lineup, features, *outcomes)
            own = {
                name: model for name, model in lineup.models.items() if not isinstance(model, RiverAdapter)
            }
            frozen = {name: freeze(model, context) for name, model in own.items()}
            said = real(lineup, features, *outcomes)
            given = {**features, **(said or {})}, *outcomes
            for name in own:
                try:
                    self.repeat((task, name), verb, thaw(frozen[name], context), given, context)
                except Exception as fault:
                    self.faults[task, name].append(f"{verb}: {fault!r}")
            return said

        return call

    def repeat(self, key, verb, twin, given, context):
        copied = copy.deepcopy(given)
        answer = getattr(twin, verb)(*copied)
        np.testing.assert_equal(copied, given, "it changed its input")
        if verb == "predict_many":
            value = answer.value if isinstance(answer, Prediction) else answer
            np.testing.assert_equal(value, given[0][key[1]], "a snapshot changed its answer")
            assert not np.isinf(value).any()
            self.answered.add(key)
        elif len(given[1]) > (len(self.lessons[key][1][1]) if key in self.lessons else 0):
            self.lessons[key] = twin, copied, context


def added(roster):
    if roster.is_probability:
        return {"class": "river.dummy.PriorClassifier"}
    return {"class": "river.dummy.StatisticRegressor", "statistic": {"class": "river.stats.Mean"}}


@pytest.fixture(scope="module")
def watched(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    write_city(replace(TEST_CITY, peak_headways_min=(20, 30), metro_rides_per_weekday=5_000), folder / "city")
    config = {
        "network": "city/gtfs",
        "demand": {"stop_boardings": "taps"},
        "neural": {"enabled": "trip_headways" in ROSTERS, "max_lines": 1},
        "models": {
            task: {"serve": "added", "add": {"added": added(roster)}}
            for task, roster in ROSTERS.items()
            if roster.features
        },
    }
    (folder / "c.yaml").write_text(json.dumps(config))
    with pytest.MonkeyPatch.context() as monkeypatch:
        watcher = Watcher(monkeypatch)
        assert main(["run", f"{folder}/city", "--config", f"{folder}/c.yaml", "--out", f"{folder}/out"]) == 0
    return watcher, summarise(add_up(read_records(folder / "out", "scores")))


@pytest.mark.parametrize(
    "key", [(task, name) for task in ROSTERS for name in ROSTERS[task].models], ids=".".join
)
def test_a_model_predicts_unlearned_survives_a_snapshot_spares_its_input_and_stays_bounded(watched, key):
    watcher, _ = watched
    assert key in watcher.answered or watcher.faults[key], "it was never asked"
    assert watcher.faults[key] == []
    model, lesson, context = watcher.lessons[key]
    repeats, size = 4, len(freeze(model, context))
    while True:
        for _ in range(repeats):
            model.learn_many(*lesson)
        before, size, repeats = size, len(freeze(model, context)), repeats * 2
        if size <= before + 16:
            break
        assert repeats <= MOST_REPEATS, f"it keeps growing: {size} bytes"


@pytest.mark.parametrize("task", [task for task in ROSTERS if ROSTERS[task].features])
def test_a_river_learner_can_be_added_to_the_task_and_served(watched, task):
    _, report = watched
    models = report["tasks"][task]["models"]
    assert report["tasks"][task]["served"] == "added"
    assert models["added"]["cases"] == models[next(iter(ROSTERS[task].models))]["cases"] > 0
    assert not [name for name in report["data_quality"] if name.startswith("model_switched_off")]
