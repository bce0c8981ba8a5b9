"""The `models` setting, on the demand flow."""

import json
import logging
import sys

import numpy as np
import pytest

from ridecast.report.summary import summarise
from ridecast.report.totals import add_up
from state.context import Context
from state.demand.settings import DemandSettings
from state.events import Pickup
from state.learning import river_adapter
from state.learning.recipes import Recipe
from state.learning.river_adapter import RiverAdapter
from state.scoring.settings import TaskModels
from state.settings import Settings
from state.stored.snapshots import freeze, thaw
from tests.support import check_promises, run_flows

MONDAY, DAY = 1_746_403_200.0, 86_400
LINEAR = [
    {"class": "river.preprocessing.StandardScaler"},
    {"class": "river.linear_model.BayesianLinearRegression"},
]


class Fails:
    """From its 200th prediction, in the given way."""

    def __init__(self, how):
        self.how, self.lessons = how, 0

    def predict_one(self, x):
        if self.lessons < 200 or self.how == "learning":
            return x["usual"]
        return float("nan") if self.how == "nan" else 1 / 0

    def learn_one(self, x, y):
        self.lessons += 1
        assert self.how != "learning" or self.lessons < 200


class ByColumn:
    def predict_many(self, columns):
        return 1 / (columns["x"] - 3) if columns["x"].max() < 9 else [][0]

    def learn_many(self, columns, outcomes):
        columns["x"][:] = 0


@pytest.fixture(autouse=True)
def importable(monkeypatch):
    monkeypatch.setitem(sys.modules, "own", sys.modules[__name__])


def pickups(days, rate=lambda period, zone: 60 + 40 * np.sin(period * np.pi / 24 + zone)):
    random = np.random.default_rng(0)
    return [
        Pickup(MONDAY + period * 1800 + 1799, f"z{zone}", int(random.poisson(rate(period, zone))))
        for period in range(int(days * 48))
        for zone in range(5)
    ]


def settings(serve="", ahead=1, sample=None, **add):
    models = TaskModels(serve, {name: Recipe(parts) for name, parts in add.items()}, sample or {})
    return Settings(models={"demand": models}, demand=DemandSettings(periods_ahead=ahead))


def report(records, since=""):
    return summarise(add_up(records["scores"], since))


def test_an_added_pipeline_is_scored_on_the_same_cases_and_keeps_every_promise():
    forest = {"class": "river.forest.ARFRegressor", "n_models": 2}
    chosen = settings("linear", sample={"forest": 0.1}, linear=LINEAR, forest=forest)
    records = check_promises(pickups(2), ["demand"], chosen)
    models = report(records)["tasks"]["demand"]["models"]
    assert {models[name]["cases"] for name in ("linear", "forest", "pooled_lift")} == {5 * 95}
    assert (models["linear"]["role"], models["pooled_lift"]["role"]) == ("served", "component")
    assert {record["model"] for record in records["demand"]} == {"linear"}


def test_a_served_baseline_is_published_with_an_interval_calibrated_for_it():
    events = pickups(6)
    records = run_flows(events, ["demand"], settings("last_period"))
    counts = {(event.time + 1, event.zone_id): event.pickups for event in events}
    assert all(r["pickups"] == counts[r["period_start"], r["zone_id"]] for r in records["demand"])
    served = report(records, "2025-05-07")["tasks"]["demand"]["models"]["last_period"]
    assert served["interval_holds"] == pytest.approx(0.8, abs=0.04)


def test_the_first_model_stands_in_where_the_served_one_has_no_answer():
    records = run_flows(pickups(7.5), ["demand"], settings("poisson"))["demand"]
    assert {(r["period_start"] >= MONDAY + 7 * DAY, r["model"]) for r in records} == {
        (False, "pooled_lift"),
        (True, "poisson"),
    }


def test_auto_moves_to_a_model_that_is_clearly_better():
    # Counts that alternate every two periods and a half, which no seasonal mean or lift can follow.
    events = pickups(4, lambda period, _: 200 if period % 5 < 2 else 20)
    tree = {
        "class": "river.neighbors.KNNRegressor",
        "engine": {"class": "river.neighbors.LazySearch", "window_size": 50},
    }
    recent = [{"class": "river.compose.Select", "args": ["last_period", "arima"]}, tree]
    records = run_flows(events, ["demand"], settings(recent=recent))
    assert (records["demand"][0]["model"], records["demand"][-1]["model"]) == ("pooled_lift", "recent")
    models = report(records, "2025-05-08")["tasks"]["demand"]["models"]
    assert models["auto"]["abs_error"] < 0.7 * models["pooled_lift"]["abs_error"]


@pytest.mark.parametrize(
    ("how", "cause"),
    [("nan", "predicted nan"), ("raises", "ZeroDivisionError"), ("learning", "learning raised")],
)
def test_a_failing_model_is_switched_off_and_the_flow_goes_on(how, cause, caplog):
    with caplog.at_level(logging.WARNING):
        records = run_flows(pickups(2), ["demand"], settings("bad", bad={"class": "own.Fails", "how": how}))
    assert [cause in message for message in caplog.messages] == [True]
    assert [record["model"] for record in records["demand"]] == ["bad"] * 200 + ["pooled_lift"] * 280
    assert report(records)["data_quality"]["model_switched_off: demand.bad"] == 1


@pytest.mark.filterwarnings("ignore:divide by zero")
@pytest.mark.parametrize("values", [[1.0, 2.0, 3.0, 4.0], [1.0, 2.0, 9.0, 4.0]])
def test_a_model_of_columns_answers_up_to_its_fault_and_cannot_change_its_input(values):
    model, cases = RiverAdapter(Recipe({"class": "own.ByColumn"}), ["x"]), {"x": np.array(values)}
    model.learn_many(cases, np.zeros(4))
    np.testing.assert_equal(model.predict_many(cases), [-0.5, -1, np.nan, np.nan])
    assert model.fault


def test_under_another_river_a_model_is_taught_its_last_lessons_again(monkeypatch):
    monkeypatch.setattr(river_adapter, "BUFFERED_CASES", 10)
    recipe = Recipe({"class": "river.dummy.StatisticRegressor", "statistic": {"class": "river.stats.Mean"}})
    model, case = RiverAdapter(recipe, ["x"]), {"x": np.zeros(1)}
    model.learn_many({"x": np.zeros(100)}, np.arange(100.0))
    said = []
    for version in (river_adapter.RIVER_VERSION, "99.0"):
        monkeypatch.setattr(river_adapter, "RIVER_VERSION", version)
        restored = thaw(freeze(model, Context()), Context())
        restored.adopt(recipe, ["x"], 1.0)
        said.append(restored.predict_many(case).item())
    assert said == [49.5, 94.5]


def test_a_model_learns_from_its_sample_only():
    model = RiverAdapter(Recipe({"class": "own.Fails", "how": "nan"}), ["usual"], sample=0.1)
    model.learn_many({"usual": np.ones(1_500)}, np.ones(1_500))
    assert model.predict_many({"usual": np.ones(1)}).item() == 1
    model.learn_many({"usual": np.ones(1_000)}, np.ones(1_000))
    assert np.isnan(model.predict_many({"usual": np.ones(1)}).item())


def test_models_can_be_added_served_and_dropped_between_runs(cli, tmp_path):
    events = pickups(3)
    runs = [
        "{serve: pooled_lift}",
        f"{{serve: linear, add: {{linear: {json.dumps(LINEAR)}}}}}",
        "{serve: arima}",
    ]
    for day, models in enumerate(runs):
        rows = [f"{e.time},{e.zone_id},{e.pickups}" for e in events if (e.time - MONDAY) // DAY == day]
        (tmp_path / f"{day}.csv").write_text("\n".join(["event_timestamp,zone_id,pickups", *rows]))
        (tmp_path / "c.yaml").write_text(f"run: {{state: learned, out: out}}\nmodels: {{demand: {models}}}")
        assert cli("run", tmp_path / f"{day}.csv", "--config", tmp_path / "c.yaml")[0] == 0
    task = json.loads(cli("report", tmp_path / "out", "--json")[1])["tasks"]["demand"]
    assert task["served"] == "served"
    assert task["models"]["served"]["cases"] == task["counts"]["scored"] > 2_500


@pytest.mark.parametrize(
    ("models", "said"),
    [
        ("demnad: {serve: auto}", "did you mean demand?"),
        ("demand: {serve: ensamble}", "did you mean ensemble?"),
        (
            "demand: {add: {a: {class: river.tree.Nope}}}",
            "line 2: models.demand.add.a: cannot import river.tree.Nope",
        ),
        (
            "demand: {add: {a: {class: river.linear_model.PARegressor, c: 1}}}",
            "unexpected keyword argument 'c'",
        ),
        ("demand: {add: {a: {class: river.tree.HoeffdingTreeClassifier}}}", "is not a regressor"),
        ("demand: {add: {a: {class: river.preprocessing.StandardScaler}}}", "is not a regressor"),
        ("demand: {add: {a: {class: os.getcwd}}}", "is not a class"),
        ("demand: {add: {a: river.tree.HoeffdingTreeRegressor}}", "a model is `{class:"),
        ("demand: {add: {arima: {class: river.linear_model.PARegressor}}}", "the name 'arima' is taken"),
        ("demand: {sample: {arima: 0.5}}", "is not under models.demand.add"),
    ],
)
def test_a_mistake_is_refused_before_anything_runs(models, said, cli, tmp_path):
    (tmp_path / "c.yaml").write_text(f"models:\n  {models}\n")
    status, _, error = cli("models", "--config", tmp_path / "c.yaml")
    assert (status, said in error, "Traceback" in error) == (2, True, False), error


def test_the_papers_arima_and_ensemble_learn_in_the_flow():
    records = run_flows(pickups(16, lambda period, _: 160 if period % 2 else 40), ["demand"], settings())
    first, last = (report(records, day)["tasks"]["demand"]["models"] for day in ("", "2025-05-19"))
    assert last["arima"]["abs_error"] < 0.15 * last["last_period"]["abs_error"]
    assert first["arima"]["abs_error"] > last["arima"]["abs_error"]
    # After a tenfold rise only ARIMA keeps up, and only weights that have been learned favour it.
    records = run_flows(pickups(8, lambda period, _: 20 if period < 7 * 48 else 200), ["demand"], settings())
    models = report(records, "2025-05-12")["tasks"]["demand"]["models"]
    assert models["ensemble"]["abs_error"] < 0.4 * models["poisson"]["abs_error"]


def test_a_scaled_bayesian_regression_finds_the_level_of_its_outcomes():
    steps = ["preprocessing.StandardScaler", "linear_model.BayesianLinearRegression"]
    model = RiverAdapter(Recipe([{"class": f"river.{step}"} for step in steps]), ["last"])
    last = np.random.default_rng(1).normal(100, 10, 1_000)
    model.learn_many({"last": last}, last + 5)
    assert model.predict_many({"last": np.array([110.0])}) == pytest.approx(115, abs=1)
