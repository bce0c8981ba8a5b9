"""From the agency's changes and a bus's reports, through the flow, to the feed that a consumer fetches."""

import pytest
from google.transit import gtfs_realtime_pb2 as gtfs_rt

from benchmarks.realtime import validate
from connectors.network import load_network
from connectors.realtime.trip_updates import build_feed
from state.context import Context
from state.events import Heartbeat, Position, StopVisit, TripUpdate
from tests.connectors.gtfs.town import DAY, EIGHT, lines, point, tables, write_gtfs
from tests.state.vehicles.buses import run

Trip, Call = gtfs_rt.TripDescriptor, gtfs_rt.TripUpdate.StopTimeUpdate
# All start at 08:20, and each is changed in its own way.
CHANGED = (
    "cancelled",
    "deleted",
    "renamed",
    "reinstated",
    "moved",
    "skips",
    "replaced",
    "shortened",
    "ghost",
)


def clock(minute):
    return f"8:{minute:02}:00"


@pytest.fixture(scope="module")
def gtfs(tmp_path_factory):
    starts = {"early": 0, "waits": 0, "express": 0, "parked": 4, "then": 16} | dict.fromkeys(CHANGED, 20)
    calls = []
    for name, start in starts.items():
        for n, stop in enumerate("ABCDEF"):
            held = 10 * (name == "waits")
            times = clock(start + 2 * n + held * (n > 2)), clock(start + 2 * n + held * (n >= 2))
            barred = {"D": (1, 1), "E": (1, 0)}.get(stop, (0, 0)) if name == "express" else (0, 0)
            calls.append((name, *times, stop, 10 * n + 10, *barred))
    return write_gtfs(
        tmp_path_factory.mktemp("changes"),
        trips=lines(
            "route_id service_id trip_id direction_id block_id",
            [("r", "all", name, 0, "K" * (name in ("early", "then"))) for name in starts],
        ),
        stop_times=lines(
            "trip_id arrival_time departure_time stop_id stop_sequence pickup_type drop_off_type", calls
        ),
        frequencies=None,
        shapes=tables()["shapes.txt"],
    )


def visits(name, seconds, stops="ABCDEF", **fields):
    return [
        StopVisit(EIGHT + at, DAY, name, 10 * n + 10, stop, EIGHT + at, vehicle_id=f"bus {name}", **fields)
        for n, (stop, at) in enumerate(zip(stops, seconds, strict=False))
    ]


def told(name, at=30, **fields):
    return TripUpdate(EIGHT + at, DAY, name, route_id="r", direction_id="0", **fields)


@pytest.fixture(scope="module")
def feed_at(gtfs):
    network = load_network(gtfs)
    replacement = {
        "stop_ids": tuple("ANF"),
        "arrival_times": tuple(EIGHT + at for at in (1_200, 1_400, 1_700)),
    }
    events = [
        Heartbeat(EIGHT - 60),
        *visits("early", range(0, 360, 60)),
        *visits("waits", (0, 120, 240)),
        *visits("express", (0, 120)),
        *(Position(EIGHT + at, "bus 9", *point(0), trip_id="parked") for at in range(0, 700, 30)),
        told("cancelled", cancelled=True),
        told("deleted", cancelled=True, relationship="deleted"),
        told("new name", cancelled=True, scheduled_trip_id="renamed"),
        told("reinstated", cancelled=True),
        told("reinstated", 400, skipped_stop_ids=("B",)),
        told("moved", moved_stop_ids=("C",), assigned_stop_ids=("N",)),
        told("express", 130, moved_stop_ids=("C",), assigned_stop_ids=("N",)),
        told("skips", 400, skipped_stop_ids=("C",)),
        told("replaced", relationship="replacement", skipped_stop_ids=tuple("BCDE"), **replacement),
        told("shortened", relationship="replacement", **replacement | {"stop_ids": tuple("ACF")}),
        *visits("replaced", (1_210,)),
        told("copy", relationship="duplicated", scheduled_trip_id="ghost", start_time="08:09:00"),
        *visits("copy", (540, 660), start_time="08:09:00", pattern_trip_id="ghost"),
        Heartbeat(EIGHT + 1_900),
    ]
    records = run(events, network=network)["arrivals"]

    def feed(at, without=""):
        kept = [record for record in records if record["trip_id_performed"] != without]
        return build_feed(kept, [], EIGHT + at, Context(network=network))

    return feed


def updates(feed):
    return {
        entity.id.split("/")[1]: entity.trip_update for entity in gtfs_rt.FeedMessage.FromString(feed).entity
    }


def times(update, event="arrival"):
    found = {call.stop_sequence: getattr(call, event).time for call in update.stop_time_update}
    return {sequence: time - EIGHT for sequence, time in found.items() if time}


def test_a_cancellation_stands_until_the_trip_would_have_ended(feed_at):
    for at in 40, 1_790:
        found = updates(feed_at(at))
        kinds = [found[name].trip.schedule_relationship for name in ("cancelled", "deleted", "renamed")]
        assert kinds == [Trip.CANCELED, Trip.DELETED, Trip.CANCELED]
    assert "cancelled" not in updates(feed_at(1_810))


def test_a_trip_can_be_reinstated(feed_at):
    before, after = (updates(feed_at(at))["reinstated"] for at in (390, 500))
    assert (before.trip.schedule_relationship, after.trip.schedule_relationship) == (
        Trip.CANCELED,
        Trip.SCHEDULED,
    )


def test_a_trip_with_no_bus_has_its_changes_but_no_times(feed_at):
    found = updates(feed_at(500))
    assert "ghost" not in found
    (moved,), (skipped,) = (found[name].stop_time_update for name in ("moved", "skips"))
    assert (moved.stop_sequence, moved.stop_time_properties.assigned_stop_id) == (30, "N")
    assert (moved.schedule_relationship, skipped.schedule_relationship) == (Call.NO_DATA, Call.SKIPPED)


def test_a_duplicate_keeps_its_own_times_and_leaves_the_original_alone(feed_at):
    before, after = (updates(feed_at(at))["copy"] for at in (200, 670))
    for copy in before, after:
        assert (copy.trip.trip_id, copy.trip.schedule_relationship) == ("ghost", Trip.DUPLICATED)
        assert (copy.trip_properties.trip_id, copy.trip_properties.start_time) == ("copy", "08:09:00")
    assert (times(before), times(after)[30]) == ({}, pytest.approx(780, abs=40))


def test_a_replacement_has_its_own_stops(feed_at):
    update = updates(feed_at(1_220))["replaced"]
    assert update.trip.schedule_relationship == Trip.REPLACEMENT
    assert [call.stop_id for call in update.stop_time_update if call.arrival.time] == ["N", "F"]
    assert [call.stop_sequence for call in updates(feed_at(500))["shortened"].stop_time_update] == [
        10,
        30,
        60,
    ]


def test_a_departure_follows_a_timetabled_wait(feed_at):
    for at in 130, 500:
        update = updates(feed_at(at))["waits"]
        assert times(update)[30] < 300
        assert times(update, "departure")[30] == pytest.approx(840, abs=30)


def test_a_stop_passed_early_stays_until_its_time_even_after_the_trip(feed_at):
    assert times(updates(feed_at(400))["early"]) == {50: 240, 60: 300}
    assert "early" not in updates(feed_at(610))


def test_stops_that_riders_cannot_use(feed_at):
    moved, set_down_only, _ = updates(feed_at(140))["express"].stop_time_update
    assert (moved.stop_time_properties.assigned_stop_id, moved.stop_id, moved.arrival.time > 0) == (
        "N",
        "",
        True,
    )
    assert set_down_only.stop_id == "E"
    assert set_down_only.stop_time_properties.pickup_type == Call.StopTimeProperties.NONE


def test_next_trips_name_their_bus_and_never_leave_in_the_past(feed_at):
    for at in range(400, 700, 25):
        found = updates(feed_at(at))
        assert (found["then"].vehicle.id, found["parked"].vehicle.id) == ("bus early", "bus 9")
        assert at <= times(found["parked"], "departure")[10] < at + 180


def test_the_validator_finds_no_error(feed_at, gtfs, tmp_path):
    # It predates the rule that lets a replacement call at stops of its own.
    feeds = {int(EIGHT) + at: feed_at(at, without="replaced") for at in (140, 500, 670, 1_220)}
    assert validate(feeds, gtfs, tmp_path)[:3] == (4, 0, {})
