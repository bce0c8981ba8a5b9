from dataclasses import replace

from hypothesis import given, settings
from hypothesis import strategies as st

from replay.city import TINY, Simulation
from state.context import Context
from state.events import Position, StopVisit
from state.matching import stage
from state.matching.messages import Progress
from state.matching.stage import VehicleMatcher
from state.network import Network
from state.outbox import Outbox
from state.stored.snapshots import freeze, thaw
from tests.connectors.gtfs.town import point
from tests.state.matching.matched import matched
from tests.state.matching.test_by_route import EIGHT, SITES, Runs, line, trail
from tests.support import check_promises

TIMETABLED = line(T=("main", 0, ""), U=("back", 0, ""))


def test_progress_gives_the_share_of_the_link_the_time_stood_and_the_departure():
    runs = Runs(TIMETABLED, trail("A", 60, "B", (700, 0), 100, trip_id="T", speed=0.0, occupancy=0.45))
    assert [told.phase for told in runs.progress[:4]] == ["waiting"] * 4
    at_stop, last = runs.progress[8], runs.progress[-1]
    assert (at_stop.phase, at_stop.passed_stop_id, at_stop.left_at) == ("at_stop", "B", None)
    assert (last.phase, last.passed_sequence, last.next_stop_id, last.occupancy) == ("moving", 2, "C", 0.45)
    assert (round(last.share, 2), round(last.remaining_m), last.still_s) == (0.46, 270, 100)
    assert round(last.left_at - EIGHT) == 166


def test_with_no_gtfs_a_stamped_report_times_the_stop_and_stop_sites_are_learned():
    def ride(trip_id, start):
        told = [(0, 0, "A", True), (60, 250, "B", False), (150, 500, "B", True), (190, 600, "C", False)]
        told += [(300, 1000, "C", True)]
        return [
            Position(
                EIGHT + start + at + 5, trip_id, *point(east), trip_id, stop_id=stop, is_stopped=stopped
            )._replace(measured_at=EIGHT + start + at)
            for at, east, stop, stopped in told
        ]

    runs = Runs(Network(), ride("T", 0), ride("U", 600))
    assert [visit.arrival - EIGHT for visit in runs.visits[1:3]] == [150, 300]
    assert (runs.progress[3].share, round(runs.progress[-2].share, 2)) == (None, 0.2)


def test_two_operators_may_share_a_vehicle_id():
    runs = Runs(TIMETABLED, trail("ABCDEF", trip_id="T"), trail("fedcba", trip_id="U"))
    assert runs.stops == ["ABCDEF", "fedcba"]


def test_a_bus_that_reports_its_own_visits_gets_none_from_its_positions():
    own = StopVisit(EIGHT - 1, "2025-06-02", "T", 1, "A", EIGHT - 1, vehicle_id="v1")
    messages = matched([own, *trail("ABC", trip_id="T")], TIMETABLED)
    assert [message for message in messages if isinstance(message, StopVisit)] == [own]
    assert messages[-1].passed_stop_id == "C"


def test_a_run_goes_on_in_a_new_timetable_that_lays_it_out_differently():
    trips = TIMETABLED.timetable.trips
    longer = trips["T"]._replace(
        stop_ids=("P", *trips["T"].stop_ids),
        sequences=tuple(range(1, 8)),
        offsets_s=tuple(range(0, 700, 100)),
    )
    new = line(T=("main", 0, ""))
    new.timetable.trips["T"] = longer
    reports, old, out = trail("ABCDEF", trip_id="T"), Context(network=TIMETABLED), Outbox()
    matcher = VehicleMatcher(old)
    for number, report in enumerate(reports):
        if number == 12:
            matcher = thaw(freeze(matcher, old), Context(network=new))
            matcher.on_timetable(out)
        matcher.on_message(report, out)
    assert "".join(visit.stop_id for _, _, sighting in out.sent for visit in sighting.visits) == "ABCDEF"


def test_unusable_reports_are_rejected_once_an_hour_and_vehicles_are_capped_and_expire(monkeypatch):
    monkeypatch.setattr(stage, "MAX_VEHICLES_A_SHARD", 20)
    context, out = Context(network=TIMETABLED), Outbox()
    matcher, sizes = VehicleMatcher(context), []
    empty = len(freeze(matcher, context))
    for report in trail("AB"):
        matcher.on_message(report._replace(route_id=""), out)
    assert ["on no trip" in record["reason"] for record in out.records("rejected")] == [True]
    for number in range(100, 200):
        matcher.on_message(trail("A", vehicle=f"v{number}")[0], out)
        sizes.append(len(freeze(matcher, context)))
    out.now = EIGHT + 3 * 3600
    matcher.on_tick(out)
    assert sizes[-1] == sizes[40] and len(freeze(matcher, context)) == empty


LEGS = st.sampled_from([*SITES, 60, 200, 400, (700, -400)])
NAMES = st.fixed_dictionaries(
    {"trip_id": st.sampled_from(["", "", "T", "new"]), "direction_id": st.sampled_from(["", "0", "1"])}
)


@settings(max_examples=80)
@given(
    st.lists(st.tuples(st.lists(LEGS, max_size=4), NAMES), max_size=4),
    st.sampled_from([1, 3, 12]),
    st.booleans(),
)
def test_any_drive_gives_visits_in_order_and_sound_progress(parts, every, is_timetabled):
    reports = trail("A")
    for legs, names in parts:
        reports += trail(*legs, start=20 * len(reports), **names)
    last = {}
    for message in matched(reports[::every], TIMETABLED if is_timetabled else line()):
        if isinstance(message, Progress):
            assert message.share is None or 0 <= message.share <= 1
            continue
        sequence, arrival = last.get(message.trip_id, (-1, 0))
        assert message.sequence > sequence and arrival <= message.arrival <= message.time
        last[message.trip_id] = message.sequence, message.arrival


def test_backtest_equals_live_on_positions_and_visits_are_near_the_truth():
    city = Simulation(replace(TINY, days=1, position_days=1, taxi_zones=0))
    morning = [report for report in city.positions if report.time < city.positions[0].time + 4500]
    # One route's buses name no trip.
    events = [r._replace(trip_id="", service_date="") if r.route_id == "B1" else r for r in morning]
    observed = check_promises(events, ["arrivals"], network=city.network)["observed"]
    truth = city.true_visits.query(
        f"trip_stop_sequence > 1 and actual_arrival_time < {morning[-1].time - 60}"
    )
    found = {(record["scheduled_trip_id"], record["stop_id"]): record["arrived_at"] for record in observed}
    errors_s = [
        found[row.trip_id_performed, row.stop_id] - row.actual_arrival_time for row in truth.itertuples()
    ]
    assert len(errors_s) > 50 and max(map(abs, errors_s)) < 30


def test_a_bus_that_shows_one_trip_all_night_runs_it_again_the_next_day():
    day = trail("ABCDEF", "EDCBA", trip_id="T")
    night = [day[-1]._replace(time=EIGHT + hour * 3600) for hour in range(1, 24)]
    runs = Runs(TIMETABLED, day, night, trail("ABCDEF", trip_id="T", start=86_400))
    assert [visit.service_date for visit in runs.visits] == ["2025-06-02"] * 6 + ["2025-06-03"] * 6
    assert {told.phase for told in runs.progress if 520 < told.time - EIGHT < 7200} == {"finished"}
