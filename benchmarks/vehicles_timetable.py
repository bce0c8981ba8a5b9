"""Arrivals from five hours of Washington bus positions and their GTFS, from a cold start.

Errors are from Ridecast's own report, over all stops ahead, with every model scored on the same cases. The
outcomes are the visit times that Ridecast derives from the positions. A trip counts as predicted once it has
a record with stops ahead, made at one of its own visits.
"""

from collections.abc import Iterator

from benchmarks.support import Bench, Figure
from benchmarks.vehicles import by_model
from ridecast.outputs import read_records


def figures(bench: Bench) -> Iterator[Figure]:
    positions, gtfs = bench.data("washington/vehicle_positions.zip"), bench.data("washington/gtfs.zip")
    out = bench.scratch / "out"
    bench.ridecast("run", positions, "--network", gtfs, "--out", out)
    records = [record for record in read_records(out, "arrivals") if record["stop_ids"]]
    running = {record["trip_id_performed"] for record in records if record["status"] == "running"}
    yield Figure("Trips predicted, of 132", len(running), "real", "at least 120")
    tasks = bench.report(out)["tasks"]
    arrivals, upcoming = tasks["arrivals"], tasks["upcoming_arrivals"]
    served = arrivals["models"][arrivals["served"]]
    timetable_s = min(arrivals["models"][name]["abs_error"] for name in ("schedule", "schedule_plus_delay"))
    yield Figure("Arrival MAE, s", served["abs_error"], "real", f"under {timetable_s:.0f}, the timetable's")
    yield Figure("Arrival MAE by model, s", by_model(arrivals, "abs_error"), "real")
    yield Figure("ETA benchmark by model", by_model(arrivals, "eta_benchmark"), "real")
    yield Figure("80% interval holds", served["interval_holds"], "real")
    yield Figure("Trips yet to start: MAE by model, s", by_model(upcoming, "abs_error"), "real")
    yield Figure("Trips yet to start: 80% interval holds", by_model(upcoming, "interval_holds"), "real")
