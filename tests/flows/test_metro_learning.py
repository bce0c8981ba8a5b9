"""PIPE's three learners, each shown by records that it alone can get right."""

from collections import defaultdict

import numpy as np
import pytest

from state.calendar import DAY_S
from state.errors import RidecastError
from state.events import Tap
from state.learning.recipes import Recipe
from state.metro.settings import MetroSettings
from state.scoring.settings import TaskModels
from state.settings import Settings
from tests.state.metro.networks import lines
from tests.support import run_flows

MONDAY = 4 * DAY_S
NETWORK = lines(("red", "ABCD"), ("blue", "AxyzD"))
TREE = Recipe({"class": "river.tree.HoeffdingTreeRegressor", "leaf_prediction": "mean"})


def slow_metro():
    """Every link takes far longer than its prior, and riders from A to D all take the longer line.

    Demand keeps a level for hours, which differs from day to day.
    """
    rng, taps = np.random.default_rng(0), []
    levels = rng.uniform(5, 40, 12).repeat(40)
    trip_s = {"AB": 500, "BC": 500, "CD": 500, "AC": 750, "Ax": 750, "xy": 750, "yz": 750, "zD": 750}
    trip_s |= {"Ay": 1250, "xz": 1250, "yD": 1250, "AD": 2250}
    for number, level in enumerate(levels[: 2 * 144]):
        for (origin, destination), seconds in trip_s.items():
            is_main = origin + destination == "AD"
            if is_main or number % 2:
                at, card = (
                    MONDAY + 600 * number + rng.uniform(0, 600),
                    f"{number}{origin}{destination}".encode(),
                )
                riders = int(level * rng.uniform(0.7, 1.3)) if is_main else 1
                for is_exit, stop, time in (
                    (False, origin, at),
                    (True, destination, at + rng.normal(seconds, 20)),
                ):
                    taps.append(Tap(time, is_exit, stop, card, riders=riders, mode="metro"))
    return sorted(taps, key=Tap.sort_key)


@pytest.fixture(scope="module")
def records():
    models = {
        "metro_exits": TaskModels(serve="pipe"),
        "metro_entries": TaskModels(add={"tree": TREE}),
    }
    settings = Settings(metro=MetroSettings(max_trip_min=60), models=models)
    return run_flows(slow_metro(), ["metro"], settings, NETWORK)


def late_errors(records, task):
    """Each model's mean squared error 20 minutes ahead, in the last 16 hours."""
    sums = defaultdict(lambda: np.zeros(2))
    for r in records["scores"]:
        if (r["task"], r["horizon"]) == (task, "20 min") and r["issued_at"] > MONDAY + DAY_S * 4 / 3:
            sums[r["model"]] += r["sums"]["squared_error"]
    return {model: total / cases for model, (cases, total) in sums.items()}


def newest(records, kind, **fields):
    wanted = {"kind": kind, "horizon_min": 20, **fields}.items()
    return [record for record in records["metro"] if wanted <= record.items()][-9]


def test_learned_travel_times_bring_riders_out_when_they_are_due(records):
    errors = late_errors(records, "metro_exits")
    assert errors["pipe"] < 0.15 * errors["calendar"]
    assert newest(records, "exits")["model"] == "pipe"


def test_learned_route_shares_put_riders_on_the_line_that_they_take(records):
    red, blue = (newest(records, "segments", route_id=line, direction_id="0") for line in ("red", "blue"))
    assert max(red["passing"]) < 0.2 * min(blue["passing"])


def test_the_pool_learns_todays_level_and_serves_its_best_model(records):
    errors = late_errors(records, "metro_flows")
    assert errors["ridge"] < 0.4 * errors["calendar"]
    assert max(errors["arima"], errors["forest"]) < 0.9 * errors["calendar"]
    assert errors["auto"] < 1.1 * errors["ridge"]
    assert newest(records, "flows")["model"] == "ridge"


def test_entries_are_learned_and_an_added_model_is_scored_beside_them(records):
    errors = late_errors(records, "metro_entries")
    assert errors["ridge"] < 0.5 * errors["calendar"]
    assert errors.keys() == {"auto", "calendar", "ridge", "tree"}


def test_the_lstm_cannot_be_served_without_the_neural_models():
    with pytest.raises(RidecastError, match=r"lstm needs neural\.enabled"):
        run_flows([], ["metro"], Settings(models={"metro_flows": TaskModels(serve="lstm")}))
