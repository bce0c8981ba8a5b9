"""Pick-ups in the next half hour, on Manhattan's yellow taxis from January to April 2019.

The independent scorer judges 1 March onwards; the baselines, intervals and later periods are from
Ridecast's own scores over the same days. Features were chosen on February. The drift rule was reworked
after a first run on all four months.

For the collapse, each pick-up from 15 March on is kept with probability 0.1, and 16 to 31 March is scored.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.support import Bench, Figure
from ridecast.outputs import read_records
from state.demand.models import BASELINES
from state.scoring.settings import AUTO

ZONE = "America/New_York"
_MODELS = """
demand: {periods_ahead: 1}
models:
  demand:
    serve: ensemble
    add:
      linear:
        - {class: river.preprocessing.StandardScaler}
        - {class: river.linear_model.BayesianLinearRegression}
"""


def figures(bench: Bench) -> Iterator[Figure]:
    source, out = bench.data("manhattan/pickups.parquet"), bench.scratch / "whole"
    run = bench.ridecast("run", source, "--timezone", ZONE, "--out", out)
    scored = bench.score("demand", source, out, "--since", "2019-03-01", "--timezone", ZONE)
    yield Figure("Coverage", scored["coverage"], "real", "at least 0.98")
    yield Figure("MAE, pick-ups", scored["mae"], "real", "at most 7.54")
    yield Figure("sMAPE", scored["smape"], "real", "at most 0.110")
    yield Figure("CPU seconds for the run, with its surge alerts", run.cpu_s, "real", "under 120")
    by_horizon = _by_horizon(bench, out, "2019-03-01")
    first, last = by_horizon["next period"], by_horizon["4 periods ahead"]
    yield Figure("Share of counts inside the 80% interval", first[AUTO]["interval_holds"], "real")
    for model in BASELINES:
        yield Figure(
            f"MAE / sMAPE of {model}", "{abs_error:.2f} / {smape:.3f}".format(**first[model]), "real"
        )
    for model in (AUTO, "poisson", "ensemble"):
        yield Figure(f"Two hours ahead: MAE of {model}", last[model]["abs_error"], "real")
    yield from _added_and_served(bench, source)
    yield from _collapse(bench, source)


def _added_and_served(bench: Bench, source: Path) -> Iterator[Figure]:
    config, out = bench.scratch / "models.yaml", bench.scratch / "models"
    config.write_text(_MODELS)
    bench.ridecast("run", source, "--timezone", ZONE, "--out", out, "--flows", "demand", "--config", config)
    first = _by_horizon(bench, out, "2019-03-01")["next period"]
    target = f"under {first['last_period']['abs_error']:.2f}"
    yield Figure("MAE of a River pipeline added in YAML", first["linear"]["abs_error"], "real", target)
    scored = bench.score("demand", source, out, "--since", "2019-03-01", "--timezone", ZONE)
    yield Figure("With `serve: ensemble`, MAE of what is published", scored["mae"], "real")
    named = [record["model"] == "ensemble" for record in read_records(out, "demand")]
    yield Figure(
        "With `serve: ensemble`, share of records that it made",
        float(np.mean(named)),
        "real",
        "at least 0.99",
    )
    yield Figure(
        "With `serve: ensemble`, share inside the interval",
        first["ensemble"]["interval_holds"],
        "real",
        "0.77-0.83",
    )


def _collapse(bench: Bench, source: Path) -> Iterator[Figure]:
    table, thinned, out = (
        pd.read_parquet(source),
        bench.scratch / "thinned.parquet",
        bench.scratch / "thinned",
    )
    table = table[table.event_timestamp < pd.Timestamp("2019-04-01", tz=ZONE)].copy()
    after = table.event_timestamp >= pd.Timestamp("2019-03-15", tz=ZONE)
    table.loc[after, "pickups"] = np.random.default_rng(1).binomial(table.pickups[after], 0.1)
    table[table.pickups > 0].to_parquet(thinned)
    bench.ridecast("run", thinned, "--timezone", ZONE, "--out", out, "--flows", "demand")
    scored = bench.score("demand", thinned, out, "--since", "2019-03-16", "--timezone", ZONE)
    first = _by_horizon(bench, out, "2019-03-16")["next period"]
    yield Figure(
        "Thinned to a tenth: MAE", scored["mae"], "real", f"under {first['last_period']['abs_error']:.3f}"
    )
    for model in ("last_period", "ensemble"):
        yield Figure(f"Thinned to a tenth: MAE of {model}", first[model]["abs_error"], "real")


def _by_horizon(bench: Bench, out: Path, since: str) -> dict[str, dict[str, dict[str, float]]]:
    return bench.report(out, "--since", since)["tasks"]["demand"]["by"]["horizon"]  # type: ignore[no-any-return]
