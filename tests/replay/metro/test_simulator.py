from datetime import date

import numpy as np
import pytest

from replay.metro.layout import LARGE_PLAN, grid_layout
from replay.metro.riders import CATEGORIES
from replay.metro.simulator import commuter_metro, counted_metro
from replay.metro.trains import is_peak
from state.calendar import DAY_S, Calendar
from state.errors import RidecastError
from state.network import Network, Stop
from tests.state.metro.networks import lines

MONDAY = date(2024, 3, 4)
HEADER = "period_start,origin,destination,trips\n"


@pytest.fixture(scope="module")
def metro():
    return commuter_metro((1.3, 103.8), Calendar(), 40_000)


def test_a_day_depends_on_the_seed_alone(metro):
    again, other = (commuter_metro((1.3, 103.8), Calendar(), 40_000, seed) for seed in (0, 1))
    assert np.array_equal(metro.journeys(MONDAY).exit_second, again.journeys(MONDAY).exit_second)
    assert not np.array_equal(metro.journeys(MONDAY).exit_second, other.journeys(MONDAY).exit_second)


def test_the_large_plan_has_80_stations():
    assert len(grid_layout((0, 0), LARGE_PLAN).stations) == 80


def test_segment_loads_account_for_every_ride(metro):
    day = metro.journeys(MONDAY)
    loads = day.segment_loads(day.origin_time + np.arange(0, 2 * DAY_S, 1200))
    rides = np.array([len(option.stations) - 1 for option in metro.choice.options])[day.route].sum()
    assert sum(passing.sum() for _, passing in loads.values()) == rides
    riding_s = sum(riders.sum() for riders, _ in loads.values()) * 1200
    assert 0.4 < riding_s / (day.exit_second - day.riders.second).sum() < 0.8
    assert all((np.diff(departures_s, axis=0) > 70).all() for departures_s in day.departures_s)


def test_riders_leave_in_trainloads(metro):
    day = metro.journeys(MONDAY)
    seconds = day.exit_second[day.riders.destination == 0]
    by_minute = np.histogram(seconds, np.arange(11 * 3600, 16 * 3600, 60))[0]
    assert by_minute.var() > 1.5 * by_minute.mean()


def test_seniors_avoid_crowded_trains_at_the_peak(metro):
    day = metro.journeys(MONDAY)
    crowded_s = np.array([option.crowded_s for option in metro.choice.options])
    quickest = metro.choice.by_pair[day.riders.origin, day.riders.destination, 0]
    spared_s, peak = crowded_s[quickest] - crowded_s[day.route], is_peak(day.riders.second)
    senior, student = (day.riders.category == CATEGORIES.index(name) for name in ("senior", "student"))
    assert spared_s[senior & peak].mean() > 10 + max(
        spared_s[senior & ~peak].mean(), spared_s[student & peak].mean()
    )


def counted(tmp_path, text, sample=1.0, network=None):
    (tmp_path / "counts.csv").write_text(text)
    network = network or lines(("red", "ABC"), stops={"a": Stop(parent_station="A")})
    return counted_metro(tmp_path / "counts.csv", network, Calendar("Asia/Shanghai"), sample)


def test_counted_riders_enter_within_their_period_and_taps_stay_in_order(tmp_path):
    rows = "2024-03-04 23:00,a,C,30\n2024-03-04 23:30,C,A,50\n2024-03-05 00:00,B,B,9\n"
    metro, days = counted(tmp_path, HEADER + rows)
    taps = [tap for day, _ in metro.days(days) for tap in day]
    assert [tap.time for tap in taps] == sorted(tap.time for tap in taps)
    half_hours = [((tap.time + 8 * 3600) % DAY_S // 1800, tap.stop_id) for tap in taps if not tap.is_exit]
    assert half_hours == [(46, "A")] * 30 + [(47, "C")] * 50 + [(0, "B")] * 9
    assert len({tap.token for tap in taps}) == len(taps) / 2 == 89


def test_a_sample_keeps_about_that_share(tmp_path):
    metro, days = counted(tmp_path, HEADER + "2024-03-04T08:00:00+08:00,A,C,10000\n", 0.2)
    seconds = metro.journeys(days[0]).riders.second
    assert (len(seconds), seconds.min() // 3600) == (pytest.approx(2000, abs=150), 8)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "cannot read"),
        (HEADER, "no rows"),
        ("origin,destination\nA,B\n", "needs the columns period_start, trips"),
        (HEADER + "2024-03-04 08:00,A,B,1\n2024-03-04 08:00,A,Q,1\n", "row 2: destination is 'Q'"),
        (HEADER + "soon,A,B,1\n", "row 1: period_start is 'soon'"),
        (HEADER + "2024-03-04 08:00,A,B,-1\n", "row 1: trips is '-1'"),
        (HEADER + "2024-03-04 08:00,A,B,9000000\n" * 2, "take a smaller sample"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(tmp_path, text, message):
    with pytest.raises(RidecastError, match=f"counts.csv.*{message}"):
        counted(tmp_path, text)


def test_counts_need_a_metro_network_and_a_sample_that_is_a_share(tmp_path):
    with pytest.raises(RidecastError, match="no metro line"):
        counted(tmp_path, HEADER, network=Network())
    with pytest.raises(RidecastError, match="at most 1"):
        counted(tmp_path, HEADER, sample=2)
