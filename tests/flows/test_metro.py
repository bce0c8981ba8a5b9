from collections import Counter
from datetime import date

import numpy as np
import pytest
from pydantic import TypeAdapter

from replay.metro.gtfs import network_of
from replay.metro.simulator import commuter_metro
from state.calendar import Calendar
from state.events import Tap
from state.metro.records import RECORDS
from state.metro.settings import MetroSettings
from state.settings import Settings
from tests.support import check_promises, run_flows

SETTINGS = Settings(timezone="Asia/Kathmandu", metro=MetroSettings(max_trip_min=40))


def morning(trips_per_day):
    metro = commuter_metro((27.7, 85.3), Calendar(SETTINGS.timezone), trips_per_day)
    taps, truth = next(metro.days([date(2024, 3, 4)]))
    return [tap for tap in taps if tap.time < truth.origin_time + 12 * 3600], truth, network_of(metro.layout)


@pytest.fixture(scope="module")
def run():
    taps, truth, network = morning(8_000)
    return check_promises(taps, ["metro"], SETTINGS, network), taps, truth


def test_records_have_their_declared_fields(run):
    records, _, _ = run
    assert {record["kind"] for record in records["metro"]} == {"segments", "exits", "flows"}
    declared = TypeAdapter(RECORDS["metro"])
    for record in records["metro"]:
        assert record.keys() - declared.validate_python(record, strict=True).keys() == {
            "v",
            "id",
            "issued_at",
            "model",
        }


def test_scores_are_those_of_the_published_forecasts(run):
    records, taps, _ = run
    actual = Counter((tap.time - (tap.time + 20_700) % 1200, tap.stop_id) for tap in taps if tap.is_exit)
    errors = [
        (exits - actual[record["window_start"], stop_id]) ** 2
        for record in records["metro"]
        if (record["kind"], record["horizon_min"]) == ("exits", 80) and record["window_end"] <= taps[-1].time
        for stop_id, exits in zip(record["stop_ids"], record["exits"], strict=True)
    ]
    scores = [
        r
        for r in records["scores"]
        if (r["task"], r["horizon"], r["role"]) == ("metro_exits", "80 min", "served")
    ]
    cases, total = np.sum([record["sums"]["squared_error"] for record in scores], axis=0)
    assert (cases, total / 10_000) == (len(errors), pytest.approx(sum(errors), rel=1e-3))
    baselines = {(r["task"], r["model"]) for r in records["scores"] if r["role"] == "baseline"}
    assert baselines == {
        (task, model) for task in ("metro_exits", "metro_flows") for model in ("calendar", "forest")
    } | {("metro_entries", "calendar")}


def test_segment_loads_follow_the_simulators_trains_on_the_first_morning(run):
    records, _, truth = run
    start = truth.origin_time + 8 * 3600
    loads = truth.segment_loads(np.array([start, start + 1200]))
    error = sum(
        abs(riders - loads[record["route_id"], record["direction_id"], *ends][0][0])
        for record in records["metro"]
        if (record["kind"], record["horizon_min"], record["window_start"]) == ("segments", 20, start)
        for riders, *ends in zip(
            record["riders"], record["from_stop_ids"], record["to_stop_ids"], strict=True
        )
    )
    assert 0 < error < 0.35 * sum(riders[0] for riders, _ in loads.values())


def test_odd_taps_are_counted_and_buses_ignored():
    taps, _, network = morning(300)
    at = taps[50].time
    odd = [
        Tap(at, False, "nowhere", b"1", mode="metro"),
        Tap(at, True, "MS01", b"2", mode="metro"),
        Tap(at, False, "MS01-M1", b"3", mode="metro"),
        Tap(at + 90, True, "MS01", b"3", mode="metro"),
        Tap(at, True, "bus stop", b"4"),
    ]
    records = run_flows(sorted(taps + odd, key=Tap.sort_key), ["metro"], Settings(), network)
    quality = sum((Counter(r["counts"]) for r in records["scores"] if r["task"] == "data_quality"), Counter())
    names = ("metro_unknown_station", "metro_exit_without_entry", "metro_exit_at_same_station")
    assert [quality[name] for name in names] == [1, 1, 1]
    assert records["metro"][-1]["issued_at"] > taps[-1].time - 1200
