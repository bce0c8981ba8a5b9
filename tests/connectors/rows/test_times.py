import pytest

from state.errors import RidecastError
from tests.connectors.samples import VISITS_HEADER, at, read, read_all

MOMENT = at("2024-03-14T17:05:30Z")


def pickups(*times):
    return ["event_timestamp;zone_id", *(f"{time};4" for time in times)]


def times(folder, *cells, **options):
    events, rejections = read(folder, pickups(*cells), **options)
    assert not rejections
    return [event.time for event in events]


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-03-14T17:05:30Z", "2024-03-14 22:35:30+0530", "2024-03-14t17:05:30z", "2024-03-14 18:05:30"),
        *("2024-03-14 17:05:30 UTC", "2024/3/14 18:05:30", "14.03.2024 18.05.30", "14/03/24 18:05:30,000"),
        *("3/14/2024 6:05:30 PM", "14-MAR-24 06.05.30 pm", "March 14, 2024 18:05:30", "20240314180530"),
        *("Thu, 14 Mar 2024 17:05:30 GMT", "20240314T170530Z", "2024년 3월 14일 18:05:30", "45365.753819444"),
        *("1710435930", "1710435930,0", "1710435930000", "1710435930000000", "1710435930000000000"),
    ],
)
def test_every_spelling_of_one_moment(tmp_path, cell):
    assert times(tmp_path, cell) == [MOMENT]


def test_milliseconds_are_recognised_row_by_row(tmp_path):
    lines = [f'{{"event_timestamp": {time}, "zone_id": 4}}' for time in (1710435930, 1710435930250)]
    assert [event.time for event in read(tmp_path, lines)[0]] == [MOMENT, MOMENT + 0.25]


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("0", "between 1990 and 2099"),
        ("1970-01-01T00:00:00Z", "between 1990 and 2099"),
        ("2024-02-30 08:00", "not a date of the calendar"),
        ("2024-03-14", "no time of day"),
        ("08:00", "no date"),
        ("1.71044E+09", "rounded"),
        ("45365", "input.time_format"),
        ("2024-03-14 08:00 CST", "not a time"),
    ],
)
def test_a_time_is_never_guessed(tmp_path, cell, cause):
    assert cause in read_all(tmp_path, pickups(cell))[1][2].reason


def test_local_times_need_a_zone(tmp_path):
    with pytest.raises(RidecastError, match=r"line 2: event_timestamp '2024-03-14 08:00' .* --timezone"):
        times(tmp_path, "2024-03-14 08:00", timezone="")


def test_day_or_month_first_is_settled_by_any_row_or_by_the_setting(tmp_path):
    first_of_february, second_of_january = at("2024-02-01T07:00Z"), at("2024-01-02T07:00Z")
    assert times(tmp_path, *["01/02/2024 08:00"] * 5000, "13/02/2024 08:00")[0] == first_of_february
    assert times(tmp_path, "01/02/2024 08:00", "01/13/2024 08:00")[0] == second_of_january
    assert times(tmp_path, "01/02/2024 08:00", date_order="day_first") == [first_of_february]
    with pytest.raises(RidecastError, match=r"'01/02/2024 08:00' .* input\.date_order"):
        times(tmp_path, "01/02/2024 08:00")


def test_a_stated_format_is_used(tmp_path):
    assert times(tmp_path, "074 2024 180530", time_format="%j %Y %H%M%S") == [MOMENT]


@pytest.mark.parametrize(
    ("day", "cell", "options", "expected"),
    [
        ("2024-03-14", "28:10", {}, "2024-03-15T04:10+01:00"),
        ("20240314", "101400", {"time_format": "seconds"}, "2024-03-15T04:10+01:00"),
        ("14 Mar 2024", "81000", {"time_format": "%H%M%S"}, "2024-03-14T08:10+01:00"),
        # The clocks change in these two nights.
        ("2024-03-31", "08:00:00", {}, "2024-03-31T08:00+02:00"),
        ("2024-10-27", "08:00:00", {}, "2024-10-27T08:00+01:00"),
        ("2024-10-26", "27:30:00", {}, "2024-10-27T02:30+01:00"),
    ],
)
def test_a_time_of_day_counts_from_its_service_date_as_in_gtfs(tmp_path, day, cell, options, expected):
    [visit], _ = read(tmp_path, [VISITS_HEADER, f"{day},t,1,A,{cell}"], **options)
    assert visit.time == at(expected)
    assert visit.service_date in (day, "2024-03-14")


def test_a_skipped_local_time_comes_from_a_clock_not_yet_changed(tmp_path):
    assert times(tmp_path, "2024-03-31 02:30") == [at("2024-03-31T02:30+01:00")]


NIGHT = [f"2024-10-27 {clock}" for clock in ("01:59", "02:29", "02:59", "02:29", "02:59", "03:29")]


def test_the_repeated_hour_is_neither_lost_nor_doubled_in_an_ordered_file(tmp_path):
    assert times(tmp_path, *NIGHT) == [at("2024-10-26T23:59Z") + 1800 * n for n in range(6)]


@pytest.mark.parametrize("order", [(0, 1, 3, 2, 4, 5), (5, 2, 0, 4, 1, 3)], ids=["by local time", "shuffled"])
def test_the_repeated_hour_is_not_guessed_when_the_order_does_not_tell(tmp_path, order):
    cells = [NIGHT[n] for n in order]
    _, rejections = read_all(tmp_path, pickups(*cells))
    assert len(rejections) == 4
    assert all("input.repeated_hour" in rejection.reason for rejection in rejections.values())
    assert times(tmp_path, *cells, repeated_hour="later")[1] == at("2024-10-27T02:29+01:00")


def test_a_ride_across_the_change_ends_after_it_starts(tmp_path):
    lines = ["board_time,board_stop_id,alight_time,alight_stop_id", "2024-10-27 02:50,A,2024-10-27 02:10,B"]
    (on, off), _ = read(tmp_path, lines)
    assert (on.time, off.time - on.time) == (at("2024-10-27T02:50+02:00"), 1200)
