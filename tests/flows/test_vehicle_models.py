"""The `models` setting, on the arrivals and crowding flows."""

import sys

import pytest

from state.learning.recipes import Recipe
from state.scoring.settings import TaskModels
from state.settings import Settings
from tests.state.vehicles.buses import (
    SIX,
    in_order,
    mean,
    noisy,
    run,
    said,
    seconds_ahead,
    steady,
    total,
    trip,
)
from tests.support import check_promises

FLOWS = ("arrivals", "crowding")
SCALER = {"class": "river.preprocessing.StandardScaler"}
LINEAR = Recipe([SCALER, {"class": "river.linear_model.BayesianLinearRegression"}])
LOGISTIC = Recipe([SCALER, {"class": "river.linear_model.LogisticRegression"}])


class KnowsFarAhead:
    """Exact far ahead on buses that lose a minute a link if their load is odd, and useless nearby."""

    def predict_one(self, x):
        return x["stops_ahead"] * (400 + 60 * (x["load"] % 2)) if x["stops_ahead"] > 2 else 0.0

    def learn_one(self, x, y):
        pass


@pytest.fixture(autouse=True)
def importable(monkeypatch):
    monkeypatch.setitem(sys.modules, "own", sys.modules[__name__])


def at_visits(records):
    return [record for record in records["arrivals"] if record["cause"] == "visit" and record["stop_ids"]]


def test_added_models_are_scored_on_the_same_cases_and_keep_every_promise():
    recipes = {"arrivals": LINEAR, "headways": LINEAR, "bunching": LOGISTIC, "crowding": LINEAR}
    models = {task: TaskModels("mine", {"mine": recipe}, {"mine": 0.5}) for task, recipe in recipes.items()}
    # The second line has no loads, so only some of a batch's cases are crowding's.
    visits = in_order(noisy(12) + steady(5, route_id="2"))
    records = check_promises(visits, FLOWS, Settings(models=models))
    for task, first, metric in (
        ("arrivals", "corrected_profile", "abs_error"),
        ("headways", "corrected_profile", "abs_error"),
        ("bunching", "corrected_headway", "brier"),
        ("crowding", "corrected_profile", "abs_error"),
    ):
        assert total(records, task, "mine", metric)[0] == total(records, task, first, metric)[0] > 0
    assert total(records, "bunching_trips", "mine", "accuracy")[0] > 0
    assert {(r["model"], r["headway_model"], r["bunching_model"]) for r in at_visits(records)} == {
        ("mine",) * 3
    }
    assert {r["model"] for r in records["crowding"] if r["stop_ids"]} == {"mine"}


def test_the_papers_models_are_published_with_an_interval_calibrated_for_them():
    serve = {"arrivals": "link_regression", "headways": "stop_rule", "crowding": "lasso_counts"}
    visits = noisy(150)
    records = run(
        visits, FLOWS, settings=Settings(models={task: TaskModels(name) for task, name in serve.items()})
    )
    last, warm = at_visits(records)[-1], SIX + 6 * 3_600
    assert (last["model"], last["headway_model"]) == ("link_regression", "stop_rule")
    assert [r["model"] for r in records["crowding"] if r["stop_ids"]][-1] == "lasso_counts"
    assert mean(records, "arrivals", "link_regression", "interval_holds", warm) == pytest.approx(
        0.8, abs=0.06
    )
    # What was published is the regression's, to within the trip rule's small share.
    assert mean(records, "arrivals", "link_regression") == pytest.approx(
        mean(records, "arrivals", "trip_rule"), rel=0.03
    )


def test_auto_chooses_by_horizon_and_each_record_says_which():
    visits = [
        visit
        for n in range(260)
        for visit in trip(
            f"t{n}", SIX + n * 600, "ABCDEFGH", 400 + 60 * (n * n // 7 % 2), [n * n // 7 % 2] * 8
        )
    ]
    models = {"arrivals": TaskModels(add={"far": Recipe({"class": "own.KnowsFarAhead"})})}
    records = run(visits, settings=Settings(models=models))
    assert at_visits(records)[40]["model"] == "corrected_profile"
    at_first, *_, at_last_but_one, _ = (r for r in said(records, "t259") if r["cause"] == "visit")
    assert (at_first["model"], at_last_but_one["model"]) == ("far", "corrected_profile")
    assert seconds_ahead(at_first)[2:] == [460 * stops for stops in range(3, 8)]
    assert seconds_ahead(at_first)[0] > 300
