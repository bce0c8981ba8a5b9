"""The less common parts of the GTFS-Realtime reference."""

import bz2
import lzma
from dataclasses import replace

import orjson
import pytest
from google.protobuf.json_format import MessageToDict
from google.transit import gtfs_realtime_pb2 as gtfs_rt

from state.network import Network
from state.timetable import Timetable
from tests.connectors.gtfs.town import EIGHT
from tests.connectors.realtime.feeds import Tracked, bus, call, drive, every_30_s, message, stamp, update
from tests.connectors.realtime.test_forecasts import expected
from tests.connectors.realtime.test_snapshot_files import events, opened, save


def no_service(*informed, effect="NO_SERVICE", period=None):
    periods = [{"start": stamp(period[0]), "end": stamp(period[1])}] if period else []
    return gtfs_rt.FeedEntity(
        id="a", alert={"effect": effect, "informed_entity": informed, "active_period": periods}
    )


def as_json(data, **options):
    return MessageToDict(gtfs_rt.FeedMessage.FromString(data), **options)


def loosely(data):
    feed = as_json(data, preserving_proto_field_name=True, use_integers_for_enums=True)
    feed["header"]["timestamp"] = float(feed["header"]["timestamp"]) + 0.25
    feed["entity"][1]["trip_update"]["stop_time_update"] = feed["entity"][1]["trip_update"][
        "stop_time_update"
    ][0]
    return orjson.dumps({"status": "OK", "response": feed | {"extra": [1]}})


@pytest.mark.parametrize(
    ("suffix", "encode"),
    [
        ("json", lambda data: orjson.dumps(as_json(data))),
        ("json", loosely),
        ("json.xz", lambda data: lzma.compress(orjson.dumps(as_json(data)), preset=0)),
        ("pb.bz2", bz2.compress),
    ],
)
def test_json_and_compressed_snapshots_give_the_same_events(tmp_path, town, suffix, encode):
    polls = every_30_s(
        *([bus(east, stop="C", stopped=True), update(call("F", east))] for east in (980, 1000))
    )
    save(tmp_path, {f"{number}.{suffix}": encode(data) for number, data in enumerate(polls)})
    assert events(opened(tmp_path, town)) == Tracked(town, polls).events != []


@pytest.mark.parametrize("leaves", [{"delay": 0}, {"time": stamp(840)}])
def test_an_on_time_departure_after_a_timetabled_wait_carries_no_delay(town, leaves):
    waiting = town.timetable.trips["day"]._replace(
        offsets_s=(0, 120, 240, 960, 1080, 1200), waits_s=(0, 0, 600, 0, 0, 0)
    )
    network = replace(town, timetable=Timetable({"day": waiting}, town.timetable.services))
    [event] = Tracked(network, every_30_s(update(call("C", 300) | {"departure": leaves}))).updates
    assert expected(event) == [("C", 300), ("D", 960), ("E", 1080), ("F", 1200)]
    assert event.departure_times[0] == EIGHT + 840


def test_an_assigned_stop_and_a_stop_with_no_pickup_or_drop_off(town):
    moved = call("N", 250, sequence=30) | {"stop_time_properties": {"assigned_stop_id": "N"}}
    shut = call("D", 400) | {"stop_time_properties": {"pickup_type": "NONE", "drop_off_type": "NONE"}}
    [event] = Tracked(town, every_30_s(update(moved, shut))).updates
    assert (event.stop_ids, event.skipped_stop_ids) == (tuple("CEF"), ("D",))
    assert (event.moved_stop_ids, event.assigned_stop_ids) == (("C",), ("N",))


def test_a_replacement_has_its_own_stops_and_a_deleted_trip_says_so(town):
    replaced = update(call("A", 10), call("N", 200), call("F", 500), schedule_relationship="REPLACEMENT")
    first, second = Tracked(town, every_30_s(replaced, update(schedule_relationship="DELETED"))).updates
    assert (first.relationship, first.stop_ids, first.skipped_stop_ids) == (
        "replacement",
        (*"ANF",),
        (*"BCDE",),
    )
    assert (second.relationship, second.cancelled) == ("deleted", True)


def test_the_bus_of_a_duplicated_trip_does_not_take_the_original(town):
    copy = update(call("F", delay=0), schedule_relationship="DUPLICATED")
    copy.trip_update.trip_properties.trip_id, copy.trip_update.trip_properties.start_time = "copy", "08:05:00"
    polls = [[copy, bus(east, trip="copy", schedule_relationship="DUPLICATED")] for east in (300, 600)]
    [visit] = Tracked(town, every_30_s(*polls, start=400)).visits
    assert (visit.trip_id, visit.scheduled_trip_id, visit.pattern_trip_id) == ("copy", "", "day")
    assert visit.scheduled_arrival == EIGHT + 420


def test_an_alert_cancels_a_trip_whatever_its_update_says_until_it_is_withdrawn(town):
    alert, told = no_service({"trip": {"trip_id": "next"}}), update(call("F", 1500), trip="next")
    updates = Tracked(town, every_30_s(*[[alert, told]] * 3, *[told] * 6)).updates
    assert [(event.time - EIGHT, event.cancelled) for event in updates] == [(0, True), (180, False)]
    assert Tracked(town, every_30_s(no_service({"trip": {"trip_id": "next"}}, effect="DETOUR"))).updates == []


def test_an_alert_for_a_route_cancels_the_trips_in_its_period_and_direction(town):
    alert = no_service({"route_id": "r", "direction_id": 1}, period=(600, 1200))
    assert [(e.trip_id, e.cancelled) for e in Tracked(town, every_30_s(alert)).updates] == [("home", True)]
    assert Tracked(town, every_30_s(no_service({"route_id": "r"}, period=(-900, -600)))).updates == []


def test_an_alert_for_a_stop_closes_it_and_cancels_nothing(town):
    tracked = Tracked(
        town, every_30_s(*([bus(east), no_service({"stop_id": "C"})] for east in range(300, 1800, 300)))
    )
    assert {(event.cancelled, event.skipped_stop_ids) for event in tracked.updates} == {(False, ("C",))}
    assert tracked.stops == "BD"


@pytest.mark.parametrize("has_timetable", [True, False])
def test_updates_that_hold_only_the_last_stop_passed_give_visits(town, has_timetable):
    def passed(stop, sequence, at, event):
        return update({"stop_id": stop, "stop_sequence": sequence, event: {"time": stamp(at)}}, at=at)

    told = [
        passed("B", 20, -5, "arrival"),
        passed("B", 20, 20, "departure"),
        passed("C", 30, 55, "departure"),
    ]
    tracked = Tracked(town if has_timetable else Network(), every_30_s(*told, told[-1]))
    assert (tracked.stops, tracked.arrivals) == ("BC", [-5, 55])


def test_a_percentage_of_occupancy_beats_its_status(town):
    entities = [bus(300), bus(400), bus(450)]
    for entity in entities[1:]:
        entity.vehicle.occupancy_status = gtfs_rt.VehiclePosition.FULL
    entities[2].vehicle.occupancy_percentage = 120
    assert [told.occupancy for told in Tracked(town, every_30_s(*entities)).progress] == [None, 1.0, 1.2]


def test_an_id_that_the_gtfs_lacks_gets_one_warning_and_its_trip_by_its_start(town, caplog):
    tracked = Tracked(town, drive(0, 300, 600, trip="new", route_id="r", start_time="08:15:00", start=900))
    assert {(visit.trip_id, visit.scheduled_trip_id) for visit in tracked.visits} == {("new", "next")}
    assert caplog.text.count("'new' is not in the GTFS") == 1


def test_two_operators_vehicles_with_one_id_are_both_read(town):
    polls = [message(720 + n, bus(10 * n), bus(2500 - 10 * n, 15, trip="home")) for n in range(0, 250, 25)]
    assert len(Tracked(town, polls).positions) == 20


def test_an_alert_for_a_later_day_leaves_today_alone_and_is_restated(town):
    alert = no_service({"trip": {"trip_id": "next", "start_date": "20250604"}})
    updates = Tracked(town, every_30_s(*[alert] * 22)).updates
    assert [(event.time - EIGHT, event.service_date) for event in updates] == [
        (0, "2025-06-04"),
        (600, "2025-06-04"),
    ]
