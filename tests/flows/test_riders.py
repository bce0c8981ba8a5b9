from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime

import orjson
import pytest

from replay.city import TINY, Simulation
from state.events import Tap
from state.learning.logit import ConditionalLogit
from state.network import Network, Pattern, Stop
from state.riders.features import STARTING_WEIGHTS
from state.riders.models import MODELS
from state.riders.records import RECORDS
from state.riders.settings import RiderSettings
from state.scoring.records import SUM_SCALE
from state.scoring.settings import TaskModels
from state.settings import Settings
from tests.support import check_promises, run_flows

MINUTE, HOUR, DAY = 60, 3600, 86400
START = datetime(2024, 6, 3, 7, tzinfo=UTC).timestamp()
# Stops a to f lie 1 km and two minutes apart. Buses come back by F to A, across the road.
OUT, BACK = "abcdef", "FEDCBA"
STOPS = {
    name: Stop(name, 50 + 0.009 * OUT.index(name.lower()), 8 + 0.0004 * name.isupper()) for name in OUT + BACK
}
OFFSETS = tuple(range(0, 720, 120))
NETWORK = Network(
    STOPS,
    [
        Pattern(route, "", tuple(stops), offsets_s=OFFSETS)
        for route, stops in [("1", OUT), ("2", OUT), ("r", BACK)]
    ],
)


def ride(card, at, board, alight, route="1", **fields):
    """The taps of a ride on the bus that leaves its first stop `at` seconds after START."""
    stops = OUT if board in OUT else BACK
    fields = {"route_id": route, "vehicle_id": f"v{route}-{at}", "transaction_id": f"{card}@{at}"} | fields
    calls = [(False, board), (True, alight)] if alight else [(False, board)]
    return [
        Tap(START + at + 120 * stops.index(stop), is_exit, stop, card.encode(), **fields)
        for is_exit, stop in calls
    ]


def crowd(at, board, *alights, **fields):
    return [
        tap for n, stop in enumerate(alights) for tap in ride(f"{board}{at}-{n}", at, board, stop, **fields)
    ]


def run(*groups, network=NETWORK, flows=("riders",), **options):
    taps = sorted((tap for group in groups for tap in group), key=Tap.sort_key)
    return run_flows(taps, flows, Settings(riders=RiderSettings(**options)), network)


def said(records, card, at):
    return [record for record in records["alightings"] if record["transaction_id"] == f"{card}@{at}"]


def counts(records, task):
    found = [record.get("counts", {}) for record in records["scores"] if record["task"] == task]
    return sum(map(Counter, found), Counter())


def mean(records, task, metric, model="ridecast"):
    found = [r.get("sums", {}) for r in records["scores"] if (r["task"], r["model"]) == (task, model)]
    cases, total = map(sum, zip(*(sums[metric] for sums in found if metric in sums), strict=True))
    return total / cases / SUM_SCALE


@pytest.fixture(scope="module")
def city():
    return Simulation(replace(TINY, days=3))


@pytest.fixture(scope="module")
def city_records(city):
    return run_flows(city.taps, ["riders"], network=city.network)


def test_backtest_equals_live(city):
    settings = Settings(riders=RiderSettings(line_groups=3))
    records = check_promises(city.taps[:1400], ["riders"], settings, Network(city.network.stops))
    for topic, fields in RECORDS.items():
        assert set(records[topic][0]) == {"v", "id", "issued_at", "model", *fields.__annotations__}


def test_no_card_appears_in_any_record(city, city_records):
    text = orjson.dumps(city_records)
    assert not any(
        token in text or token.hex().encode() in text for token in {t.token for t in city.taps if t.token}
    )


def test_the_served_model_beats_the_papers_rules(city_records):
    ours, hybrid, flow = (
        mean(city_records, "alightings", "exact", m) for m in ("ridecast", "hybrid", "flow_only")
    )
    assert ours > hybrid > flow
    assert mean(city_records, "bus_load", "abs_error") < mean(
        city_records, "bus_load", "abs_error", "flow_only"
    )
    assert mean(city_records, "stop_demand", "abs_error") < mean(
        city_records, "stop_demand", "abs_error", "regression"
    )


def test_scores_agree_with_the_records_and_the_truth(city, city_records):
    first = {r["transaction_id"]: r for r in city_records["alightings"] if not r["revision"]}
    rides = city.true_rides[city.true_rides.tapped_off]
    right = [
        first[t]["alight_stop_id"] == stop
        for t, stop in zip(rides.transaction_id, rides.alight_stop_id, strict=True)
    ]
    assert counts(city_records, "alightings")["scored"] == len(right)
    assert mean(city_records, "alightings", "exact") == pytest.approx(sum(right) / len(right))
    promised = sum(first[t]["probability"] for t in rides.transaction_id)
    assert promised == pytest.approx(sum(right), rel=0.08)


def test_a_habit_outweighs_the_flow_on_any_route_that_serves_it():
    records = run(
        crowd(0, "a", *"ffffff"),
        ride("me", 0, "a", "c"),
        ride("me", DAY, "a", "c", "2"),
        ride("new", DAY + 600, "a", "f", "2"),
    )
    (mine,), (theirs,) = said(records, "me", DAY), said(records, "new", DAY + 600)
    assert (mine["alight_stop_id"], mine["regular"], mine["alight_time"]) == ("c", True, START + DAY + 240)
    # Route 2 has only ever carried one rider, to c. The flow to f is route 1's.
    assert (theirs["alight_stop_id"], theirs["regular"]) == ("f", False)


def test_a_rider_returns_to_the_stop_across_the_road():
    records = run(
        crowd(0, "F", *"ABCD", route="r"), ride("me", 0, "c", "f"), ride("me", 9 * HOUR, "F", "C", "r")
    )
    assert said(records, "me", 9 * HOUR)[0]["alight_stop_id"] == "C"


def test_each_rider_category_has_its_own_destinations():
    past = [
        crowd(n * 900 + shift, "a", *stop * 5, rider_category=category)
        for n in range(4)
        for shift, stop, category in [(0, "c", "pupil"), (1, "f", "adult")]
    ]
    new = [ride(category, 2 * HOUR, "a", "b", rider_category=category) for category in ("pupil", "adult")]
    records = run(*past, *new)
    assert [said(records, card, 2 * HOUR)[0]["alight_stop_id"] for card in ("pupil", "adult")] == ["c", "f"]


def test_every_stop_ahead_can_be_listed():
    (record,) = run(ride("me", 0, "c", "f"), least_listed_probability=0)["alightings"][:1]
    assert record["stop_ids"] == ["d", "e", "f"]
    assert record["arrival_times"] == [START + 240 + 120 * n for n in (1, 2, 3)]
    assert 0.5 < sum(record["probabilities"]) <= 1.002


def test_a_prediction_is_revised_once_the_bus_has_passed_its_stop():
    records = run(crowd(0, "a", *"ccccccff"), ride("me", HOUR, "a", "f"), crowd(HOUR, "a", "c", "d"))
    first, second = said(records, "me", HOUR)
    assert (first["alight_stop_id"], second["alight_stop_id"], second["revision"]) == ("c", "f", 1)
    assert second["issued_at"] == START + HOUR + 360
    assert second["probability"] > first["probabilities"][first["stop_ids"].index("f")]
    assert not {"b", "c"} & set(second["stop_ids"])


def test_the_flow_rule_is_scored_in_metres_on_the_first_prediction():
    records = run(ride("one", 0, "a", "b"), ride("two", HOUR, "a", "d"))
    second = [r for r in records["scores"] if r["model"] == "flow_only" and r["task"] == "alightings"][-1]
    assert second["sums"]["exact"] == [1, 0]
    assert second["sums"]["metres_off"][1] / SUM_SCALE == pytest.approx(2001, abs=2)


def test_a_bus_shows_who_is_aboard_and_who_will_stay():
    def day(at):
        return [*ride("p", at, "a", "c", riders=2), *ride("q", at, "a", "f")]

    records = run(
        *(day(n * DAY) for n in range(4)), ride("visitor", 3 * DAY, "a", "f"), crowd(3 * DAY + HOUR, "a", "b")
    )
    first, *_, last = [r for r in records["buses"] if r["vehicle_id"] == f"v1-{3 * DAY}"]
    assert (first["aboard"], first["irregular_share"], first["stop_id"]) == (4, 0.25, "a")
    loads = dict(zip(first["stop_ids"], first["loads"], strict=True))
    assert 1 <= loads["c"] <= 2.2
    assert loads["f"] <= 0.2
    assert (last["aboard"], last["loads"]) == (0, [])


def test_stop_demand_sees_a_full_bus_coming():
    usual = [crowd(n * 600 + 300, "a", "f") for n in range(12)]
    records = run(*usual, crowd(2 * HOUR + 300, "a", *"f" * 40))
    (record,) = [r for r in records["stop_demand"] if (r["stop_id"], r["issued_at"]) == ("f", START + 7800)]
    assert record["window_starts"] == [START + 7800 + 600 * n for n in range(3)]
    assert record["alightings"][0] > 30 > 5 > record["alightings"][1]
    assert record["lows"][0] < record["alightings"][0] < record["highs"][0]


def test_an_outage_is_not_learned_as_zero_demand():
    records = run(
        *(
            crowd(day * DAY + n * 600, "a", *"bbbb")
            for day, runs in [(0, 12), (1, 1), (2, 12)]
            for n in range(runs)
        )
    )
    third = [r for r in records["scores"] if r["model"] == "historical_volume" and r["day"] == "2024-06-05"]
    assert third
    assert all(record["sums"]["abs_error"][1] == 0 for record in third)


def test_odd_taps_are_counted_and_nothing_is_left_open():
    double = ride("twice", 0, "a", "c")
    records = run(
        double,
        [double[0]._replace(time=START + 3, transaction_id="again")],
        ride("forgot", 0, "a", None),
        ride("ghost", 0, "a", "d")[1:],
        ride("", 0, "b", None, transaction_id="") * 2,
        [Tap(START, False, "station", b"rail", mode="metro")],
        ride("later", 5 * HOUR, "a", "b"),
    )
    oddities = {"double_tap": 1, "entry_without_exit": 3, "exit_without_entry": 1, "entry_without_card": 2}
    assert {name: counts(records, "data_quality")[name] for name in oddities} == oddities
    assert counts(records, "alightings") == {"issued": 5, "scored": 2, "expired": 3, "missed": 1}
    assert len({record["transaction_id"] for record in records["alightings"]}) == 5


def test_a_late_batch_is_learned_from_and_never_scored():
    on_time = sorted(
        (tap for at in (500, 530, 560) for tap in ride(f"card {at}", at, "a", "b", "2")), key=Tap.sort_key
    )
    late = sorted(crowd(0, "a", *"eeeeee"), key=Tap.sort_key)
    records = run_flows([*on_time, *late, *ride("next", HOUR, "a", "e")], ["riders"], network=NETWORK)
    assert [record["route_id"] for record in records["alightings"] if not record["revision"]] == list("2221")
    assert counts(records, "alightings") == {"issued": 4, "scored": 4, "missed": 6}
    assert said(records, "next", HOUR)[0]["alight_stop_id"] == "e"


def test_a_feed_without_tap_offs_is_forecast_from_boardings_and_its_buses_empty():
    def day(at):
        others = [tap for stop in "abcde" for tap in crowd(at, stop, None, None)]
        return [*others, *ride("me", at, "b", None), *ride("me", at + 9 * HOUR, "E", None, "r")]

    records = run(day(0), day(DAY))
    assert [record["alight_stop_id"] for record in said(records, "me", DAY)] == ["e"]
    assert not any(record["revision"] for record in records["alightings"])
    assert 0 < max(record["aboard"] for record in records["buses"]) < 9


def test_taps_with_no_route_vehicle_or_network_are_still_forecast():
    bare = {"route_id": "", "vehicle_id": ""}
    records = run(
        crowd(0, "a", *"ddb", **bare),
        crowd(0, "b", *"ffff", **bare),
        ride("me", HOUR, "a", "d", **bare),
        network=None,
    )
    (record,) = said(records, "me", HOUR)
    assert (record["alight_stop_id"], record["alight_time"]) == ("d", START + HOUR + 360)
    assert records["buses"] == []


def test_nothing_is_published_when_only_another_flow_needs_the_rides():
    records = run(crowd(0, "a", *"cf"), crowd(2 * HOUR, "a", *"cf"), flows=["events"])
    assert not any(records[topic] for topic in RECORDS)
    assert not counts(records, "alightings")


def serving(model, *groups):
    taps = sorted((tap for group in groups for tap in group), key=Tap.sort_key)
    return run_flows(taps, ["riders"], Settings(models={"alightings": TaskModels(serve=model)}), NETWORK)


@pytest.mark.parametrize(("model", "mine"), [("flow_only", "e"), ("hybrid", "c")])
def test_the_papers_rules_are_published_and_follow_what_they_have_learned(model, mine):
    past = crowd(0, "a", *"eeeeee"), ride("me", 0, "a", "c")
    records = serving(model, *past, ride("me", DAY, "a", "c"), ride("new", DAY, "a", "e"))
    assert {record["model"] for record in records["alightings"]} == {model}
    named = [said(records, *ride)[0]["alight_stop_id"] for ride in (("me", 0), ("me", DAY), ("new", DAY))]
    assert named == ["b", mine, "e"]
    roles = {r["model"]: r["role"] for r in records["scores"] if r["task"] == "alightings" and "sums" in r}
    assert (set(roles), roles[model]) == (set(MODELS), "served")
    assert mean(records, "alightings", "exact", model) == pytest.approx((1 + (mine == "c")) / 9)


def test_auto_serves_a_rule_that_has_been_beating_the_logit(monkeypatch):
    # A logit that cannot learn, and that shuns the flows.
    monkeypatch.setitem(STARTING_WEIGHTS, "flow", -5.0)
    monkeypatch.setattr(ConditionalLogit, "step", lambda *_: None)
    records = serving("auto", *(crowd(n * 900, "a", *"e" * 20) for n in range(35)))
    first, *_, last = [record for record in records["alightings"] if not record["revision"]]
    assert (first["model"], last["model"], last["alight_stop_id"]) == ("ridecast", "flow_only", "e")
    assert mean(records, "alightings", "exact", "auto") > mean(records, "alightings", "exact")


def test_the_papers_sum_of_riders_aboard_can_be_served_as_stop_demand():
    taps = sorted(crowd(0, "a", *"f" * 40) + crowd(HOUR + 300, "a", *"f" * 30), key=Tap.sort_key)
    settings = Settings(models={"stop_demand": TaskModels(serve="riders_aboard")})
    records = run_flows(taps, ["riders"], settings, NETWORK)
    (record,) = [r for r in records["stop_demand"] if (r["stop_id"], r["issued_at"]) == ("f", START + 4200)]
    assert record["model"] == "riders_aboard"
    assert record["lows"][0] < 25 < record["alightings"][0] <= 30 < record["highs"][0]
