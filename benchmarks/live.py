"""Five hours of Washington's bus positions are served from a loopback server to `ridecast live`, as fast as
it polls. It is killed with `kill -9` a quarter of the way through, and started again. At half-way the source
fails for five minutes of the recording. At three quarters the timetable is replaced by one with other trip
ids, which the feed then uses for every trip that it has not shown before.

Our feed is fetched every ten minutes of the recording, and checked by `gtfs-rt-validator` against the
timetables then in force. A trip is doubled if one fetch has it twice, under either id. It is lost if a plain
backtest of the recording predicts it while it runs, and the live run never does.
"""

import io
import zipfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from google.transit import gtfs_realtime_pb2 as gtfs_rt

from benchmarks.realtime import validate
from benchmarks.recorded_agency import RecordedAgency, records_that_differ, time_of, with_trip_suffix
from benchmarks.support import Bench, Figure
from ridecast.outputs import read_records
from tests.ridecast.live.agency import Live, running_live

SUFFIX = "-new"
STEP, OUTAGE = 20, 10  # snapshots, which are 30 s apart
KILL, FAILURE, SWITCH = 160, 300, 440


def figures(bench: Bench) -> Iterator[Figure]:
    positions, gtfs = bench.data("washington/vehicle_positions.zip"), bench.data("washington/gtfs.zip")
    agency, out = RecordedAgency(_recording(positions), gtfs.read_bytes()), bench.scratch / "out"
    (config := bench.scratch / "often.yaml").write_text("run: {snapshot_s: 2}")
    feeds: dict[int, gtfs_rt.FeedMessage] = {}

    def play(service: Live, first: int, last: int) -> None:
        for agency.until in range(first + STEP, last + 1, STEP):
            service.reach(at := time_of(agency.snapshots[agency.until]))
            feeds[at] = service.feed()

    with agency.online():
        arguments = (agency.feed_url, "--network", agency.timetable_url, "--out", out, "--config", config)
        with running_live(*arguments) as service:
            play(service, 0, KILL)
        with running_live(*arguments) as service:
            play(service, KILL, FAILURE)
            agency.is_down = True
            service.wait(lambda: service.health()["status"] == "source failing")
            agency.served = agency.until = FAILURE + OUTAGE
            agency.is_down = False
            play(service, FAILURE, SWITCH)
            agency.timetable = with_trip_suffix(gtfs, SUFFIX)
            play(service, SWITCH, len(agency.snapshots) - 1)
            has_switched = "switching to a new timetable" in service.stop()

    (both := bench.scratch / "both.zip").write_bytes(_merged(gtfs, agency.timetable))
    verdict = validate(
        {f.header.timestamp: f.SerializeToString() for f in feeds.values()}, both, bench.scratch
    )
    trips = [
        Counter(e.trip_update.trip.trip_id.removesuffix(SUFFIX) for e in f.entity) for f in feeds.values()
    ]
    yield Figure("Fetches validated", verdict.validated, "real", str(len(feeds)))
    yield Figure("Trip updates in them", sum(fetch.total() for fetch in trips), "real")
    yield Figure("Validator errors", sum(verdict.errors.values()), "real", "0")
    yield Figure("It switched timetables by itself", "yes" if has_switched else "no", "real", "yes")
    yield Figure("Trips doubled", len({t for fetch in trips for t in fetch if fetch[t] > 1}), "real", "0")
    bench.ridecast(
        "run", positions, "--network", gtfs, "--out", bench.scratch / "plain", "--flows", "arrivals"
    )
    expected = _trips_predicted(bench.scratch / "plain")
    yield Figure(f"Trips lost, of {len(expected)}", len(expected - _trips_predicted(out)), "real", "0")
    bench.ridecast("run", out / "archive", "--out", bench.scratch / "again")
    wrong = records_that_differ(out, bench.scratch / "again")
    yield Figure("Records in which the archive's backtest differs", wrong, "real", "0")
    for name, paths in {"Archive": out.glob("archive/*.tar"), "Records": out.glob("2*/*")}.items():
        yield Figure(f"{name} of those hours, MB", sum(path.stat().st_size for path in paths) / 1e6, "real")
    reports = sum(len(gtfs_rt.FeedMessage.FromString(snapshot).entity) for snapshot in agency.snapshots)
    yield Figure("Position reports in them", reports, "real")


def _recording(positions: Path) -> list[bytes]:
    with zipfile.ZipFile(positions) as archive:
        messages = [gtfs_rt.FeedMessage.FromString(archive.read(name)) for name in sorted(archive.namelist())]
    seen = {entity.vehicle.trip.trip_id for message in messages[: SWITCH + 1] for entity in message.entity}
    for entity in (entity for message in messages for entity in message.entity):
        if entity.vehicle.trip.trip_id not in seen:
            entity.vehicle.trip.trip_id += SUFFIX
    return [message.SerializeToString() for message in messages]


def _merged(gtfs: Path, renamed: bytes) -> bytes:
    """A trip that began under the old timetable ends under it."""
    buffer = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(with_trip_suffix(gtfs, ""))) as old,
        zipfile.ZipFile(io.BytesIO(renamed)) as new,
        zipfile.ZipFile(buffer, "w") as both,
    ):
        for name in old.namelist():
            more = new.read(name).partition(b"\n")[2] if name in ("trips.txt", "stop_times.txt") else b""
            both.writestr(name, old.read(name) + more)
    return buffer.getvalue()


def _trips_predicted(out: Path) -> set[str]:
    running = (r for r in read_records(out, "arrivals") if r["status"] == "running" and r["stop_ids"])
    return {record["trip_id_performed"].removesuffix(SUFFIX) for record in running}
