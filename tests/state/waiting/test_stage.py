import pytest

from ridecast.report.opening import opening_lines
from ridecast.report.summary import summarise
from ridecast.report.terminal import render_verdicts
from ridecast.report.totals import ScoreTotals
from state.context import Context
from state.events import StopVisit, TripUpdate
from state.outbox import Outbox
from state.standing.messages import StandingPrediction
from state.stored.snapshots import freeze, thaw
from state.vehicles.partitioner import RoutedNotice, RoutedVisit
from state.waiting.stage import WaitingScorer

DAY, LINE, START = "2025-05-05", ("7", "0"), 1_746_432_000


class Stop:
    """A scorer that is told things at so many minutes past the start."""

    def __init__(self):
        self.stage, self.out = WaitingScorer(Context()), Outbox()
        self.visit(0, "depot", trip_id="earlier", vehicle_id="other")

    def tell(self, minute, message):
        self.out.now = START + 60 * minute
        self.stage.on_message(message, self.out)

    def show(self, minute, due, *, expires=60, trip_id="t1", stop_id="B", **more):
        at = START + 60 * due
        fields = {"service_date": DAY, "trip_id_performed": trip_id, "start_time": "", "route_id": "7"}
        fields |= {"vehicle_id": "bus", "expires_at": START + 60 * expires, "stop_ids": [stop_id]}
        fields |= {"arrival_times": [at], "arrival_lows": [at - 45], "arrival_highs": [at + 45], **more}
        self.tell(minute, StandingPrediction(0, "ours", fields))

    def agency(self, minute, due):
        update = TripUpdate(
            START + 60 * minute, DAY, "t1", stop_ids=("B",), arrival_times=(START + 60 * due,)
        )
        self.tell(minute, RoutedNotice(0, LINE, update))

    def visit(self, minute, stop_id, trip_id="t1", vehicle_id="bus"):
        at = START + 60 * minute
        visit = StopVisit(at, DAY, trip_id, int(minute), stop_id, at, vehicle_id=vehicle_id)
        self.tell(minute, RoutedVisit(0, LINE, visit[:]))

    def report(self):
        for quarter in range(3, 9):
            self.out.now = START + 900 * quarter
            self.stage.on_tick(self.out)
        self.stage.on_end(self.out)
        totals = ScoreTotals()
        for record in self.out.records("scores"):
            totals.add(record)
        totals.quality.update(self.out.counts)
        return summarise(totals)

    def task(self):
        return self.report()["tasks"]["standing_arrivals"]


def test_each_of_the_15_minutes_is_scored_on_what_then_stood():
    stop = Stop()
    stop.visit(20, "A")
    stop.show(20, due=24, expires=27)
    stop.show(27.5, due=30)
    stop.visit(30.5, "B")
    task = stop.task()
    shown = task["models"]["shown"]
    # Minutes 16 to 19 had nothing, 20 to 26 the first record, 27 nothing, and 28 to 30 the second.
    assert task["coverage"] == pytest.approx(10 / 15)
    assert shown["abs_error"] == pytest.approx((7 * 390 + 3 * 30) / 10)
    assert shown["interval_holds"] == pytest.approx(3 / 10)
    assert shown["a_minute_overdue"] == pytest.approx(1 / 15)
    assert (shown["upcoming_coverage"], shown["running_coverage"]) == (0, pytest.approx(10 / 11))
    assert shown["eta_benchmark"] == pytest.approx(1 / 4)


def test_a_record_that_stood_at_no_whole_minute_is_not_scored():
    stop = Stop()
    stop.visit(1, "A")
    stop.show(1.2, due=99)
    stop.show(1.8, due=3.5)
    stop.visit(3.5, "B")
    assert stop.task()["models"]["shown"]["abs_error"] == 0


def test_a_trip_that_never_runs_is_a_ghost_and_its_minutes_are_unresolved():
    stop = Stop()
    stop.show(1, due=20.5, expires=22, live=False)
    task = stop.task()
    assert task["counts"]["expired"] == 16
    stop = Stop()
    stop.show(10, due=20.5, expires=22, live=False)
    assert "0 as live and 1 as timetable only" in stop.task()["note"]


@pytest.mark.parametrize(("trip_id", "upcoming_coverage"), [("bus-0930", 1), ("the-feed's-own", 0)])
def test_a_provisional_trip_stands_for_its_bus_only_where_the_feed_names_no_trips(trip_id, upcoming_coverage):
    stop = Stop()
    stop.show(1, due=20, trip_id="bus-next-1", expires=21)
    stop.visit(18.5, "A", trip_id)
    stop.visit(20, "B", trip_id)
    task = stop.task()
    assert task["models"].get("shown", {}).get("upcoming_coverage", 0) == upcoming_coverage
    assert (task["counts"]["expired"], task["note"]) == (0, "")


def test_the_agency_wins_if_we_answer_only_the_easy_minutes():
    stop = Stop()
    stop.visit(1, "A")
    stop.agency(6, due=20.2)
    stop.show(19, due=20.5)
    stop.visit(20.5, "B")
    report = stop.report()
    task = report["tasks"]["standing_arrivals"]
    assert task["models"]["agency"]["coverage"] == 1
    assert task["agency_verdict"]["outcome"] == "mixed"
    assert "agency" in render_verdicts(report)
    assert "The agency covered 100%" in " ".join(opening_lines(report))


def test_the_opening_gives_the_error_on_every_minute_shown_before_that_on_a_baselines():
    stop = Stop()
    stop.visit(1, "A")
    stop.show(1, due=25.5)
    stop.show(19, due=20.5)
    stop.agency(19, due=21.5)
    stop.visit(20.5, "B")
    # 13 minutes were 300 s off, and the two that the agency also answered were right.
    assert (
        "off by 260 seconds on average. Where both had an answer it was 0" in opening_lines(stop.report())[1]
    )


def test_a_task_with_no_baseline_still_shows_its_figure_and_cases():
    stop = Stop()
    stop.visit(1, "A")
    stop.show(1, due=25.5)
    stop.visit(20.5, "B")
    assert render_verdicts(stop.report()).split()[-7:] == ["not", "compared", "300", "-", "-", "15", "100.0%"]


def test_a_report_with_no_outcome_yet_says_so():
    stop = Stop()
    stop.show(1, due=20.5, expires=22, live=False)
    assert opening_lines(stop.report())[0].startswith("No outcome has been scored yet")


def test_a_snapshot_between_an_arrival_and_its_scoring_changes_nothing():
    reports = []
    for is_stored in False, True:
        stop = Stop()
        stop.visit(1, "A")
        stop.agency(6, due=20.2)
        stop.show(8, due=22)
        stop.show(15, due=21, stop_id="never")
        stop.visit(20.5, "B")
        if is_stored:
            stop.stage = thaw(freeze(stop.stage, stop.stage.context), Context())
        reports.append(stop.task())
    assert reports[0] == reports[1]
    assert (reports[1]["counts"]["scored"], reports[1]["counts"]["expired"]) == (7, 45)


def test_what_was_shown_long_ago_is_forgotten_with_its_stops():
    stop, sizes = Stop(), []
    for quarter in range(1, 41):
        for minute in range(15 * quarter - 14, 15 * quarter):
            stop.show(minute, due=minute + 5, expires=minute + 9, stop_id=f"stop {minute}")
        stop.out.now = START + 900 * quarter
        stop.stage.on_tick(stop.out)
        sizes.append(len(freeze(stop.stage, stop.stage.context)))
    assert max(sizes[20:]) < 1.2 * max(sizes[:20])
