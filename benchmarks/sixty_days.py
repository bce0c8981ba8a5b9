"""Every flow in one process on 60 days of the demo city. Each figure is the highest resident memory in
those days.
"""

import time
from collections.abc import Iterator
from dataclasses import replace

import psutil

from benchmarks.support import Bench, Figure, resident_mb
from replay.city import DEMO, write_city
from state.calendar import DAY_S, Calendar
from tests.processes import clock, finish, start_until

DAYS = 60
STRETCH_DAYS = 10


def figures(bench: Bench) -> Iterator[Figure]:
    city = bench.scratch / "city"
    write_city(replace(DEMO, days=DAYS), city)
    origin = Calendar(DEMO.timezone).service_origin(DEMO.first_date.isoformat())
    run = start_until(origin, city, "--network", city / "gtfs", "--out", bench.scratch / "out")
    process, peaks = psutil.Process(run.pid), [0.0] * (DAYS // STRETCH_DAYS)
    while run.poll() is None:
        stretch = int((clock(run.port) - origin) // (STRETCH_DAYS * DAY_S))
        if 0 <= stretch < len(peaks):
            peaks[stretch] = max(peaks[stretch], resident_mb(process))
        time.sleep(1)
    finish(run)
    for stretch, peak in enumerate(peaks):
        first = stretch * STRETCH_DAYS + 1
        yield Figure(f"Days {first} to {first + STRETCH_DAYS - 1}, MB", peak, "simulated")
