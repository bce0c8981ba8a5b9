"""Timetabled trips before they start, on four days of Austin's bus positions, from a cold start.

The positions are four minutes apart, the timetable has no blocks, and the first day is Thanksgiving. Errors
are from Ridecast's own report: each trip's first record, at every stop, against the visit times derived from
the positions. The constants were chosen on these days, on Washington and on Toronto before 15 December. For
trips with no timetable, see Toronto's figures under "What a waiting rider sees".
"""

from collections.abc import Iterator

from benchmarks.support import Bench, Figure
from benchmarks.vehicles import by_model


def figures(bench: Bench) -> Iterator[Figure]:
    positions, gtfs = bench.data("austin/as_published.csv.gz"), bench.data("austin/gtfs.zip")
    config, out = bench.scratch / "austin.yaml", bench.scratch / "out"
    config.write_text("input: {columns: {event_timestamp: timestamp, trip_id_performed: trip_id}}\n")
    bench.ridecast(
        "run", positions, "--network", gtfs, "--config", config, "--flows", "arrivals", "--out", out
    )
    task = bench.report(out)["tasks"]["upcoming_arrivals"]
    served, timetable_s = task["models"][task["served"]], task["models"]["schedule"]["abs_error"]
    yield Figure("Austin: MAE, s", served["abs_error"], "real", f"at most {timetable_s:.1f}, the timetable's")
    yield Figure("Austin: 80% interval holds", served["interval_holds"], "real", "0.77-0.83")
    yield Figure("Austin: MAE by model, s", by_model(task, "abs_error"), "real")
    yield Figure("Austin: arrivals scored", served["cases"], "real")
