import pytest

from state.network import Network
from tests.connectors.gtfs.town import DAY, EIGHT
from tests.connectors.realtime.feeds import Tracked, bus, call, every_30_s, update


def expected(event):
    return [(stop, time - EIGHT) for stop, time in zip(event.stop_ids, event.arrival_times, strict=True)]


def test_a_delay_carries_on_until_a_stop_with_no_data(town):
    entity = update(call(sequence=20, delay=45), call("D", 420), call("F", kind="NO_DATA"))
    [event] = Tracked(town, every_30_s(entity)).updates
    assert expected(event) == [("B", 165), ("C", 285), ("D", 420), ("E", 540)]
    assert (event.time, event.service_date, event.route_id) == (EIGHT, DAY, "r")


def test_a_delay_for_the_whole_trip_covers_the_stops_to_come(town):
    entity = update()
    entity.trip_update.delay = 60
    [event] = Tracked(town, every_30_s(entity, start=500)).updates
    assert expected(event) == [("E", 540), ("F", 660)]


def test_a_stop_served_twice_is_matched_in_order(town):
    [event] = Tracked(town, every_30_s(update(call("B", 400), call("A", delay=0), trip="return"))).updates
    assert expected(event) == [("B", 400), ("A", 480)]


def test_a_skipped_stop_gets_no_prediction_and_no_visit(town):
    skip = update(call("B", 60), call("C", kind="SKIPPED"))
    tracked = Tracked(town, every_30_s(*([bus(east), skip] for east in (300, 600, 900, 1200, 1500))))
    assert (tracked.updates[0].stop_ids, tracked.updates[0].skipped_stop_ids) == (tuple("BDEF"), ("C",))
    assert tracked.stops == "BD"


@pytest.mark.parametrize("relationship", ["CANCELED", "DELETED"])
def test_a_cancelled_trip(town, relationship):
    tracked = Tracked(
        town, every_30_s(update(call("B", 20), call("C", 90)), update(schedule_relationship=relationship))
    )
    assert (tracked.updates[1].cancelled, tracked.updates[1].stop_ids, tracked.visits) == (True, (), [])


def test_tomorrows_cancellation_leaves_today_alone(town):
    entity = update(schedule_relationship="CANCELED", start_date="20250603")
    assert Tracked(town, every_30_s(entity)).updates[0].service_date == "2025-06-03"


def test_a_duplicated_trip_is_a_run_of_its_own(town):
    entity = update(call("F", delay=10), schedule_relationship="DUPLICATED")
    copy = entity.trip_update.trip_properties
    copy.trip_id, copy.start_date, copy.start_time = "copy", "20250602", "08:05:00"
    [event] = Tracked(town, every_30_s(entity)).updates
    assert (event.trip_id, expected(event)) == ("copy", [("F", 910)])


def test_repeats_and_older_updates_give_one_event(town):
    newer, older = update(call("F", 700), at=0), update(call("F", 650), at=-30)
    assert [expected(event) for event in Tracked(town, every_30_s(newer, newer, older)).updates] == [
        [("F", 700)]
    ]


def test_an_unchanged_prediction_is_restated_every_ten_minutes(town):
    updates = Tracked(town, every_30_s(*[update(call("F", 3000))] * 25)).updates
    assert [event.time - EIGHT for event in updates] == [0, 600]


@pytest.mark.parametrize("has_timetable", [True, False])
class TestObservations:
    @pytest.fixture
    def network(self, town, has_timetable):
        return town if has_timetable else Network()

    def test_a_prediction_whose_time_passes_is_no_visit(self, network):
        entity = update(call("B", 40), call("C", 100))
        assert Tracked(network, every_30_s(*[entity] * 8)).visits == []

    def test_a_stop_that_leaves_the_list_is_timed_by_the_polls_not_by_the_prediction(self, network):
        tracked = Tracked(network, every_30_s(update(call("B", 100), call("C", 200)), update(call("C", 150))))
        assert (tracked.stops, tracked.arrivals) == ("B", [15])

    def test_a_list_that_shortens_with_no_new_measurement_is_no_visit(self, network):
        polls = update(call("B", 20), call("C", 200), at=0), update(call("C", 200), at=0)
        assert Tracked(network, every_30_s(*polls)).visits == []

    def test_a_stop_cut_long_before_it_is_due_is_no_visit(self, network):
        polls = update(call("B", 900), call("C", 1000)), update(call("C", 1000))
        assert Tracked(network, every_30_s(*polls)).visits == []

    def test_a_past_time_marked_certain_is_a_visit_and_not_a_prediction(self, network):
        tracked = Tracked(network, every_30_s(*[update(call("B", -12, uncertainty=0), call("C", 90))] * 2))
        assert (tracked.stops, tracked.arrivals, tracked.updates[0].stop_ids[0]) == ("B", [-12], "C")

    def test_a_prediction_corrected_after_the_event_is_a_visit_unless_uncertain(self, network):
        before = update(call("B", 10))
        assert Tracked(network, every_30_s(before, update(call("B", 22)))).arrivals == [22]
        assert Tracked(network, every_30_s(before, update(call("B", 22, uncertainty=30)))).visits == []

    def test_positions_outrank_updates_and_share_their_run(self, network):
        polls = [
            [bus(stop="B"), update(call("B", 20), call("C", 90), start_time="08:00:00")],
            [bus(stop="B"), update(call("C", 90), start_time="08:00:00")],
            [bus(stop="C")],
        ]
        tracked = Tracked(network, every_30_s(*polls))
        assert (tracked.stops, tracked.arrivals) == ("B", [45])
        assert len({(event.trip_id, event.start_time) for event in tracked.events}) == 1


@pytest.mark.parametrize(
    ("entity", "cause"),
    [
        (update(*[call("A", 5)] * 1001), "1000 stops"),
        (update(call(sequence=3, delay=5), trip="other"), "--network"),
    ],
)
def test_an_unusable_update_is_rejected_with_the_cause(town, entity, cause):
    [reason] = Tracked(town, every_30_s(entity)).reasons
    assert cause in reason
