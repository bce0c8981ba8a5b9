import zipfile

import pytest

from connectors.fetching import ApiKey
from connectors.network import load_network
from connectors.timetables import source
from connectors.timetables.editions import start_with
from connectors.timetables.source import PathSource, UrlSource
from connectors.timetables.store import TimetableStore
from connectors.timetables.watch import TimetableWatch
from state.editions import succeeding
from tests.connectors.gtfs.town import CALENDAR, DAY, EIGHT, ZONE, tables, write_gtfs
from tests.connectors.realtime.servers import serving
from tests.ridecast.live.agency import renamed_trips


@pytest.fixture(autouse=True)
def no_wait_for_a_copy(monkeypatch):
    monkeypatch.setattr(source, "_SETTLING_S", 0)


def watching(found, folder):
    watch = TimetableWatch(found, 3600)
    start_with(watch, TimetableStore(folder / "store"), ())
    return watch


def valid(first, last):
    return {"calendar": tables()["calendar.txt"].replace("20250101", first).replace("20251231", last)}


def looked(watch, *arguments):
    watch.look()
    return watch.due(*arguments or [DAY])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"stop_times": "trip_id,stop_id,stop_sequence\n"}, "no trip can be used"),
        ({"stops": None}, "no stops.txt"),
        ({"stop_times": None, "trips": None, "frequencies": None}, "it has no trips"),
        ({"agency": tables()["agency.txt"].replace(ZONE, "Asia/Seoul")}, "its time zone is Asia/Seoul"),
        (valid("20240101", "20241231"), "its calendar ended on 2024-12-31"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_timetable_draws_one_warning_which_lasts_until_it_is_mended(tmp_path, caplog, changes, cause):
    watch = watching(PathSource(write_gtfs(tmp_path)), tmp_path)
    write_gtfs(tmp_path, **changes)
    assert (looked(watch), looked(watch)) == (None, None)
    [warning] = watch.warnings
    assert cause in warning and caplog.messages.count(warning) == 1
    write_gtfs(tmp_path)
    assert (looked(watch), watch.warnings) == (None, [])


def test_a_timetable_published_early_waits_for_its_date_or_its_first_bus(tmp_path):
    for arguments in (["2025-06-09"], [DAY, ["day2"]]):
        watch = watching(PathSource(write_gtfs(tmp_path)), tmp_path)
        write_gtfs(tmp_path, **renamed_trips("2"), **valid("20250609", "20251231"))
        assert looked(watch, DAY, ["an added trip"]) is None
        assert "day2" in watch.due(*arguments).network.timetable.trips
        assert looked(watch, *arguments) is None


def test_the_timetable_in_use_draws_a_warning_when_it_ends(tmp_path):
    watch = watching(PathSource(write_gtfs(tmp_path)), tmp_path)
    assert (looked(watch, "2025-12-31"), watch.warnings) == (None, [])
    assert looked(watch, "2026-01-01") is None and "ended on 2025-12-31" in watch.warnings[0]


def test_a_folder_is_stored_whole(tmp_path):
    zipfile.ZipFile(write_gtfs(tmp_path)).extractall(tmp_path / "folder")
    watch = watching(PathSource(tmp_path / "folder"), tmp_path)
    zipfile.ZipFile(write_gtfs(tmp_path, **renamed_trips("2"))).extractall(tmp_path / "folder")
    TimetableStore(tmp_path / "store").add(edition := looked(watch))
    assert "day2" in TimetableStore(tmp_path / "store").network((edition.name,)).timetable.trips


def test_a_url_switches_only_for_other_content(tmp_path):
    first = write_gtfs(tmp_path).read_bytes()
    with zipfile.ZipFile(tmp_path / "gtfs.zip", "a") as repacked:
        repacked.comment = b"packed again"
    again, second = (
        (tmp_path / "gtfs.zip").read_bytes(),
        write_gtfs(tmp_path, **renamed_trips("2")).read_bytes(),
    )
    with serving(
        (200, {"ETag": '"1"'}, first), (304, {}, b""), again, b"<html>", (500, {}, b""), second
    ) as server:
        watch = watching(UrlSource(f"{server.url}?key=s3cret", ApiKey()), tmp_path)
        assert (looked(watch), looked(watch), watch.warnings) == (None, None, [])
        for _ in range(2):
            assert looked(watch) is None and watch.warnings[0].startswith(f"{server.url}: ")
        assert "day2" in looked(watch).network.timetable.trips and not watch.warnings
    assert server.requests[1][1]["if-none-match"] == '"1"'


def test_a_withdrawn_trip_keeps_its_times_but_never_starts(tmp_path):
    old = load_network(write_gtfs(tmp_path))
    timetable = succeeding([load_network(write_gtfs(tmp_path, **renamed_trips("2"))), old]).timetable
    assert timetable.run(CALENDAR, DAY, "day") == old.timetable.run(CALENDAR, DAY, "day")
    assert [run.trip_id for run in timetable.starting(CALENDAR, EIGHT, EIGHT + 900)] == ["home2", "next2"]
