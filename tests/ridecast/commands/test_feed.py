import shutil

import pytest
from google.transit import gtfs_realtime_pb2 as gtfs_rt

from benchmarks.realtime import validate
from ridecast.cli import main
from tests.connectors.gtfs.town import EIGHT, write_gtfs, write_zip
from tests.connectors.realtime.feeds import drive


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    polls = write_zip(
        folder / "polls.zip", {f"{n}.pb": data for n, data in enumerate(drive(*range(0, 1100, 125)))}
    )
    network, out = str(write_gtfs(folder)), str(folder / "out")
    assert main(["run", str(polls), "--network", network, "--out", out, "--flows", "arrivals"]) == 0
    return folder


def feed(run, to, *options):
    return main(["feed", str(run / "out"), "--to", str(to), *map(str, options)])


def stops_ahead(path):
    updates = [entity.trip_update for entity in gtfs_rt.FeedMessage.FromString(path.read_bytes()).entity]
    return "".join(call.stop_id for u in updates if u.trip.trip_id == "day" for call in u.stop_time_update)


def test_positions_in_give_a_valid_feed_out(run, tmp_path):
    to = tmp_path / "site" / "trips.pb"
    assert feed(run, to, "--network", run / "gtfs.zip") == 0
    # The bus has passed C early, which stays until its timetabled time.
    assert (stops_ahead(to), list(to.parent.iterdir())) == ("CDEF", [to])
    passed = gtfs_rt.FeedMessage.FromString(to.read_bytes()).entity[0].trip_update.stop_time_update[0]
    assert 0 < passed.arrival.time <= EIGHT + 240
    assert validate({int(EIGHT) + 240: to.read_bytes()}, run / "gtfs.zip", tmp_path)[:3] == (1, 0, {})


@pytest.mark.parametrize("at", [int(EIGHT) + 150, "2025-06-02T08:02:30", "2025-06-02T12:02:30Z"])
def test_the_feed_as_it_was(run, tmp_path, at):
    assert feed(run, tmp_path / "trips.pb", "--network", run / "gtfs.zip", "--at", at) == 0
    assert stops_ahead(tmp_path / "trips.pb") == "CDEF"


@pytest.mark.parametrize(
    ("at", "cause"), [("2025-06-02T08:00", "--timezone"), ("noon", "not POSIX"), ("5", "not POSIX")]
)
def test_a_bad_time_is_refused(run, tmp_path, capsys, at, cause):
    # Without the run's hidden note, the folder has no time zone.
    shutil.copytree(run / "out", tmp_path / "out", ignore=shutil.ignore_patterns(".*"))
    assert feed(tmp_path, tmp_path / "trips.pb", "--at", at) == 2
    assert (cause in capsys.readouterr().err, list(tmp_path.iterdir())) == (True, [tmp_path / "out"])
