import pytest
from google.transit import gtfs_realtime_pb2 as gtfs_rt

from benchmarks.realtime import validate
from connectors.realtime.trip_updates import build_feed
from state.context import Context
from state.network import Network
from tests.connectors.gtfs.town import DAY, EIGHT
from tests.connectors.realtime.feeds import Tracked

Trip, Occupancy = gtfs_rt.TripDescriptor, gtfs_rt.VehiclePosition


def record(trip="day", stops="CDEF", times=(100, 200, 300, 400), sequences=(30, 40, 50, 60), **changes):
    return {
        "issued_at": EIGHT,
        "expires_at": EIGHT + 600,
        "service_date": DAY,
        "trip_id_performed": trip,
        "start_time": "",
        "scheduled_trip_id": "",
        "route_id": "r",
        "direction_id": "0",
        "vehicle_id": f"bus {trip}",
        "status": "running",
        "stop_ids": list(stops),
        "stop_sequences": sequences and list(sequences),
        "skipped_stop_ids": [],
        "arrival_times": [EIGHT + time for time in times],
        "arrival_lows": [EIGHT + 0.8 * time for time in times],
        "arrival_highs": [EIGHT + 1.4 * time for time in times],
    } | changes


LOADS = record(
    stops="BCDEF",
    loads=[5, 5, 38, 55, 90],
    levels=["seats", "seats", "seats", "standing", "crowded"],
    seats=40,
    capacity=80,
)
ODD_RUNS = [
    record("layover", "BBC", (60, 60, 60), (20, 30, 40)),
    record("return", "BCBA", sequences=None),
    record("next", "CE", (900, 1000), (30, 50), skipped_stop_ids=["D", "F"]),
    record("home", "", (), (), status="cancelled"),
    record("shuttle", "NA", (60, 90), (30, 40), start_time="07:57:00"),
    record("clockface", "C", (60,), (30,), start_time="06:30:00"),
    record("extra", "BBZC", sequences=None, route_id="unlisted", direction_id="East"),
    record("block 7", "NS", (60, 90), (30, 40), scheduled_trip_id="knot"),
]


def updates(network, arrivals, crowding=(), at=0):
    feed = gtfs_rt.FeedMessage.FromString(
        build_feed(arrivals, crowding, EIGHT + at, Context(network=network))
    )
    assert feed.header.timestamp == EIGHT + at
    return {entity.trip_update.trip.trip_id: entity.trip_update for entity in feed.entity}


def calls(update):
    return [
        (c.stop_sequence, c.stop_id, c.arrival.time and c.arrival.time - EIGHT)
        for c in update.stop_time_update
    ]


def test_times_uncertainty_and_occupancy(town):
    update = updates(town, [record()], [LOADS])["day"]
    assert (update.trip.start_date, update.trip.route_id, update.vehicle.id) == ("20250602", "r", "bus day")
    assert calls(update) == [(30, "C", 100), (40, "D", 200), (50, "E", 300), (60, "F", 400)]
    assert [call.arrival.uncertainty for call in update.stop_time_update] == [30, 60, 90, 120]
    assert [call.departure_occupancy_status for call in update.stop_time_update] == [
        Occupancy.MANY_SEATS_AVAILABLE,
        Occupancy.FEW_SEATS_AVAILABLE,
        Occupancy.STANDING_ROOM_ONLY,
        Occupancy.FULL,
    ]
    assert not updates(town, [record()])["day"].stop_time_update[0].HasField("departure_occupancy_status")


def test_the_feed_holds_only_what_was_known_at_its_time(town):
    later = record(stops="F", times=(450,), sequences=(60,), issued_at=EIGHT + 60)
    assert calls(updates(town, [later, record()], at=59)["day"])[-1] == (60, "F", 400)
    assert calls(updates(town, [later, record()], at=60)["day"]) == [(60, "F", 450)]


@pytest.mark.parametrize(
    "last",
    [
        record(stops="", times=(), sequences=(), status="finished"),
        record(expires_at=EIGHT + 10),
        record(times=(1, 2, 3, 4)),
    ],
    ids=["finished", "silent", "all overdue"],
)
def test_a_run_that_is_over_leaves_the_feed(town, last):
    assert updates(town, [record(), last], at=30) == {}


def test_an_expired_record_hides_an_older_one_in_any_order(town):
    assert updates(town, [record(issued_at=EIGHT + 5, expires_at=EIGHT + 10), record()], at=30) == {}


def test_odd_runs(town):
    found = updates(town, ODD_RUNS)
    assert calls(found["layover"]) == [(20, "B", 60), (30, "", 61), (40, "C", 62)]
    assert [call[0] for call in calls(found["return"])] == [20, 30, 40, 50]
    assert calls(found["next"]) == [(30, "C", 900), (40, "D", 0), (50, "E", 1000), (60, "F", 0)]
    assert [call[1] for call in calls(found["extra"])] == ["B", "C"]
    relationships = {trip: update.trip.schedule_relationship for trip, update in found.items()}
    assert [relationships[trip] for trip in ("home", "shuttle", "clockface", "extra", "knot")] == [
        Trip.CANCELED,
        Trip.UNSCHEDULED,
        Trip.SCHEDULED,
        Trip.ADDED,
        Trip.SCHEDULED,
    ]


def test_without_a_timetable_trips_are_not_called_added():
    update = updates(Network(), [record(sequences=None)])["day"]
    assert (update.trip.schedule_relationship, calls(update)[0]) == (Trip.SCHEDULED, (0, "C", 100))


def test_our_own_reader_takes_the_feed_for_predictions(town):
    tracked = Tracked(
        town, [build_feed([record()], [], EIGHT + at, Context(network=town)) for at in (0, 150)]
    )
    assert (tracked.visits, tracked.updates[0].arrival_times) == ([], tuple(record()["arrival_times"]))


def test_the_validator_finds_no_error(town, town_gtfs, tmp_path):
    times = [int(EIGHT), int(EIGHT) + 20]
    feeds = {at: build_feed([record(), *ODD_RUNS], [LOADS], at, Context(network=town)) for at in times}
    assert validate(feeds, town_gtfs, tmp_path)[:3] == (2, 0, {})


def test_the_validator_check_can_fail(town_gtfs, tmp_path):
    wrong = build_feed([record(stops="CDEZ")], [], EIGHT, Context())
    verdict = validate({int(EIGHT): wrong, int(EIGHT) + 20: b"not a feed"}, town_gtfs, tmp_path)
    assert (verdict.validated, verdict.skipped, "E011" in verdict.errors) == (1, 1, True)
