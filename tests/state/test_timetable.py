from datetime import datetime

import pytest

from state.calendar import Calendar
from state.timetable import Frequency, Service, Timetable, Trip

CALENDAR = Calendar("America/New_York")
SERVICES = {
    "daily": Service(frozenset(range(7)), "2025-01-01", "2025-12-31"),
    "mondays": Service(frozenset([0]), "2025-01-01", "2025-12-31"),
}


def trip(start_h, service="daily", frequencies=()):
    return Trip("r", "0", service, ("A", "B"), (10, 35), round(start_h * 3600), (0, 600), "", frequencies)


def at(text):
    return datetime.fromisoformat(text).timestamp()


def test_a_trip_at_28_10_belongs_to_the_day_before():
    timetable = Timetable({"owl": trip(28 + 1 / 6, "mondays")}, SERVICES)
    tuesday = at("2025-06-03T04:10-04:00")
    [run] = timetable.starting(CALENDAR, tuesday - 60, tuesday)
    assert (run.service_date, run.arrivals) == ("2025-06-02", (tuesday, tuesday + 600))
    assert timetable.service_date(CALENDAR, "owl", tuesday + 300) == "2025-06-02"


def test_a_bus_that_waits_before_midnight_is_on_the_next_date():
    timetable = Timetable({"first": trip(0.1)}, SERVICES)
    assert timetable.service_date(CALENDAR, "first", at("2025-06-02T23:55-04:00")) == "2025-06-03"


@pytest.mark.parametrize(
    ("day", "hour", "expected"),
    [
        ("2025-03-09", 8, "2025-03-09T08:00-04:00"),
        ("2025-03-09", 0.5, "2025-03-08T23:30-05:00"),
        ("2025-11-02", 8, "2025-11-02T08:00-05:00"),
        ("2025-11-02", 0.5, "2025-11-02T01:30-04:00"),
    ],
)
def test_times_count_from_noon_minus_12_hours_when_clocks_change(day, hour, expected):
    timetable = Timetable({"t": trip(hour)}, SERVICES)
    assert timetable.run(CALENDAR, day, "t").arrivals[0] == at(expected)
    assert [run.service_date for run in timetable.starting(CALENDAR, at(expected) - 1, at(expected))] == [day]


@pytest.mark.parametrize("first", ["2025-03-07T12:00-05:00", "2025-10-31T12:00-04:00"])
def test_successive_windows_give_each_run_once_across_a_clock_change(first):
    timetable = Timetable({f"t{hour}": trip(hour) for hour in range(27)}, SERVICES)
    edges = range(int(at(first)), int(at(first)) + 4 * 86_400 + 1, 1800)
    runs = [run for edge in edges[1:] for run in timetable.starting(CALENDAR, edge - 1800, edge)]
    assert runs == timetable.starting(CALENDAR, edges[0], edges[-1])
    middle_day = runs[len(runs) // 2].service_date
    assert sorted(run.trip_id for run in runs if run.service_date == middle_day) == sorted(timetable.trips)


def test_a_frequency_based_trip_has_a_run_for_each_start():
    timetable = Timetable({"f": trip(0, frequencies=(Frequency(21_600, 23_400, 600, exact=True),))}, SERVICES)
    six = at("2025-06-02T06:00-04:00")
    runs = timetable.starting(CALENDAR, six - 1, six + 3600)
    assert [run.start_time for run in runs] == ["06:00:00", "06:10:00", "06:20:00"]
    assert timetable.run(CALENDAR, "2025-06-02", "f", "06:13:00").arrivals == (six + 780, six + 1380)
    assert timetable.run(CALENDAR, "2025-06-02", "f") is None


def test_an_empty_timetable_knows_no_trip():
    assert not Timetable()
    assert Timetable().run(CALENDAR, "2025-06-02", "t") is None
    assert Timetable().starting(CALENDAR, at("2025-06-02T06:00Z"), at("2025-06-03T06:00Z")) == []
