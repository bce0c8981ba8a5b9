"""Crowding when only a fifth of buses have counters, on Geneva's route 3.

Door counts are removed from four trips in five, picked by a hash of the trip id. The independent scorer then
compares the predictions for those trips with the counts that were removed, from 4 October 2012. Beside them
stands the mean load that the counted trips of the three earlier days, all weekdays, had at the stop in that
hour.
"""

import zlib
from collections.abc import Iterator

import pandas as pd

from benchmarks.support import Bench, Figure
from benchmarks.vehicles import GENEVA

_COUNTS = ["boarding_1", "alighting_1", "departure_load"]


def figures(bench: Bench) -> Iterator[Figure]:
    visits = pd.read_parquet(bench.data("geneva/stop_visits.parquet")).query("route_id == '3'")
    is_counted = visits.trip_id_performed.map(lambda trip_id: zlib.crc32(trip_id.encode()) % 5 == 0)
    given = visits.astype(dict.fromkeys(_COUNTS, "Int64"))
    given.loc[~is_counted, _COUNTS] = pd.NA
    source, truth, out = (bench.scratch / name for name in ("given.parquet", "truth.parquet", "out"))
    given.to_parquet(source)
    zone = "--timezone", GENEVA.timezone
    bench.ridecast("run", source, "--out", out, "--flows", "crowding", *zone)
    for label, buses in ("with", is_counted), ("without", ~is_counted):
        visits[buses].to_parquet(truth)
        scores = bench.score("crowding", truth, out, "--since", GENEVA.since, *zone)
        yield Figure(f"Buses {label} counters: coverage", scores["coverage"], "real")
        yield Figure(f"Buses {label} counters: load MAE at 5 min", scores["mae_5min"], "real")
        yield Figure(f"Buses {label} counters: load MAE at 15 min", scores["mae_15min"], "real")

    visits["hour"] = visits.actual_arrival_time.dt.hour
    is_scored = visits.service_date >= GENEVA.since
    usual = visits[is_counted & ~is_scored].groupby(["stop_id", "hour"]).departure_load.mean().rename("usual")
    scored = visits[~is_counted & is_scored].join(usual, on=["stop_id", "hour"])
    yield Figure(
        "Buses without counters: MAE of the mean load",
        (scored.departure_load - scored.usual).abs().mean(),
        "real",
    )
