from datetime import UTC, datetime
from itertools import groupby

import pytest

from state.event_detection.settings import EventSettings
from state.events import Pickup, Tap
from state.network import Network, Stop, distance_m
from state.settings import Settings
from tests.support import check_promises, run_flows

HOUR, DAY = 3600, 86400
MONDAY = datetime(2024, 6, 3, tzinfo=UTC).timestamp()
WEDNESDAY = MONDAY + 2 * DAY
SETTINGS = Settings(events=EventSettings(warm_up_days=2))
# Two lines 11 km apart, each with six stops 445 m apart.
STOPS = {
    f"{line}{n}": Stop(f"{line} street {n}", 50 + 0.004 * n, 8 + 0.15 * (line == "B"))
    for line in "AB"
    for n in range(6)
}
NETWORK = Network(STOPS | {"taxis": Stop("Taxis", 50.012, 8.005)})


def city(visitors, lines="A", cards_last=True):
    """Three evenings of buses. `visitors` gives the stops that strangers ride to on each run."""
    taps = []
    for line in lines:
        for day in range(3):
            for run in range(18):
                leaves = MONDAY + day * DAY + 17 * HOUR + run * 600
                rides = [(f"{line}{run}-{n}-{cards_last or day}", n, (3, 4, 5, 5)[n]) for n in range(4)]
                rides += [(f"{line}{leaves}-{n}", 0, to) for n, to in enumerate(visitors(line, leaves))]
                bus = {"route_id": line, "vehicle_id": f"{line}{run}", "trip_id": f"{line}{run}"}
                for card, board, alight in rides:
                    for is_exit, stop in ((False, board), (True, alight)):
                        at, ride = leaves + stop * 150 + 7, f"{card}-{day}-{is_exit}"
                        taps.append(Tap(at, is_exit, f"{line}{stop}", card.encode(), ride, **bus))
    return sorted(taps, key=Tap.sort_key)


def concert(line, leaves, day=WEDNESDAY):
    return [3] * 12 + [4] * 3 if day + 17.5 * HOUR <= leaves < day + 18.5 * HOUR else []


def opened(records, topic="alerts"):
    return [r for r in records[topic] if r["status"] == "open"]


def test_an_event_gets_one_alert_opened_updated_and_closed():
    records = check_promises(city(concert), ["events"], SETTINGS, NETWORK, cuts=(0.85,))
    alerts = records["alerts"]
    assert [status for status, _ in groupby(r["status"] for r in alerts)] == ["open", "updated", "closed"]
    assert {(r["alert_id"], r["kind"], r["model"]) for r in alerts} == {
        (alerts[0]["alert_id"], "event", "cascade")
    }
    first, last = alerts[0], alerts[-1]
    assert first["place"] == "A street 3"
    assert first["evidence"]["route_ids"] == ["A"]
    assert first["evidence"]["inbound"] >= 12
    assert first["expected_at"] > first["issued_at"]
    assert distance_m((last["lat"], last["lon"]), NETWORK.position("A3")) < 150
    assert last["evidence"]["extra"] == pytest.approx(6 * 12, abs=18)
    assert last["expected_at"] == pytest.approx(WEDNESDAY + 18.5 * HOUR, abs=1800)
    assert first["issued_at"] < opened(records, "baseline_alerts")[0]["issued_at"]
    assert not records["alightings"]


def test_two_events_at_once_are_told_apart():
    records = run_flows(city(concert, "AB"), ["events"], SETTINGS, NETWORK)
    assert sorted(r["stop_ids"][0] for r in opened(records)) == ["A3", "B3"]


def test_without_coordinates_an_event_still_gets_one_alert():
    def visitors(line, leaves):
        return [2, 3] * len(concert(line, leaves))

    records = run_flows(city(visitors), ["events"], SETTINGS)
    assert [r["lat"] for r in opened(records)] == [None]
    assert sorted(records["alerts"][-1]["stop_ids"]) == ["A2", "A3"]


@pytest.mark.parametrize(
    "taps",
    [
        city(lambda line, leaves: concert(line, leaves, day=WEDNESDAY - DAY)),
        city(concert, cards_last=False),
        city(lambda line, leaves: [3] * 25 * (leaves == WEDNESDAY + 18 * HOUR)),
        city(lambda line, leaves: concert(line, WEDNESDAY + leaves % DAY)),
    ],
    ids=["profiles too young", "cards never seen twice", "one school class", "strangers every evening"],
)
def test_what_is_no_event(taps):
    assert run_flows(taps, ["events"], SETTINGS, NETWORK)["alerts"] == []


def test_a_late_upload_of_taps_is_no_crowd():
    usual = city(lambda line, leaves: [])
    late = [tap for tap in city(concert) if b"." in tap.token]
    records = run_flows([*usual[:-8], *late, *usual[-8:]], ["events"], SETTINGS, NETWORK)
    assert records["alerts"] == []
    assert sum(r.get("counts", {}).get("tap_too_late_for_events", 0) for r in records["scores"]) == len(late)


def hourly(count, days, zones=("park", "market")):
    starts = [MONDAY + day * DAY + hour * HOUR for day in days for hour in range(24)]
    return [Pickup(at + HOUR - 1, zone, count(zone, at - MONDAY)) for at in starts for zone in zones]


def test_counts_alone_raise_one_surge_alert_after_two_periods():
    def count(zone, at):
        return 300 if zone == "park" and 7 * DAY + 10 * HOUR <= at < 7 * DAY + 14 * HOUR else 100

    records = run_flows(hourly(count, range(8)), ["events"])
    first, last = records["alerts"][0], records["alerts"][-1]
    assert opened(records) == [first]
    assert (first["kind"], first["stop_ids"], first["issued_at"]) == ("surge", ["park"], MONDAY + 7.5 * DAY)
    assert (first["evidence"]["counted"], first["evidence"]["usual"], last["status"]) == (300, 100, "closed")
    assert not records["demand"]


def test_busy_weekends_an_outage_and_a_new_station_raise_no_surge():
    def count(zone, at):
        if zone == "park":
            return 200 if at >= 3 * DAY else int(at == 5 * HOUR)
        return 400 if at // DAY % 7 >= 5 else 100

    events = [event for event in hourly(count, [*range(8), 19, 20, 21]) if event.pickups]
    assert run_flows(events, ["events"])["alerts"] == []


def test_strangers_who_come_every_evening_are_learned_and_not_counted_in_a_crowd():
    taps = city(lambda line, leaves: [3, *concert(line, leaves)])
    last = run_flows(taps, ["events"], SETTINGS, NETWORK)["alerts"][-1]
    assert 0 < last["evidence"]["extra"] <= 6 * 12
