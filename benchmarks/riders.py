"""Alighting stops, bus loads and stop demand on Hwaseong's 22,766 real rides, from a cold start.

The independent scorer judges the first prediction of every ride; the other figures are from Ridecast's own
scores. Features were chosen on these same four days, as there is no other real card data; the weights start
from round values and are learned in the run. The small city (seed 3, four days) is scored on its last two.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal

from benchmarks.support import Bench, Figure
from replay.city import SMALL, write_city

ZONE = "Asia/Seoul"


def figures(bench: Bench) -> Iterator[Figure]:
    source, stops, out = (
        bench.data("hwaseong/rides.csv"),
        bench.data("hwaseong/stops.txt"),
        bench.scratch / "real",
    )
    bench.ridecast("run", source, "--network", stops, "--timezone", ZONE, "--out", out, "--flows", "riders")
    scored, tasks = bench.score("alightings", source, out, "--timezone", ZONE), bench.report(out)["tasks"]
    yield Figure("Coverage", scored["coverage"], "real", "at least 0.98")
    yield Figure("Exact stop", scored["accuracy"], "real", "at least 0.34; aim 0.37")
    yield Figure("Exact stop, repeat boardings", scored["accuracy_repeat_boardings"], "real", "at least 0.69")
    exact = tasks["alightings"]["models"]["ridecast"]["exact"] * tasks["alightings"]["coverage"]
    yield Figure("The report's exact stop times its coverage", exact, "real")
    yield from _own_scores("Hwaseong", tasks, "real")

    city, out = bench.scratch / "city", bench.scratch / "simulated"
    write_city(replace(SMALL, days=4, seed=3, taxi_zones=0, metro_rides_per_weekday=0), city)
    bench.ridecast("run", city / "taps.jsonl", "--network", city / "gtfs", "--out", out, "--flows", "riders")
    yield from _own_scores("Small city", bench.report(out, "--since", "2025-05-07")["tasks"], "simulated")


def _own_scores(place: str, tasks: dict[str, Any], data: Literal["real", "simulated"]) -> Iterator[Figure]:
    for model, found in tasks["alightings"]["models"].items():
        text = "{exact:.3f} / {top_three:.3f} / {metres_off:,.0f}".format(**found)
        yield Figure(f"{place}, {model}: exact / top three / metres off", text, data)
    bins = tasks["alightings"]["calibration"]
    gap = sum(abs(one["predicted"] - one["observed"]) * one["cases"] for one in bins)
    yield Figure(
        f"{place}: mean gap between probability and outcome", gap / sum(b["cases"] for b in bins), data
    )
    for model, found in tasks["bus_load"]["models"].items():
        yield Figure(
            f"{place}, {model}: load MAE / RMSE", "{abs_error:.3f} / {rmse:.3f}".format(**found), data
        )
    demand = tasks["stop_demand"]["models"]
    for model in ("historical_volume", "regression"):
        text = "{served_on_same_cases:.3f} / {abs_error:.3f}".format(**demand[model])
        yield Figure(f"{place}: stop demand MAE, ours / {model} on the same cases", text, data)
    yield Figure(f"{place}: stop demand inside the 80% interval", demand["ridecast"]["interval_holds"], data)
