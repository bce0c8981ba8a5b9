"""Buses that name only their route, on a line that forks after D: on to F, or north to Q."""

import pytest

from state.calendar import Calendar
from state.events import Position, StopVisit
from state.matching.messages import Progress
from state.network import Network, Stop
from state.timetable import Frequency, Service, Timetable, Trip
from tests.connectors.gtfs.town import point
from tests.state.matching.matched import matched

EIGHT = Calendar().service_origin("2025-06-02") + 8 * 3600
SITES = {name: (500 * number, 0) for number, name in enumerate("ABCDEF")} | {
    "P": (1500, 500),
    "Q": (1500, 1000),
}
SITES |= {name.lower(): (east + 10, north + 10) for name, (east, north) in SITES.items()}
WAYS = {"main": "ABCDEF", "north": "ABCDPQ", "back": "fedcba", "south": "qpdcba"}


def line(**starts):
    """With no starts, each way keeps only a headway. Else the keywords are trips: (way, minute, block)."""
    headway = () if starts else (Frequency(0, 86_400, 600),)
    trips = {}
    for name, (way, minute, block) in (starts or {way: (way, 0, "") for way in WAYS}).items():
        stops, start_s = tuple(WAYS[way]), 8 * 3600 + 60 * minute
        calls = tuple(range(1, 7)), start_s, tuple(range(0, 600, 100))
        trips[name] = Trip("r", str(int(stops[0].islower())), "all", stops, *calls, "", headway, block)
    every_day = {"all": Service(frozenset(range(7)), "2025-01-01", "2025-12-31")}
    return Network(
        {name: Stop(name, *point(*xy)) for name, xy in SITES.items()}, timetable=Timetable(trips, every_day)
    )


def trail(*legs, start=0, vehicle="v1", **named):
    """Reports every 20 s at 5 m/s through stops or (east, north) points. A number is a wait in seconds."""
    points = []
    for leg in legs:
        if isinstance(leg, int):
            points += points[-1:] * (leg // 20)
            continue
        for goal in [SITES[name] for name in leg] if isinstance(leg, str) else [leg]:
            at = complex(*(points[-1] if points else goal))
            steps = max(round(abs(complex(*goal) - at) / 100), 1)
            between = (at + (complex(*goal) - at) * step / steps for step in range(1, steps + 1))
            points += [(z.real, z.imag) for z in between]
    return [
        Position(EIGHT + start + 20 * n, vehicle, *point(*xy), route_id="r", **named)
        for n, xy in enumerate(points)
    ]


class Runs:
    def __init__(self, network, *trails):
        messages = matched(sorted((r for one in trails for r in one), key=Position.sort_key), network)
        self.progress = [message for message in messages if isinstance(message, Progress)]
        self.visits = [message for message in messages if isinstance(message, StopVisit)]
        runs = {}
        for visit in self.visits:
            runs.setdefault(visit.trip_id, []).append(visit)
        self.stops = ["".join(visit.stop_id for visit in run) for run in runs.values()]
        self.trips = [run[-1].scheduled_trip_id for run in runs.values()]
        self.first_patterns = [run[0].pattern_trip_id for run in runs.values()]


def test_a_bus_waits_at_its_terminal_for_the_run_that_it_then_does():
    runs = Runs(line(), trail("ABCDEF", 300, "fedcba"))
    assert runs.stops == ["ABCDEF", "fedcba"]
    finished = next(number for number, told in enumerate(runs.progress) if told.phase == "finished")
    waiting = runs.progress[finished + 1]
    assert (waiting.time, waiting.phase, waiting.next_stop_id) == (
        runs.progress[finished].time,
        "waiting",
        "f",
    )
    assert (waiting.trip_id, waiting.pattern_trip_id) == (runs.visits[-1].trip_id, "back")
    assert [round(visit.arrival - EIGHT) for visit in runs.visits[:3]] == [10, 94, 194]


def test_a_branch_is_followed_within_one_run_and_loses_no_stop():
    runs = Runs(line(), trail("ABCDPQ"))
    assert (runs.stops, runs.first_patterns, runs.visits[-1].pattern_trip_id) == (
        ["ABCDPQ"],
        ["main"],
        "north",
    )
    assert [visit.sequence for visit in runs.visits] == [1, 2, 3, 4, 5, 6]


def test_a_bus_that_takes_the_branches_in_turn_is_expected_to():
    runs = Runs(line(), trail(*["ABCDEF", 100, "fedcba", 100, "ABCDPQ", 100, "qpdcba", 100] * 3))
    assert runs.first_patterns[-4:] == ["main", "back", "north", "south"]


@pytest.mark.parametrize("names_direction", [True, False])
def test_a_short_turn_abandons_the_run(names_direction):
    out = trail("ABCDE", direction_id="0" * names_direction)
    runs = Runs(line(), out, trail("edcba", start=420, direction_id="1" * names_direction))
    assert runs.stops[0] == "ABCDE" and runs.stops[1].endswith("dcba")
    assert [told.trip_id for told in runs.progress if told.phase == "abandoned"] == [runs.visits[0].trip_id]


def test_a_detour_keeps_the_run_and_visits_no_stop_that_it_misses():
    runs = Runs(line(), trail("AB", (700, 0), (700, -400), (1300, -400), (1300, 0), "DEF"))
    assert runs.stops == ["ABDEF"]
    assert {told.passed_stop_id for told in runs.progress if told.phase == "off_route"} == {"B"}


def test_a_direction_that_changes_early_or_late_splits_no_run():
    reports = trail("ABCDEF", 100, "fedcba")
    for turn in (22, 36):
        signed = [report._replace(direction_id=str(int(n >= turn))) for n, report in enumerate(reports)]
        assert Runs(line(), signed).stops == ["ABCDEF", "fedcba"]


def test_a_repeated_fix_is_not_taken_for_a_halt():
    reports = trail("ABCDEF")
    stale = [reports[n - n % 2]._replace(time=report.time) for n, report in enumerate(reports)]
    assert [round(visit.arrival - EIGHT) for visit in Runs(line(), stale).visits[:4]] == [10, 94, 194, 294]


def test_no_two_buses_get_one_trip_and_the_timetable_tells_the_branch():
    network = line(first=("main", 0, ""), second=("main", 10, ""), other=("north", 25, ""))
    bunched = trail("ABCDEF", start=120), trail("ABCDEF", start=180, vehicle="v2")
    runs = Runs(network, *bunched, trail("ABC", start=1500, vehicle="v3"))
    assert runs.trips == ["first", "second", "other"]
    assert runs.visits[0].scheduled_arrival == EIGHT


def test_a_late_bus_stays_with_its_block():
    network = line(out=("main", 0, "K"), own=("back", 10, "K"), near=("back", 16, "L"))
    assert Runs(network, trail("ABCDEF", 440, "fedcba")).trips == ["out", "own"]


def test_an_unknown_trip_id_is_kept_and_matched_unless_it_is_added():
    network = line(first=("main", 0, ""))
    for relationship, performed in ("", "first"), ("added", ""):
        runs = Runs(network, trail("ABCDEF", trip_id="new", relationship=relationship))
        assert (runs.visits[0].trip_id, runs.stops, runs.trips) == ("new", ["ABCDEF"], [performed])


def test_a_drive_to_the_layover_is_withdrawn():
    runs = Runs(line(), trail("AB", 600, "ba", 100, "ABCDEF"))
    rested = [told.phase for told in runs.progress if 320 <= told.time - EIGHT <= 700]
    assert set(rested) == {"waiting"} and runs.stops[-1] == "ABCDEF"
