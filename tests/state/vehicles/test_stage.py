import json
from collections import Counter

from operators.hosting import encode_record
from state.context import Context
from state.next_trips.messages import AnnouncedTrip
from state.outbox import Outbox
from state.standing.messages import VisitForecast
from state.stored.snapshots import freeze
from state.vehicles import index, open_runs, partitioner, stage, trip_history
from state.vehicles.batch import VisitBatch
from state.vehicles.courses import Courses
from state.vehicles.partitioner import LinePartitioner, RoutedVisit
from state.vehicles.stage import ArrivalsStage
from tests.state.vehicles.buses import SIX, in_order, noisy, steady, timetable, trip


class Rig:
    """The two stages without the engine, with every line on one shard."""

    def __init__(self):
        self.context, self.out = Context(), Outbox(encode=lambda record: json.loads(encode_record(record)))
        self.router, self.lines = LinePartitioner(self.context), ArrivalsStage(self.context)
        self.tick = SIX

    def feed(self, visits):
        for visit in in_order(visits):
            dealt = Outbox()
            while self.tick <= visit.time:
                dealt.now = self.out.now = self.tick
                self.router.on_tick(dealt)
                self.lines.on_tick(self.out)
                self.tick += ArrivalsStage.tick_s
            dealt.now = visit.time
            self.router.on_message(visit, dealt)
            self.lines.on_messages(dealt.sent, self.out)


def forecasts(out):
    return [encode_record(sent.fields) for _, _, sent in out.sent if isinstance(sent, VisitForecast)]


def test_lines_are_dealt_to_one_shard_while_few_and_then_spare_the_first_worker():
    router, out = LinePartitioner(Context()), Outbox()
    for route in range(100):
        router.on_message(trip(f"t{route}", SIX, route_id=str(route))[0], out)
    shards = [message.shard for _, _, message in out.sent]
    assert Counter(shards) == {1: 30, 2: 40, 3: 30}
    assert set(shards[:18]) == {1}


def test_a_large_city_fills_sixteen_shards_in_turn():
    router, out = LinePartitioner(Context()), Outbox()
    for route in range(800):
        router.on_message(trip(f"t{route}", SIX, route_id=str(route))[0], out)
    shards = [message.shard for _, _, message in out.sent if isinstance(message, RoutedVisit)]
    assert (set(shards[:144]), set(shards[144:192])) == ({1, 2, 3}, {4})
    assert set(shards) == set(range(1, ArrivalsStage.shards)) and min(Counter(shards).values()) > 40


def test_link_times_go_only_to_the_other_lines_on_that_link():
    router, out = LinePartitioner(Context()), Outbox()
    for visit in trip("a", SIX, "ABC") + trip("b", SIX + 300, "BCD", 200, route_id="2"):
        router.on_message(visit, out)
    shared = [message[1:] for _, _, message in out.sent if isinstance(message, partitioner.LinkTime)]
    assert shared == [(("1", "0"), ("B", "C"), 200)]


def test_state_is_bounded_under_endless_new_ids(monkeypatch):
    for module, limit, value in [
        (index, "MAX_STOPS_KNOWN", 20),
        (index, "MAX_LINKS_KNOWN", 20),
        (open_runs, "MAX_LINES", 12),
        (partitioner, "MAX_LINES", 12),
        (partitioner, "_MAX_LINKS", 10),
        (trip_history, "_MAX_TRIPS", 5),
    ]:
        monkeypatch.setattr(module, limit, value)
    rig, sizes = Rig(), []
    for n in range(144):
        stops = [f"{n:03}{letter}" for letter in "ABC"]
        rig.feed(
            trip(f"{n:03}", SIX + n * 600, stops, loads=[1, 2, 3], route_id=f"{n:03}", vehicle_id=f"{n:03}")
        )
        if n % 48 == 47:
            sizes.append(len(freeze((rig.router, rig.lines), rig.context)))
    assert sizes[2] < sizes[1] * 1.01


def test_a_flood_of_runs_on_one_line_closes_the_oldest(monkeypatch):
    monkeypatch.setattr(open_runs, "MAX_RUNS_ON_LINE", 5)
    rig = Rig()
    rig.feed(steady(2) + [visit for n in range(40) for visit in trip(f"x{n}", SIX + 1_300 + n, "A")])
    assert len(rig.lines._open.runs) == 5
    assert len(forecasts(rig.out)) == 52


def test_the_end_of_an_input_changes_no_later_prediction_and_scores_nothing_twice():
    visits, whole, broken = in_order(noisy(25)), Rig(), Rig()
    whole.feed(visits)
    broken.feed(visits[:150])
    broken.lines.on_end(broken.out)
    broken.feed(visits[150:])
    scored = []
    for rig in whole, broken:
        rig.lines.on_end(rig.out)
        scored.append(sum(record.get("counts", {}).get("scored", 0) for record in rig.out.records("scores")))
    assert scored[0] == scored[1] > 0
    assert forecasts(whole.out) == forecasts(broken.out)
    assert whole.out.records("crowding") == broken.out.records("crowding")


def test_announcements_cut_no_batch_and_are_the_same_in_any(monkeypatch):
    context, dealt = Context(network=timetable()), Outbox()
    router = LinePartitioner(context)
    visits = in_order(steady(6, link_s=150))
    for dealt.order, dealt.now in enumerate(range(int(SIX) - 900, int(SIX) + 3_900, 30)):
        if dealt.now % LinePartitioner.tick_s == 0:
            router.on_tick(dealt)
        for visit in visits:
            if visit.time == dealt.now:
                router.on_message(visit, dealt)

    apart, together, lines = (
        Outbox(encode=encode_record),
        Outbox(encode=encode_record),
        ArrivalsStage(context),
    )
    for item in dealt.sent:
        lines.on_messages([item], apart)
    sizes = []
    monkeypatch.setattr(stage, "VisitBatch", lambda *parts: sizes.append(len(parts[0])) or VisitBatch(*parts))
    ArrivalsStage(context).on_messages(dealt.sent, together)

    assert sizes == [len(visits)]
    assert sum(isinstance(sent, AnnouncedTrip) for _, _, sent in together.sent) == 6
    assert forecasts(together) == forecasts(apart)
    assert together.records("crowding") == apart.records("crowding")


def test_courses_that_are_moved_between_ticks_give_the_same_records(monkeypatch):
    visits, moved, usual = noisy(12), Rig(), Rig()
    usual.feed(visits)
    monkeypatch.setattr(Courses, "is_overgrown", True)
    moved.feed(visits)
    assert forecasts(moved.out) == forecasts(usual.out)


def test_visits_out_of_order_leave_no_rows_behind():
    rig, (first, second, *later) = Rig(), trip("x", SIX, link_s=1_000)
    rig.feed([first, second])
    for visit in later:
        stale = [first._replace(time=visit.time - n, stop_id="Z") for n in range(1, 51)]
        rig.feed([*stale, visit])
    assert rig.out.counts["visit_out_of_order"] >= 50
    assert len(rig.lines._index.calls.table) < 100
