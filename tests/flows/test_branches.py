"""Two branches that share their first stops, with no timetable."""

import random

import pytest

from tests.state.vehicles.buses import SIX, in_order, run, trip
from tests.support import check_promises

TRUNK = "ABCDEFGH"
NORTH, SOUTH = TRUNK + "NO", TRUNK + "ST"


def day_of(day, runs):
    """`runs` are (trip id, seconds after six, stops, other fields)."""
    date = f"2024-03-{4 + day:02}"
    return [
        visit
        for name, start_s, stops, fields in runs
        for visit in trip(name, SIX + day * 86_400 + start_s, stops, service_date=date, **fields)
    ]


def right_from_the_start(visits, runs=20, at="A"):
    """The share of the last runs whose record at a stop lists exactly the stops that they went on to."""
    served = {}
    for visit in visits:
        served.setdefault((visit.service_date, visit.trip_id), []).append(visit.stop_id)
    records = [record for record in run(visits)["arrivals"] if record["stop_id"] == at][-runs:]
    assert len(records) == runs
    stops = ["".join(served[record["service_date"], record["trip_id_performed"]]) for record in records]
    assert all("".join(record["stop_ids"]).startswith(TRUNK.partition(at)[2]) for record in records)
    return (
        sum("".join(r["stop_ids"]) == s.partition(at)[2] for r, s in zip(records, stops, strict=True)) / runs
    )


def shuffled(count, seed=0):
    return random.Random(seed).choices([NORTH, SOUTH], k=count)


def test_a_trip_id_goes_the_way_that_it_went_on_earlier_days():
    ways, chance, visits = shuffled(30), random.Random(1), []
    for day in 0, 1:
        slots = chance.sample(range(30), 30)
        visits += day_of(day, [(f"t{n}", slots[n] * 300, ways[n], {}) for n in range(30)])
    assert right_from_the_start(visits) >= 0.85


def test_a_run_goes_the_way_of_those_that_started_at_its_time_on_earlier_days():
    ways, chance, visits = shuffled(30), random.Random(1), []
    for day in 0, 1, 2:
        visits += day_of(
            day, [(f"{day}-{n}", n * 300 + chance.randrange(40), ways[n], {}) for n in range(30)]
        )
    assert right_from_the_start(visits) == 1


@pytest.mark.parametrize("cycle", [(NORTH, SOUTH), (NORTH, NORTH, SOUTH)])
def test_buses_take_turns_while_several_are_on_the_way_to_the_fork(cycle):
    visits = day_of(0, [(f"t{n}", n * 300, cycle[n % len(cycle)], {}) for n in range(50)])
    assert right_from_the_start(visits) == 1


def test_a_missed_turn_is_noticed_by_the_buses_behind():
    ways = [(NORTH, SOUTH)[n % 2] for n in range(41) if n != 36]
    visits = day_of(0, [(f"t{n}", n * 300, way, {}) for n, way in enumerate(ways)])
    assert right_from_the_start(visits, 2, at="A") < 1
    assert right_from_the_start(visits, 2, at="G") == 1


def test_a_vehicle_keeps_to_its_branch():
    chance, runs = random.Random(0), []
    for lap in range(7):
        for place, bus in enumerate(chance.sample(range(8), 8)):
            fields = {"vehicle_id": str(bus)}
            runs.append((f"{lap}-{bus}", lap * 6_000 + place * 300, (NORTH, SOUTH)[bus % 2], fields))
    assert right_from_the_start(day_of(0, runs)) == 1


def test_a_vehicle_goes_back_to_where_its_last_trip_began():
    runs = []
    for n, way in enumerate(shuffled(50)):
        fields = {"vehicle_id": str(n)}
        runs.append((f"in{n}", n * 300, way[:-4:-1], fields | {"direction_id": "1"}))
        runs.append((f"out{n}", n * 300 + 900, way, fields))
    assert right_from_the_start(day_of(0, runs)) == 1


def test_with_no_clue_the_shared_stops_and_one_branch_are_predicted():
    visits = day_of(0, [(f"t{n}", n * 300, way, {}) for n, way in enumerate(shuffled(50))])
    assert 0.2 < right_from_the_start(visits) < 0.8


def test_a_trip_that_turns_short_every_day_is_not_promised_further():
    ways = random.Random(0).choices([NORTH, TRUNK], k=30)
    visits = [
        v for day in range(4) for v in day_of(day, [(f"t{n}", n * 900, ways[n], {}) for n in range(30)])
    ]
    assert right_from_the_start(visits) == 1


def test_backtest_equals_live():
    visits = day_of(
        0, [(f"t{n}", n * 300, (NORTH, SOUTH)[n % 2], {"vehicle_id": str(n % 5)}) for n in range(22)]
    )
    check_promises(in_order(visits), ["arrivals"])
