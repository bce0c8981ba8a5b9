import numpy as np
import pytest

from state.calendar import DAY_S, HOUR_S
from state.context import Context
from state.events import Tap
from state.metro.settings import MetroSettings
from state.metro.stage import MetroStage
from state.network import Network
from state.outbox import Outbox
from state.settings import Settings
from state.stored.snapshots import freeze, thaw
from tests.state.metro.networks import lines

MONDAY = 4 * DAY_S
LINE = lines(("red", "ABCDEFGHIJKL"))


def ride(time, origin, destination, card):
    """Five minutes at the gates, and 130 s a segment."""
    time_s = 300 + 130 * abs(ord(destination) - ord(origin))
    card = card.encode()
    return [
        Tap(time, False, origin, card, mode="metro"),
        Tap(time + time_s, True, destination, card, mode="metro"),
    ]


def steady(start, end, every_s=30):
    """From A, to C and L in turn."""
    return [
        tap for n, at in enumerate(range(start, end, every_s)) for tap in ride(at, "A", "CL"[n % 2], str(at))
    ]


def feed(stage, out, taps, until):
    for tap in [*sorted((tap for tap in taps if tap.time < until), key=Tap.sort_key), None]:
        time = tap.time if tap else until
        while out.now and (tick := (out.now // 300 + 1) * 300) <= time:
            out.now = tick
            stage.on_tick(out)
        if tap:
            out.now = time
            stage.on_message(tap, out)
    return stage, out


def run(taps, until, network=LINE, **settings):
    return feed(
        MetroStage(Context(Settings(metro=MetroSettings(**settings)), network)), Outbox(), taps, until
    )


def newest(out, kind, horizon_min=20, **fields):
    wanted = {"kind": kind, "horizon_min": horizon_min, **fields}.items()
    return [record for record in out.records("metro") if wanted <= record.items()][-1]


def exits(out, horizon_min=20):
    record = newest(out, "exits", horizon_min)
    return dict(zip(record["stop_ids"], record["exits"], strict=True))


@pytest.mark.parametrize("horizon_min", [20, 80, 120])
def test_a_steady_stream_of_riders_is_conserved(horizon_min):
    _, out = run(steady(MONDAY, MONDAY + 5 * HOUR_S), MONDAY + 4 * HOUR_S)
    assert exits(out, horizon_min) == pytest.approx({"A": 0, "C": 20, "L": 20}, abs=1.5)
    east = newest(out, "segments", horizon_min, direction_id="0")
    assert east["window_end"] - east["issued_at"] == horizon_min * 60
    assert east["passing"] == pytest.approx([40, 40] + [20] * 9, abs=1.5)
    assert east["riders"] == pytest.approx(np.array(east["passing"]) * 130 / 1200, rel=0.15)
    assert sum(newest(out, "segments", horizon_min, direction_id="1")["passing"]) == 0


def test_riders_long_inside_must_be_going_far():
    now = MONDAY + 4 * HOUR_S
    crowd = [tap for n in range(200) for tap in ride(now - 1150, "A", "CL"[n % 2], f"crowd {n}")]
    _, out = run(steady(MONDAY, now) + crowd, now)
    assert exits(out)["L"] > 115


def test_a_cards_own_history_tells_where_its_rider_is_going():
    now, taps = MONDAY + 8 * HOUR_S, []
    for hour in range(1, 8):
        for n in range(120):
            taps += ride(MONDAY + hour * HOUR_S - 200, "A", "CD"[n % 2], f"regular {n}")
    taps += [tap for n in range(0, 120, 2) for tap in ride(now - 200, "A", "C", f"regular {n}")]
    knowing, blind = exits(run(taps, now)[1]), exits(run(taps, now, max_cards=0)[1])
    # All 60 are bound for C, where the crowd's shares would send only 30.
    assert (knowing["C"] - blind["C"], knowing["D"] - blind["D"]) == pytest.approx((30, -30), abs=3)


def test_loads_do_not_depend_on_how_routes_are_split_into_blocks(monkeypatch):
    taps, network = (
        steady(MONDAY, MONDAY + HOUR_S),
        lines(("red", "ABCDEL"), ("blue", "AxyzL"), ("green", "AwC")),
    )
    _, whole = run(taps, MONDAY + HOUR_S, network)
    monkeypatch.setattr("state.metro.loads.BLOCK_ROUTES", 3)
    _, split = run(taps, MONDAY + HOUR_S, network)
    for one, other in zip(whole.records("metro"), split.records("metro"), strict=True):
        field = "exits" if one["kind"] == "exits" else "passing"
        assert one[field] == pytest.approx(other[field], abs=0.011)


def test_cash_riders_load_the_trains_too():
    taps = steady(MONDAY, MONDAY + 4 * HOUR_S)
    _, out = run(taps + [tap._replace(token=b"") for tap in taps], MONDAY + 4 * HOUR_S)
    assert newest(out, "segments", direction_id="0")["passing"] == pytest.approx([80, 80] + [40] * 9, abs=3)


def test_without_a_network_there_are_exits_and_flows_but_no_segments():
    _, out = run(steady(MONDAY, MONDAY + 4 * HOUR_S), MONDAY + 4 * HOUR_S, Network())
    assert {record["kind"] for record in out.records("metro")} == {"exits", "flows"}
    assert exits(out) == pytest.approx({"A": 0, "C": 20, "L": 20}, abs=1.5)
    assert newest(out, "flows")["trips"] == pytest.approx([20, 20], abs=1.5)
    assert out.counts == {"metro_no_segments_without_network": 12}


def test_an_outage_is_neither_learned_as_zero_demand_nor_scored():
    days = [MONDAY, MONDAY + 2 * DAY_S]
    taps = [tap for day in days for tap in steady(day + 6 * HOUR_S, day + 11 * HOUR_S)]
    _, out = run(taps, days[1] + 7 * HOUR_S)
    assert exits(out, 120)["L"] == pytest.approx(20, abs=1.5)
    assert out.counts["metro_outage_windows"] >= 14
    tuesday = [
        r
        for r in out.records("scores")
        if (r["day"], r["hour"], r["task"]) == ("1970-01-06", 9, "metro_exits")
    ]
    assert [(r["counts"]["scored"], r["counts"]["expired"] > 0) for r in tuesday] == [(0, True)]


def test_a_feed_that_returns_late_in_a_window_does_not_lower_its_calendar():
    taps = steady(MONDAY + 6 * HOUR_S, MONDAY + 11 * HOUR_S)
    tuesday = steady(MONDAY + DAY_S + 6 * HOUR_S, MONDAY + DAY_S + 11 * HOUR_S)
    back = MONDAY + DAY_S + 9 * HOUR_S - 60
    stage, _ = run(taps + [tap for tap in tuesday if tap.time >= back], back + HOUR_S)
    assert stage.model.demand.entries.usual([back // 1200]).sum() == 40


def test_a_feed_of_unknown_stations_publishes_nothing():
    taps = steady(MONDAY, MONDAY + 3 * HOUR_S, every_s=600)
    _, out = run(taps, MONDAY + 4 * HOUR_S, lines(("blue", "XY")))
    assert (out.published, out.counts) == ([], {"metro_unknown_station": len(taps)})


def test_flows_are_scored_only_once_the_longest_trip_would_have_ended():
    _, out = run(steady(MONDAY, MONDAY + 7 * HOUR_S), MONDAY + 7 * HOUR_S)
    issued = min(record["issued_at"] for record in out.records("metro") if record["kind"] == "flows")
    scored = [r["issued_at"] for r in out.records("scores") if r["task"] == "metro_flows" and "sums" in r]
    assert min(scored) >= issued + 1200 + 2 * HOUR_S


def test_a_run_may_resume_with_another_network():
    taps, cut = steady(MONDAY, MONDAY + 5 * HOUR_S), MONDAY + 3 * HOUR_S
    stage, out = run(taps, cut)
    longer = Context(network=lines(("blue", "XY"), ("red", "ABCDEFGHIJKLM")))
    feed(
        thaw(freeze(stage, stage.context), longer),
        out,
        [tap for tap in taps if tap.time >= cut],
        cut + HOUR_S,
    )
    east = newest(out, "segments", route_id="red", direction_id="0")
    assert east["passing"] == pytest.approx([40, 40] + [20] * 9 + [0], abs=1.5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(4))
def test_any_jumble_of_taps_gives_finite_forecasts(seed):
    rng = np.random.default_rng(seed)
    stage, out = MetroStage(Context(network=LINE if seed % 2 else Network())), Outbox()
    for now in np.sort(rng.uniform(MONDAY, MONDAY + 6 * HOUR_S, 600)).tolist():
        time, card = now - rng.choice([0, 0, 0, 900, DAY_S]), rng.choice(["", *"abcdefgh"]).encode()
        tap = Tap(time, rng.random() < 0.5, rng.choice(list("ABCL?")), card, riders=rng.choice([0, 1, 500]))
        feed(stage, out, [], now)
        out.now = now
        stage.on_message(tap, out)
    lists = [r[field] for r in out.records("metro") for field in ("exits", "trips", "riders") if field in r]
    values = np.concatenate(lists)
    assert len(lists) > 50
    assert (np.isfinite(values) & (values >= 0)).all()
