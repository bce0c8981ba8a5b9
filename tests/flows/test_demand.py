from datetime import date, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from state.demand.settings import DemandSettings
from state.events import Pickup, StopVisit, Tap
from state.scoring.records import SUM_SCALE
from state.settings import Settings
from tests.support import check_promises, run_flows

HOUR, DAY = 3600, 86400
MONDAY = datetime(2024, 6, 3, tzinfo=ZoneInfo("UTC")).timestamp()


def counts(rate, days, start=MONDAY, period=1800, zones=("a",)):
    """Counts stamped at each period's last second. `rate` takes the period's start."""
    starts = np.arange(start, start + days * DAY, period).tolist()
    return [Pickup(at + period - 1, zone, rate(at)) for at in starts for zone in zones if rate(at)]


def run(events, timezone="UTC", holidays=(), **demand):
    demand = DemandSettings(**{"periods_ahead": 1} | demand)
    return run_flows(events, ["demand"], Settings(timezone, holidays, demand=demand))


def forecasts(records, zone="a"):
    return {r["period_start"]: r for r in records["demand"] if r["zone_id"] == zone}


def total(records, name, task="demand"):
    return sum(r["counts"].get(name, 0) for r in records["scores"] if r["task"] == task and "counts" in r)


def trips(days, per_hour, zones="abcde"):
    random = np.random.default_rng(1)
    times = np.sort(random.uniform(MONDAY, MONDAY + days * DAY, int(days * 24 * per_hour))).round()
    return [Pickup(at, str(random.choice(list(zones)))) for at in times.tolist()]


@pytest.mark.parametrize("refresh", [False, True])
def test_backtest_equals_live(refresh):
    events = trips(0.4 if refresh else 1.5, per_hour=60)
    events = [e for e in events if e.zone_id != "e" or e.time > MONDAY + 5 * HOUR]
    records = check_promises(events, ["demand"], Settings(demand=DemandSettings(refresh=refresh)))
    assert all(r["issued_at"] <= r["period_start"] for r in records["demand"])
    assert all(0 <= r["low"] <= r["pickups"] <= r["high"] for r in records["demand"])


def test_every_model_is_scored_on_the_count_that_came():
    records = run(counts(lambda at: 30 if at < MONDAY + 7 * DAY + HOUR else 40, 7.1))
    jump = [r for r in records["scores"] if r["window_start"] == MONDAY + 7 * DAY + HOUR and "sums" in r]
    errors = {r["model"]: r["sums"]["abs_error"] for r in jump}
    assert errors["poisson"] == errors["weighted_poisson"] == [2, 20 * SUM_SCALE]
    assert errors["last_period"] == [2, 10 * SUM_SCALE]
    assert errors.keys() >= {"pooled_lift", "arima", "ensemble"}


def test_a_quiet_zone_is_forecast_as_zero_and_scored():
    records = run([Pickup(MONDAY + 1799, "a"), *counts(lambda at: 50, 1, zones=("busy",))])
    assert forecasts(records)[MONDAY + 20 * HOUR]["pickups"] == 0
    assert total(records, "scored") == 2 * 47


def test_a_quiet_night_in_a_small_feed_is_learned_as_zeros():
    records = run(counts(lambda at: 2 * (at % DAY >= 4 * HOUR), 3))
    assert forecasts(records)[MONDAY + 2 * DAY + 2 * HOUR]["pickups"] == 0
    assert total(records, "demand_outage_period", "data_quality") == 0


def test_a_nightly_closure_becomes_routine():
    records = run(counts(lambda at: 200 * (at % DAY >= 5 * HOUR), 6))
    assert forecasts(records)[MONDAY + 5 * DAY + 2 * HOUR]["pickups"] == 0
    assert forecasts(records)[MONDAY + 5 * DAY + 5 * HOUR]["pickups"] == pytest.approx(200, abs=10)


@pytest.mark.parametrize("gap", [2 * HOUR, 2 * DAY, 40 * DAY])
def test_an_outage_is_not_learned_as_zero_demand(gap):
    stops = MONDAY + 2 * DAY + 9 * HOUR
    records = run(counts(lambda at: 100, 2 + 9 / 24) + counts(lambda at: 100, 1.5, stops + gap))
    assert {(r["pickups"], r["usual"]) for r in records["demand"]} == {(100, 100)}
    assert sum(r["sums"]["abs_error"][1] for r in records["scores"] if "sums" in r) == 0
    assert total(records, "expired") >= 4


def test_periods_that_an_outage_cuts_short_are_not_learned():
    out_from, out_until = MONDAY + 3 * HOUR + 600, MONDAY + 5 * HOUR + 1200
    times = np.arange(MONDAY + 5, MONDAY + 8 * HOUR, 20).tolist()
    records = run([Pickup(at, "a") for at in times if not out_from < at < out_until])
    assert {r["pickups"] for r in records["demand"]} == {90}


@pytest.mark.parametrize(("first", "periods"), [(date(2024, 3, 27), 46), (date(2024, 10, 23), 50)])
def test_a_clock_change_loses_no_period_and_moves_no_peak(first, periods):
    zone = ZoneInfo("Europe/Zurich")
    start = datetime(first.year, first.month, first.day, tzinfo=zone).timestamp()

    def local(at):
        return datetime.fromtimestamp(at, zone)

    records = run(counts(lambda at: 200 if local(at).hour == 8 else 20, 5.5, start), zone.key)
    starts = [r["period_start"] for r in records["demand"]]
    assert {later - earlier for earlier, later in pairwise(starts)} == {1800}
    sunday = [r for r in records["demand"] if local(r["period_start"]).weekday() == 6]
    assert len(sunday) == periods
    assert [local(r["period_start"]).hour for r in sunday if r["pickups"] > 100] == [8, 8]


def test_a_holiday_is_forecast_as_a_sunday():
    events = counts(lambda at: 20 if (at - MONDAY) // DAY in (5, 6, 8) else 100, 8.5, period=HOUR)
    midnight = MONDAY + 8 * DAY
    assert forecasts(run(events, holidays=(date(2024, 6, 11),)))[midnight]["usual"] == 20
    assert forecasts(run(events))[midnight]["usual"] == 100


@pytest.mark.parametrize("stamp", [0, 3599])
def test_hourly_counts_are_forecast_by_local_hour(stamp):
    midnight = datetime(2025, 8, 1, tzinfo=ZoneInfo("Asia/Kolkata")).timestamp()
    records = run([Pickup(midnight + hour * HOUR + stamp, "a", 600) for hour in range(30)], "Asia/Kolkata")
    settled = [r for r in records["demand"] if r["issued_at"] >= midnight + 3 * HOUR]
    assert len(settled) >= 26
    assert {(r["period_s"], r["period_start"] % HOUR, r["pickups"]) for r in settled} == {(HOUR, 1800, 600)}


def test_refresh_forecasts_a_whole_period_every_five_minutes():
    events = [Pickup(at, "a") for at in np.arange(MONDAY + 5, MONDAY + 4 * HOUR, 10).tolist()]
    settled = [r for r in run(events, refresh=True)["demand"] if r["issued_at"] >= MONDAY + HOUR]
    assert {later["period_start"] - earlier["period_start"] for earlier, later in pairwise(settled)} == {300}
    assert {(r["period_s"], r["pickups"]) for r in settled} == {(1800, 180)}


def test_a_collapse_is_followed_within_hours_and_keeps_the_shape_of_the_day():
    def rate(at):
        return round((300 + 200 * np.sin(at / DAY * 2 * np.pi)) * (0.1 if at >= MONDAY + 8 * DAY else 1))

    records = run(counts(rate, 10, period=HOUR, zones=("a", "b")))
    after = {at: r for at, r in forecasts(records).items() if at >= MONDAY + 8 * DAY + HOUR}
    assert all(r["pickups"] == pytest.approx(rate(at), rel=0.25) for at, r in list(after.items())[7:])
    last_day = [(r["usual"], rate(at)) for at, r in after.items() if at >= MONDAY + 9 * DAY]
    assert all(usual == pytest.approx(count, rel=0.1) for usual, count in last_day)
    assert total(records, "demand_level_shift", "data_quality") == 1


def test_an_absurd_count_does_not_poison_the_forecasts():
    records = run(counts(lambda at: 10**9 if at == MONDAY + DAY else 50, 2.2, zones=("a",)))
    assert max(r["pickups"] for r in records["demand"]) < 500
    assert forecasts(records)[MONDAY + DAY + 6 * HOUR]["pickups"] == pytest.approx(50, abs=5)


def test_late_rows_are_learned_but_change_no_score():
    events = counts(lambda at: 50, 1.2, zones="abcd")
    late = [*events[:80], Pickup(MONDAY + HOUR + 1799, "a", 30), *events[80:]]
    records = run(late)
    assert forecasts(records)[MONDAY + DAY + HOUR]["usual"] == 80
    first_day = [r for r in records["scores"] if r["window_start"] < MONDAY + 20 * HOUR and "sums" in r]
    assert sum(r["sums"]["abs_error"][1] for r in first_day) == 0


def test_endless_new_zones_are_capped_and_idle_ones_make_room():
    events = [Pickup(MONDAY + 1800 * n + 7, f"zone {n}") for n in range(10)]
    events += [Pickup(MONDAY + 100 * DAY + 600 * n + 7, "later") for n in range(12)]
    records = run(events, max_zones=3)
    assert {r["zone_id"] for r in records["demand"]} == {"zone 0", "zone 1", "zone 2", "later"}
    assert records["demand"][-1]["zone_id"] == "later"
    assert total(records, "zone_beyond_max_zones", "data_quality") == 7


@pytest.mark.parametrize(("source", "expected"), [("none", set()), ("taps", {6}), ("stop_visits", {9})])
def test_boardings_per_stop_come_from_the_chosen_input_alone(source, expected):
    events = []
    for n, at in enumerate(np.arange(MONDAY + 7, MONDAY + 3 * HOUR, 600).tolist()):
        events += [Tap(at, False, "S", riders=2), Tap(at, True, "S")]
        events.append(StopVisit(at, "2024-06-03", f"trip {n}", 1, "S", at, boardings=3))
    records = run(events, stop_boardings=source)["demand"]
    assert {(r["zone_id"], r["counted"], r["pickups"]) for r in records} == {
        ("S", "boardings", n) for n in expected
    }


@pytest.mark.parametrize(("hours", "stamp_s"), [(24, 0), (24, -1), (4, 0)])
def test_long_counts_are_forecast_at_their_own_period_across_a_clock_change(hours, stamp_s):
    zone, first = ZoneInfo("Europe/Zurich"), datetime(2025, 3, 10)
    walls = [first + timedelta(hours=n * hours) for n in range(25 * 24 // hours)]
    truth = {wall.replace(tzinfo=zone).timestamp(): 2000 if wall.weekday() > 4 else 5000 for wall in walls}
    events = [
        Pickup(end - 1 if stamp_s else start, name, truth[start], period_s=hours * HOUR)
        for start, end in pairwise(truth)
        for name in "abc"
    ]
    records = run(events, "Europe/Zurich")
    said = forecasts(records)
    assert {r["period_s"] for r in said.values()} == {hours * HOUR}
    assert list(said)[: len(truth) - 2] == list(truth)[1:-1]
    assert total(records, "demand_outage_period", "data_quality") == 0
    for start in list(truth)[-7 * 24 // hours : -1]:
        assert said[start]["pickups"] == pytest.approx(truth[start], rel=0.1)
