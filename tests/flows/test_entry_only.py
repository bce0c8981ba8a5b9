"""Fares with no tap-off, on the line of `test_riders.py` and in the tiny city."""

from collections import Counter
from dataclasses import replace
from datetime import date

import pytest

from replay.city import TINY, Simulation
from replay.dispatch.demand import gather_demand, inferred_taps
from replay.metro.gtfs import network_of
from replay.metro.simulator import commuter_metro
from ridecast.report.summary import summarise
from ridecast.report.terminal import render
from ridecast.report.totals import add_up
from state.calendar import Calendar
from state.event_detection.settings import EventSettings
from state.events import StopVisit, Tap
from state.network import Stop
from state.settings import Settings
from tests.flows.test_riders import DAY, HOUR, NETWORK, START, counts, crowd, ride, run, said
from tests.support import check_promises, run_flows

NEXT_MORNING = ride("early", DAY + HOUR, "a", None)


def on(card, at, stop, route="1", **fields):
    return ride(card, at, stop, None, route, **fields)


def ends(records):
    return {r["transaction_id"]: (r["alight_stop_id"], r["is_transfer"]) for r in records["observed"]}


def test_a_ride_ends_across_the_road_from_the_next_boarding_and_the_last_near_the_first():
    records = run(on("me", 0, "b"), on("me", 9 * HOUR, "E", "r"), NEXT_MORNING)
    assert ends(records) == {"me@0": ("e", False), f"me@{9 * HOUR}": ("B", False)}
    assert records["observed"][0]["alighted_at"] == START + 480
    assert counts(records, "alightings") == {"issued": 3, "scored": 2, "inferred": 2}


@pytest.mark.parametrize(
    ("at", "route", "is_transfer"), [(600, "2", True), (600, "1", False), (2 * HOUR, "2", False)]
)
def test_a_prompt_boarding_of_another_route_is_a_transfer(at, route, is_transfer):
    assert ends(run(on("me", 0, "a"), on("me", at, "d", route))) == {"me@0": ("d", is_transfer)}


def test_entering_the_metro_ends_a_bus_ride():
    network = replace(NETWORK, stops=NETWORK.stops | {"station": Stop("", 50.0275, 8)})
    gate = [Tap(START + 600, False, "station", b"me", mode="metro")]
    assert ends(run(on("me", 0, "a"), gate, network=network)) == {"me@0": ("d", True)}


@pytest.mark.parametrize(
    ("taps", "reason"),
    [
        (on("me", 0, "c") + on("me", HOUR, "a"), "next_boarding_out_of_reach"),
        (on("me", 0, "c") + on("me", HOUR, "C", "r"), "next_boarding_out_of_reach"),
        (on("me", 0, "a") + on("me", 100, "F", "r"), "next_boarding_out_of_reach"),
        (on("me", 0, "c"), "only_one_that_day"),
        (on("", 0, "c"), "without_card"),
    ],
    ids=["behind", "where it began", "too soon", "no other ride", "cash"],
)
def test_a_ride_that_no_boarding_explains_is_counted_and_given_no_end(taps, reason):
    records = run(taps, NEXT_MORNING)
    assert taps[0].transaction_id not in ends(records)
    assert counts(records, "data_quality")[f"ride_not_inferred_{reason}"] == 1


def test_a_missed_tap_off_is_not_inferred_where_others_tap_off():
    records = run(crowd(0, "a", *"cd"), on("me", 0, "b"), on("me", HOUR, "E", "r"), NEXT_MORNING)
    assert not any(record["is_inferred"] for record in records["observed"])
    assert counts(records, "data_quality")["entry_without_exit"] == 2


@pytest.mark.parametrize("network", [NETWORK, None])
def test_with_no_stop_known_ahead_nothing_is_published(network):
    records = run(on("first", 0, "e"), on("me", 0, "f"), network=network)
    assert said(records, "me", 0) == []
    assert counts(records, "data_quality")["boarding_with_no_stop_known_ahead"] == 1 + (network is None)


def test_strangers_follow_the_flows_that_were_inferred():
    back = [on(f"{n}", 0, "a") + on(f"{n}", HOUR, "E", "r") for n in range(8)]
    assert said(run(*back, on("new", 2 * HOUR, "a")), "new", 2 * HOUR)[0]["alight_stop_id"] == "e"


def test_door_counts_scale_up_the_riders_who_tap():
    def bus(at):
        taps = [tap for n in range(40) for tap in on(f"{at}-{n}", at, "a")]
        return [*taps, StopVisit(START + at - 1, "2024-06-03", f"t{at}", 1, "a", START + at - 1, **ids(at))]

    def ids(at):
        return {"route_id": "1", "vehicle_id": f"v1-{at}", "boardings": 60}

    events = sorted((event for n in range(5) for event in bus(n * 900 + 500)), key=lambda event: event.time)
    records = run_flows([*events, *on("later", 2 * HOUR, "a")], ["riders"], network=NETWORK)
    first, *_, last = [record for record in records["buses"] if record["aboard"] > 20]
    assert (first["expansion"], first["all_riders_loads"], last["expansion"]) == (None, None, 1.5)
    assert last["all_riders_aboard"] == pytest.approx(1.5 * last["aboard"], abs=0.2)
    demand = [record for record in records["stop_demand"] if record["alightings"][0] > 1][-1]
    assert demand["all_riders_alightings"][0] == pytest.approx(1.5 * demand["alightings"][0], abs=0.02)


@pytest.fixture(scope="module")
def city():
    city = Simulation(replace(TINY, days=2, transfers=0.3))
    taps = [tap for tap in city.taps if not tap.is_exit]
    return check_promises(taps, ["riders"], Settings(timezone=TINY.timezone), city.network), city.true_rides


def test_most_rides_are_given_their_true_end(city):
    records, rides = city
    true = dict(zip(rides.transaction_id, rides.alight_stop_id, strict=True))
    right = [stop_id == true[ride] for ride, (stop_id, _) in ends(records).items()]
    assert sum(right) > 0.85 * len(right) > 0.4 * len(true)
    assert not any(r["board_stop_id"] in r["stop_ids"] for r in records["alightings"])


def test_every_score_is_marked_as_inferred_with_the_share(city):
    report = summarise(add_up(city[0]["scores"]))
    assert set(report["tasks"]) == {"alightings", "bus_load", "stop_demand"}
    for name, task in report["tasks"].items():
        assert counts(city[0], name)["inferred"] == task["counts"]["scored"] > 0
        assert task["truth_is_inferred"]
        assert f"inferred for {task['share_inferred']:.0%} of rides" in task["note"]
        assert 0.6 < task["share_inferred"] < 0.95
    assert "~ Scored against inferred outcomes" in render(report)


def test_dispatch_serves_the_inferred_alightings(city):
    records, _ = city
    stop_id, riders = Counter(r["alight_stop_id"] for r in records["observed"]).most_common(1)[0]
    demand = gather_demand(inferred_taps(records["observed"]), records["alightings"], {stop_id})
    assert len(demand.alightings) == riders
    assert any(forecast.withdrawn_at < float("inf") for forecast in demand.forecasts)


def test_a_crowd_is_placed_where_riders_from_both_directions_are_heading():
    taps = []
    for day in range(3):
        for run_number in range(18):
            at = day * DAY + 10 * HOUR + run_number * 600
            visitors = 5 * (day == 2 and run_number > 8)
            for stop, route in (("a", "1"), ("c", "1"), ("F", "r"), ("E", "r")):
                cards = [f"{stop}{run_number}", *(f"{stop}{at}-{n}" for n in range(visitors))]
                taps += [tap for card in cards for tap in on(card, at, stop, route)]
    settings = Settings(events=EventSettings(warm_up_days=2))
    alerts = run_flows(sorted(taps, key=Tap.sort_key), ["events"], settings, NETWORK)["alerts"]
    (opened,) = [alert for alert in alerts if alert["status"] == "open"]
    assert set(opened["stop_ids"]) == {"d", "D"}
    assert 0 < opened["issued_at"] - (START + 2 * DAY + 11.5 * HOUR) <= HOUR / 2


def test_a_metro_with_entry_gates_only_forecasts_its_true_exits():
    metro = commuter_metro((27.7, 85.3), Calendar(), 1_500)
    taps = [tap for day, _ in metro.days([date(2024, 3, 4), date(2024, 3, 5)]) for tap in day]
    noon = Calendar().service_origin("2024-03-05") + 12 * HOUR
    entries = [tap for tap in taps if not tap.is_exit and tap.time < noon]
    network = network_of(metro.layout)
    records = run_flows(entries, ["metro"], network=network)
    assert records == run_flows(entries, ["metro"], network=network, key=b"other", stops=(len(entries) // 2,))
    exits = [r for r in records["metro"] if (r["kind"], r["horizon_min"]) == ("exits", 20)]
    assert min(record["issued_at"] for record in exits) == noon - 9 * HOUR
    said, true = Counter(), Counter(t.stop_id for t in taps if t.is_exit and noon - 9 * HOUR < t.time < noon)
    for record in exits:
        said.update(dict(zip(record["stop_ids"], record["exits"], strict=True)))
    entered = Counter(tap.stop_id for tap in entries if tap.time > noon - 9 * HOUR)
    off, as_entries = (sum(abs(one[stop] - true[stop]) for stop in true) for one in (said, entered))
    assert off < 0.4 * true.total() < as_entries
    assert any(record["kind"] == "segments" for record in records["metro"])
    assert counts(records, "data_quality")["metro_trip_inferred_from_first_entry"] > 300


def test_taps_that_get_their_stops_at_one_moment_keep_their_order_under_any_card_key():
    taps = [Tap(START + n, False, "", b"%d" % n, f"t{n}", "1", vehicle_id="v") for n in range(12)]
    visit = StopVisit(START + 60, "2025-05-05", "T", 1, "a", START, START + 30, "1", vehicle_id="v")
    for key in b"one", b"other":
        records = run_flows([*taps, visit, *NEXT_MORNING], ["riders"], network=NETWORK, key=key)["alightings"]
        assert [record["transaction_id"] for record in records[:12]] == [tap.transaction_id for tap in taps]
