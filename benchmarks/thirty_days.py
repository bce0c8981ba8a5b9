"""`ridecast live` polls 30 days of the tiny simulated city's buses, a snapshot for each two minutes of
service. Each Monday brings a timetable with new trip ids. Records and the archive are kept for three days.
Memory is the highest in those days, and disk is the output folder at their end, with the archive and the
state.
"""

import shutil
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import psutil

from benchmarks.recorded_agency import RecordedAgency, snapshots_of, time_of, with_trip_suffix
from benchmarks.support import Bench, Figure
from replay.city import TINY, Simulation
from replay.city.gtfs import write_gtfs
from state.calendar import DAY_S, Calendar
from tests.ridecast.live.agency import running_live

DAYS, STRETCH_DAYS = 30, 6
CITY = replace(TINY, days=DAYS, position_days=DAYS, metro_rides_per_weekday=0, taxi_zones=0)
ORIGIN = Calendar(CITY.timezone).service_origin(CITY.first_date.isoformat()) + 3 * 3600


def suffix_at(moment: float) -> str:
    return f"-w{int(moment - ORIGIN) // (7 * DAY_S)}"


def simulated_agency(days: int, scratch: Path) -> tuple[RecordedAgency, Path]:
    city = Simulation(replace(CITY, days=days, position_days=days))
    write_gtfs(scratch / "gtfs", city.network)
    gtfs = Path(shutil.make_archive(str(scratch / "gtfs"), "zip", scratch / "gtfs"))
    snapshots = snapshots_of(city.positions, 120, suffix_at)
    return RecordedAgency(snapshots, with_trip_suffix(gtfs, suffix_at(ORIGIN))), gtfs


def figures(bench: Bench) -> Iterator[Figure]:
    (agency, gtfs), out = simulated_agency(DAYS, bench.scratch), bench.scratch / "out"
    (config := bench.scratch / "often.yaml").write_text("run: {snapshot_s: 2}")
    options = ("--out", out, "--config", config, "--keep-days", 3, "--archive-days", 3)
    memory_mb, disk_mb = [], []
    with (
        agency.online(),
        running_live(agency.feed_url, "--network", agency.timetable_url, *options, every_s=0.01) as service,
    ):
        for day in range(DAYS):
            agency.timetable = with_trip_suffix(gtfs, suffix_at(ORIGIN + day * DAY_S))
            agency.until = bisect_left(agency.snapshots, ORIGIN + (day + 1) * DAY_S, key=time_of) - 1
            service.reach(time_of(agency.snapshots[agency.until]))
            memory_mb.append(psutil.Process(service.process.pid).memory_info().rss / 2**20)
            disk_mb.append(_size(out) / 2**20)
        switches = service.stop().count("switching to a new timetable")
    yield Figure("Polls", len(agency.snapshots), "simulated")
    yield Figure("Changes of timetable", switches, "simulated", str((DAYS - 1) // 7))
    for name, by_day in {"Memory": memory_mb, "Disk": disk_mb}.items():
        peaks = [max(by_day[first : first + STRETCH_DAYS]) for first in range(0, DAYS, STRETCH_DAYS)]
        listed = " / ".join(f"{peak:.0f}" for peak in peaks)
        yield Figure(f"{name} in each {STRETCH_DAYS} days, MB", listed, "simulated")
        yield Figure(
            f"{name}: the last of those over the third", peaks[-1] / peaks[2], "simulated", "under 1.1"
        )


def _size(folder: Path) -> int:
    size = 0
    for path in folder.rglob("*"):
        # The run deletes old files meanwhile.
        with suppress(FileNotFoundError):
            size += path.lstat().st_size
    return size
