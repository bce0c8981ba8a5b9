from itertools import pairwise

import pytest

from state.events import Tap
from state.settings import Settings
from state.vehicles.records import CrowdingFields
from state.vehicles.settings import CrowdingSettings
from tests.state.vehicles.buses import DATE, SIX, in_order, mean, noisy, run, said, steady, trip
from tests.support import check_promises

CROWDING = ("crowding",)
WARM = SIX + 20 * 3_600


def test_backtest_equals_live():
    records = check_promises(in_order(noisy(20, 0.6) + noisy(20, route_id="2", seed=1)), CROWDING)
    assert set(records["crowding"][-1]) == {"v", "id", "issued_at", "model", *CrowdingFields.__annotations__}
    assert records["arrivals"] == records["alerts"] == []


def test_a_flow_gives_the_same_predictions_with_or_without_the_other():
    both = run(noisy(20), ("arrivals", "crowding"))
    for topic, field in ("crowding", "loads"), ("arrivals", "arrival_times"):
        assert [r[field] for r in run(noisy(20), (topic,))[topic]] == [r[field] for r in both[topic]]


def test_a_line_without_counts_has_no_crowding_records():
    assert run(steady(3), CROWDING)["crowding"] == []


def test_levels_are_the_papers_by_default():
    assert CrowdingSettings().limits("1", "7") == (45, 75, 120)
    record = said(run(steady(loads=[20, 40, 50, 70, 80, 0]), CROWDING), "t11", "crowding")[0]
    assert record["loads"] == pytest.approx([40, 50, 70, 80, 0], abs=2)
    assert record["levels"] == ["seats", "standing", "standing", "crowded", "seats"]


@pytest.mark.parametrize(("vehicle_id", "seats", "level"), [("7", 100, "seats"), ("8", 20, "crowded")])
def test_capacity_is_by_vehicle_and_then_by_route(vehicle_id, seats, level):
    settings = Settings(crowding=CrowdingSettings(by_route={"1": (20, 40)}, by_vehicle={"7": (100, 200)}))
    visits = steady(loads=[50] * 6) + trip("x", SIX + 7_200, loads=[50] * 6, vehicle_id=vehicle_id)
    record = said(run(visits, CROWDING, settings=settings), "x", "crowding")[0]
    assert (record["seats"], record["levels"]) == (seats, [level] * 5)


def test_door_counts_are_added_up_where_the_feed_has_no_load():
    records = run(steady(boardings=5, alightings=2), CROWDING)
    assert [record["load"] for record in said(records, "t11", "crowding")] == [3, 6, 9, 12, 15, 18]


def test_each_level_of_data_helps_and_the_served_model_is_best():
    records = run(noisy(400), CROWDING)
    models = "corrected_profile", "lasso_counts", "lasso_headways", "lasso_history"
    errors = [mean(records, "crowding", model, since=WARM) for model in models]
    assert all(better < 0.98 * worse for better, worse in pairwise(errors))
    assert errors[0] < mean(records, "crowding", "load_plus_usual_change", since=WARM)


def test_buses_without_counters_are_served_from_their_headways():
    truth = {(visit.trip_id, visit.stop_id): visit.load for visit in noisy(600)}
    records = run(noisy(600, counted_share=0.2), CROWDING)["crowding"][-1_500:]
    uncounted = [
        record for record in records if record["data_level"] == "headways" and record["stop_id"] == "E"
    ]
    assert len(uncounted) > 100
    served = [record["loads"][1] for record in uncounted]
    actual = [truth[record["trip_id_performed"], "G"] for record in uncounted]
    usual = sum(actual) / len(actual)
    error = sum(abs(guess - load) for guess, load in zip(served, actual, strict=True))
    assert error < 0.85 * sum(abs(usual - load) for load in actual)


def test_taps_alone_give_loads():
    taps = []
    for n in range(12):
        bus = {
            "route_id": "1",
            "direction_id": "0",
            "vehicle_id": f"v{n}",
            "trip_id": f"t{n}",
            "service_date": DATE,
        }
        for rider, (on, off) in enumerate([(0, 2), (0, 2), (0, 3), (1, 3), (1, 3)]):
            card = bytes([n, rider])
            taps.append(Tap(SIX + n * 600 + on * 180 + rider, False, "ABCD"[on], card, **bus))
            taps.append(Tap(SIX + n * 600 + off * 180 + rider, True, "ABCD"[off], card, **bus))
    record = said(run(taps, CROWDING), "t10", "crowding")[0]
    assert record["stop_ids"] == list("BCD")
    assert record["loads"] == pytest.approx([5, 3, 0], abs=0.6)


def test_the_feeds_occupancy_stands_in_for_a_count():
    visits = [*steady(occupancy=0.2), *trip("x", SIX + 7_200, "AB", occupancy=0.7)]
    records = run(visits, ("crowding",))
    usual, full = said(records, "t11", "crowding")[1], said(records, "x", "crowding")[1]
    assert (full["load"], full["data_level"]) == (None, "occupancy")
    assert (usual["levels"][0], full["levels"][0]) == ("seats", "crowded")


def test_counts_in_a_row_with_a_departure_are_used_only_from_that_departure():
    # The departure lies beyond a quarter hour, at which outcomes are learned.
    visits = [visit._replace(departure=visit.arrival + 60) for visit in noisy(20)]
    changed = next(
        v for v in visits if v.arrival > SIX + 3_000 and v.arrival % 900 > 860 and 2 < v.sequence < 8
    )
    crowd = [v._replace(load=v.load + 60, boardings=v.boardings + 60) if v is changed else v for v in visits]
    usual, crowded = check_promises(in_order(visits), CROWDING)["crowding"], run(crowd, CROWDING)["crowding"]
    differing = [one["issued_at"] for one, other in zip(usual, crowded, strict=True) if one != other]
    assert min(differing) >= changed.departure
    before, after = (
        said({"crowding": records}, changed.trip_id, "crowding")[changed.sequence]
        for records in (usual, crowded)
    )
    assert after["load"] == before["load"] + 60
    assert after["loads"][0] > before["loads"][0] + 20
