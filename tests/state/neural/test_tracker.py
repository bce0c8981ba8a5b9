import numpy as np
import pytest

from state.context import Context
from state.events import Tap
from state.network import Network, Pattern, Stop
from state.neural.line import LineHistory
from state.neural.supply import StopSupply
from state.neural.tracker import DepartureTracker, PendingCase, ResolvedCase
from state.neural.trip import CardRide, ObservedTrip
from state.stored.snapshots import freeze
from tests.state.neural.lines import MONDAY, STOPS, in_order, regular, track, trip


def pending_cases(events):
    return [step for step in track(events) if isinstance(step, PendingCase)]


def riders(profile):
    return np.expm1(profile.demand / 40).round().astype(int)


def trip_of(visits, line=None):
    made, line = ObservedTrip(visits[0].arrival, ("R", "")), line or LineHistory(Context().calendar)
    for visit in visits:
        line.add(made, visit)
    return made


@pytest.mark.parametrize(
    ("day", "hour", "segment", "threshold_s"),
    [
        (0, 8, "am_peak", 150),
        (0, 12, "inter_peak", 300),
        (0, 16, "pm_peak", 150),
        (0, 20, "night", 300),
        (5, 8, "inter_peak", 300),
    ],
)
def test_the_threshold_is_a_quarter_of_the_average_in_peaks_and_else_half(day, hour, segment, threshold_s):
    case = pending_cases(regular(13, MONDAY + (24 * day + hour - 2) * 3600))[-1].case
    assert (case.segment, case.threshold_s) == (segment, threshold_s)


def test_a_resolved_case_has_the_headways_of_the_next_two_trips():
    start = MONDAY + 6 * 3600 + 12 * 600
    events = in_order([*regular(12), *trip("late", start, lost_s=200), *regular(6, start + 600)])
    resolved = next(
        a for a in track(events) if isinstance(a, ResolvedCase) and a.pending.case.issued_at == start - 600
    )
    assert resolved.headways_s.tolist() == [[600, 600, 800, 800, 800, 800], [600, 600, 400, 400, 400, 400]]


def test_a_case_does_not_depend_on_what_happens_later():
    start = MONDAY + 6 * 3600 + 12 * 600

    def case(dwell_s, lost_s):
        visits = trip("x", start, lost_s)
        visits[0] = visits[0]._replace(departure=start + dwell_s, boardings=dwell_s)
        return pending_cases(regular(12) + visits)[-1].case

    np.testing.assert_equal(case(10, 0), case(50, 300))


def test_the_trend_comes_from_the_same_kind_of_day():
    days = [(3, 600), (4, 600), (5, 1200), (6, 1200), (7, 600)]
    events = [v for day, gap_s in days for v in regular(20, MONDAY + (24 * day + 6) * 3600, gap_s)]
    first_on_monday = next(q for q in pending_cases(events) if q.case.issued_at > MONDAY + 7 * 86_400)
    assert first_on_monday.case.issued_at == MONDAY + (24 * 7 + 6) * 3600
    assert (first_on_monday.case.usual_s == 600).all()


def test_a_trip_that_had_begun_before_the_forecast_is_learned_from_and_not_scored():
    start = MONDAY + 6 * 3600 + 12 * 600
    slow_news = [v._replace(time=v.time + 100) for v in trip("a", start) + trip("b", start + 50)]
    steps = track(in_order([*regular(12), *slow_news, *regular(6, start + 600)]))
    resolved = next(
        a for a in steps if isinstance(a, ResolvedCase) and a.pending.case.issued_at == start + 100
    )
    assert (resolved.headways_s[0] == 50).all()
    assert np.isnan(resolved.in_time_s()).all(axis=1).tolist() == [True, False]


def test_a_leader_that_is_heard_of_late_corrects_its_followers_headway():
    line = LineHistory(Context().calendar)
    _, follower, leader = (trip_of(trip(n, MONDAY + at), line) for n, at in enumerate((0, 700, 600)))
    assert (leader.headways_s[0], follower.headways_s[0]) == (600, 100)


def test_short_turns_leave_the_pattern_and_a_new_route_replaces_it():
    tracker = DepartureTracker(Context())
    track(regular(10) + regular(8, MONDAY + 8 * 3600, stops="ABC"), tracker)
    assert tracker.services["R", ""].line.pattern == tuple(STOPS)
    track(regular(60, MONDAY + 10 * 3600, stops="ABXY"), tracker)
    assert tracker.services["R", ""].line.pattern == tuple("ABXY")


def test_cards_give_a_matrix_for_each_category():
    made = trip_of(trip(1, MONDAY, stops="ABC"))
    made.visits[0] = made.visits[0]._replace(boardings=5)
    made.add_ride(CardRide("A", "C", "senior", 2))
    made.add_ride(CardRide("A", "B", "adult", 1))
    matrices = riders(made.profile(tuple("ABC"), ["adult", "senior"], MONDAY + 999))
    assert matrices[0, :3, :3].T.tolist() == [[2, 1, 2], [0, 1, 0], [0, 0, 2]]


def test_without_cards_the_counts_give_the_matrix():
    counts = zip(trip(1, MONDAY, stops="ABCD"), (6, 3, -4, 9999), (0, 0, 3, 6), strict=True)
    made = trip_of([visit._replace(boardings=on, alightings=off) for visit, on, off in counts])
    matrix = riders(made.profile(tuple("ABCD"), [], MONDAY + 999))[:4, :4, 0]
    assert matrix.tolist() == [[0, 0, 2, 4], [0, 0, 1, 2], [0, 0, 0, 0], [0, 0, 0, 0]]


def test_supply_counts_routes_and_finds_interchanges():
    stops = {"A": Stop(lat=50, lon=8), "B": Stop(lat=50.01, lon=8), "M": Stop(lat=50.001, lon=8)}
    supply = StopSupply(Network(stops, [Pattern("R", "", ("A", "B")), Pattern("U", "", ("M",), "metro")]))
    supply.note("B", "S")
    assert np.exp(supply.routes(("A", "B"))).round().tolist() == [1, 2]
    assert supply.interchanges(("A", "B")).tolist() == [1, 0]


def test_state_stays_bounded_under_endless_trips_and_cards():
    context, sizes = Context(), []
    tracker = DepartureTracker(context)
    for day in range(24):
        at = MONDAY + day * 86_400 + 6 * 3600
        taps = [Tap(at + n, False, "A", f"{day}-{n}".encode()) for n in range(300)]
        track(in_order(regular(20, at) + taps), tracker)
        sizes.append(len(freeze(tracker, context)))
    assert sizes[23] < sizes[16] * 1.02
