import pytest

from state.network import Network
from state.standing.served import BY_STOP
from state.timetable import Timetable
from tests.state.standing.reports import due, follow, reports, standing
from tests.state.vehicles.buses import SIX, said, timetable, trip


def with_wait():
    """One trip, whose timetable has it stand at C for ten minutes."""
    plain = timetable(1).timetable
    offsets_s, waits_s = (0, 120, 240, 960, 1_080, 1_200), (0, 0, 600, 0, 0, 0)
    trips = {"t0": plain.trips["t0"]._replace(offsets_s=offsets_s, waits_s=waits_s)}
    return Network(timetable=Timetable(trips, plain.services))


@pytest.mark.parametrize(("late_s", "leaves_s"), [(0, 840), (300, 840), (700, 940)])
def test_a_timetabled_wait_takes_up_a_delay(late_s, leaves_s):
    visits = trip("t0", SIX + late_s, "AB")
    records, now = follow(visits, network=with_wait()), visits[-1].time
    assert standing(records, now, "t0")["delay"] == late_s
    assert due(records, now, "C", "departure_times", "t0") == SIX + leaves_s
    assert due(records, now, "D", trip_id="t0") == SIX + leaves_s + 120


def test_a_bus_that_stands_out_its_wait_is_not_late():
    visits = trip("t0", SIX, "ABCD", link_s=[120, 120, 720])
    records = follow(visits, reports(visits[2:], dwell_s=600), network=with_wait())
    record = standing(records, SIX + 500, "t0")
    assert (record["leaves_at"], record["delay"]) == (SIX + 840, 0)


@pytest.mark.parametrize("drivers_wait", [True, False])
def test_an_early_bus_is_held_only_where_early_buses_are_seen_to_wait(drivers_wait):
    visits = []
    for n in range(6):
        # Each reaches C 100 s early.
        calls = trip(f"t{n}", SIX + 600 * n, link_s=[70, 70, 120 + 100 * drivers_wait, 120, 120])
        calls[2] = calls[2]._replace(departure=calls[2].arrival + (100 if drivers_wait else 10))
        visits += calls
    records = follow(visits, network=timetable())
    at_b = next(record for record in said(records, "t5") if record["stop_id"] == "B")
    scheduled = SIX + 3_000 + 240
    assert at_b["arrival_times"][0] < scheduled - 60
    assert at_b["departure_times"][0] == (scheduled if drivers_wait else at_b["arrival_times"][0] + 10)


@pytest.mark.parametrize("no_drop_off", [(2, 5), ()])
def test_a_bus_is_followed_through_a_stop_that_it_does_not_serve_but_no_record_lists_it(no_drop_off):
    plain = timetable(1)
    barred = {"t0": plain.timetable.trips["t0"]._replace(no_pickup=(2, 5), no_drop_off=no_drop_off)}
    visits, left_out = trip("t0", SIX), "CF" if no_drop_off else ""
    everywhere, served = (
        follow(visits, reports(visits), network=network)["arrivals"]
        for network in (plain, Network(timetable=Timetable(barred, plain.timetable.services)))
    )
    assert everywhere[0]["stop_ids"] == list("BCDEF")
    for whole, record in zip(everywhere, served, strict=True):
        rows = [row for row, stop_id in enumerate(whole["stop_ids"]) if stop_id not in left_out]
        for name in BY_STOP:
            assert list(record[name]) == pytest.approx([whole[name][row] for row in rows], nan_ok=True)


def test_a_departure_in_a_visits_row_is_not_used_before_it_happens():
    def until_it_leaves(dwell_s):
        visits = [*trip("t0", SIX), *trip("t1", SIX + 30)]
        visits[2] = visits[2]._replace(departure=visits[2].arrival + dwell_s)
        return [r for r in follow(visits, network=timetable())["arrivals"] if r["issued_at"] < SIX + 330]

    assert until_it_leaves(90) == until_it_leaves(110)
