import random
from itertools import pairwise

import numpy as np
import pytest

from state.events import TripUpdate
from state.settings import Settings
from tests.state.standing.reports import due, follow, of_trip, report, reports, standing
from tests.state.vehicles.buses import DATE, SIX, mean, steady, trip
from tests.support import assert_same_records

EIGHT = SIX + 7_200


def stalled(seconds):
    """Bus x stands halfway from B to C."""
    a, b = trip("x", EIGHT, "AB")
    halted = [report(b, "C", b.time + 60 + s, 0.5, still_s=float(s)) for s in range(0, seconds, 20)]
    return [*steady(), a, b], halted


def test_a_stalled_bus_stays_and_none_of_its_times_is_past():
    visits, halted = stalled(3_000)
    records = follow(visits, halted)
    for moment in range(int(halted[0].time), int(halted[-1].time), 50):
        assert due(records, moment, "C") == pytest.approx(moment + 55, abs=30)
    assert standing(records, halted[-1].time)["seen_at"] == halted[-1].time


def test_a_bus_that_keeps_to_its_times_is_restated_each_minute_and_no_more():
    visits = trip("x", EIGHT, link_s=300)
    shown = of_trip(follow([*steady(link_s=300), *visits], reports(visits, every_s=10)))
    assert {later["issued_at"] - earlier["issued_at"] for earlier, later in pairwise(shown)} == {60}
    assert [record["cause"] for record in shown[:6]] == ["visit", *["position"] * 4, "visit"]


def test_a_visit_and_the_report_that_revealed_it_make_one_record():
    a, b = trip("x", EIGHT, "AB")
    b = b._replace(time=b.time + 30)
    records = follow([*steady(), a, b], [report(b, "C", b.time, 0.75, occupancy=0.45)])
    (record,) = [record for record in of_trip(records) if record["stop_id"] == "B"]
    assert (record["cause"], record["occupancy"]) == ("visit", 0.45)
    assert [time - b.time for time in record["arrival_times"]] == [30, 150, 270, 390]


def test_by_default_a_time_lies_between_its_intervals_start_and_the_median():
    visits, halted = stalled(100)
    cautious, median = (
        standing(follow(visits, halted, settings=s), halted[-1].time) for s in (Settings(), None)
    )
    assert cautious["arrival_lows"] == median["arrival_lows"]
    assert (
        np.diff([median["arrival_lows"], cautious["arrival_times"], median["arrival_times"]], axis=0) > 0
    ).all()


def test_stops_passed_without_a_visit_leave_the_list():
    a, b, _, d = trip("x", EIGHT, "ABCD")
    records = follow([*steady(), a, b], [report(d, "E", d.time + 10, 0.1)])
    assert standing(records, d.time + 10)["stop_ids"] == ["E", "F"]


def test_a_bus_that_turns_short_is_withdrawn():
    a, b = trip("x", EIGHT, "AB")
    last = of_trip(follow([*steady(), a, b], [report(b, "C", b.time + 40, 0.2, phase="abandoned")]))[-1]
    assert (last["status"], last["stop_ids"], last["departure_times"]) == ("finished", [], [])


def test_a_skipped_stop_stays_out_of_later_reports():
    visits, halted = stalled(200)
    skip = TripUpdate(halted[2].time + 1, DATE, "x", skipped_stop_ids=("D",))
    later = [r for r in of_trip(follow([*visits, skip], halted)) if r["issued_at"] >= skip.time]
    assert len(later) > 2
    assert all(record["stop_ids"] == ["C", "E", "F"] for record in later)


def test_with_visits_alone_an_overdue_bus_slips_until_it_is_given_up():
    records = follow([*steady(), *trip("x", EIGHT, "AB"), *trip("y", EIGHT + 1_500)])
    for minute in range(5, 14):
        moment = EIGHT + 60 * minute
        assert moment <= due(records, moment, "C") < moment + 60
        assert due(records, moment, "D") - due(records, moment, "C") == pytest.approx(120, abs=10)
    assert standing(records, EIGHT + 1_200) is None


def test_a_bus_known_from_taps_runs_on_through_its_silence():
    visits = trip("x", EIGHT, "AB", origin="taps")
    records = follow([*steady(), *visits, *trip("y", EIGHT + 1_500)])
    record = standing(records, EIGHT + 480)
    assert record["stop_ids"] == ["E", "F"]
    assert record["arrival_times"] == pytest.approx([EIGHT + 480, EIGHT + 600], abs=15)


def test_a_train_with_no_map_is_timed_from_when_it_left():
    earlier = [trip(f"t{n}", SIX + 600 * n) for n in range(12)]
    seen = [one._replace(share=None) for visits in earlier for one in reports(visits, dwell_s=40)]
    a, b = trip("x", EIGHT, "AB")
    held = [report(b, "C", b.time + s, None, phase="at_stop", left_at=None) for s in range(0, 200, 20)]
    gone = report(b, "C", b.time + 200, None, left_at=b.time + 195)
    records = follow([*(visit for visits in earlier for visit in visits), a, b], [*seen, *held, gone])
    assert standing(records, b.time)["leaves_at"] == b.time + 40
    assert due(records, b.time, "C", "departure_times") - due(records, b.time, "C") == 40
    assert due(records, gone.time, "C") == pytest.approx(gone.left_at + 80, abs=10)
    assert standing(records, gone.time)["leaves_at"] is None


@pytest.fixture(scope="module")
def jams():
    """A bus that stands still in mid-link is in a jam, which lasts three minutes."""
    chance, visits, progress = random.Random(0), [], []
    for n in range(180):
        is_jammed = [chance.random() < 0.15 for _ in range(6)]
        links_s = [chance.randrange(80, 130) + 180 * jam for jam in is_jammed]
        calls = trip(f"t{n}", SIX + 241 * n, link_s=links_s)
        visits += calls
        for (visit, following), jam in zip(pairwise(calls), is_jammed, strict=False):
            half_s = (following.arrival - visit.arrival - 180 * jam) / 2
            for s in range(0, int(following.arrival - visit.arrival), 20):
                stood_s = min(max(s - half_s, 0), 180 * jam)
                still_s = stood_s * (s < half_s + 180)
                share = (s - stood_s) / half_s / 2
                progress.append(report(visit, following.stop_id, visit.time + s, share, still_s=still_s))
    return visits, progress, follow(visits, progress)


def test_the_correction_learns_what_standing_still_means(jams):
    ours, by_share, at_visit = (
        mean(jams[2], "running_arrivals", model, since=SIX + 20_000, horizon="0-3 min")
        for model in ("corrected_progress", "share_of_link", "last_visit")
    )
    assert ours < by_share < at_visit
    halted = [one for one in jams[1] if 0 < one.still_s <= 60 and one.time > SIX + 30_000]
    seconds = [due(jams[2], one.time, one.next_stop_id, trip_id=one.trip_id) - one.time for one in halted]
    # Half a link takes under 65 s.
    assert np.median(seconds) > 100


def test_the_interval_holds_four_times_in_five(jams):
    holds = mean(jams[2], "running_arrivals", "corrected_progress", "interval_holds", since=SIX + 20_000)
    assert holds == pytest.approx(0.8, abs=0.04)


def test_times_are_in_order_in_every_record(jams):
    for record in jams[2]["arrivals"]:
        low, time, high, leaving = (
            np.array(record[name])
            for name in ("arrival_lows", "arrival_times", "arrival_highs", "departure_times")
        )
        assert ((record["issued_at"] <= low) & (low <= time) & (time <= high) & (time <= leaving)).all()
        assert (leaving[:-1] <= time[1:]).all()


def test_the_batch_size_changes_no_record(jams):
    visits, progress = ([one for one in part if one.time < SIX + 5_000] for part in jams[:2])
    assert_same_records(follow(visits, progress, batch=3), follow(visits, progress), "the batch size")
