from datetime import date, datetime

from state.calendar import SUNDAY, Calendar

CHICAGO = Calendar("America/Chicago", [date(2017, 7, 4)])


def moment(text):
    return datetime.fromisoformat(text).timestamp()


def test_gtfs_times_count_from_noon_minus_twelve_hours_when_the_clocks_change():
    assert CHICAGO.service_origin("2017-03-12") == moment("2017-03-11T23:00-06:00")


def test_the_repeated_hour_is_two_periods():
    first, second = moment("2017-11-05T01:10-05:00"), moment("2017-11-05T01:10-06:00")
    assert CHICAGO.local(first) == CHICAGO.local(second)
    assert CHICAGO.floor(second, 3600) - CHICAGO.floor(first, 3600) == 3600


def test_a_holiday_is_a_sunday_and_the_small_hours_belong_to_yesterday():
    at = moment("2017-07-04T01:30-05:00")
    assert CHICAGO.weekday(CHICAGO.local(at)[0]) == SUNDAY
    assert CHICAGO.service_date(at) == "2017-07-03"
