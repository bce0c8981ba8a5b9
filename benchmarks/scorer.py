"""Scores a run's records against its input, without any of Ridecast's own scoring.

A prediction counts only if it was issued before its outcome. Coverage is the share of outcomes that had
one, and a share that is right counts the others as wrong.
"""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import orjson
import pandas as pd
from sklearn.metrics import average_precision_score, precision_score, recall_score

from benchmarks.cases import BUNCHING_AHEAD, TRIP, posix, read_counts, read_visits, visit_pairs, waiting_cases

Figures = dict[str, float]

# The ETA Accuracy Benchmark: up to each lead, by how many seconds the bus may be early and late.
_TOLERANCES_S = {180: (30, 90), 360: (60, 150), 600: (60, 210), 900: (90, 270)}


def records(out: Path, topic: str) -> Iterator[dict[str, Any]]:
    with (out / f"{topic}.jsonl").open("rb") as lines:
        for line in lines:
            yield orjson.loads(line)


def arrival_figures(lead_s: "pd.Series[float]", late_s: "pd.Series[float]") -> Figures:
    """`late_s` is how long after its prediction the bus came, and NaN where there was none."""
    is_near = lead_s < max(_TOLERANCES_S)
    lead_s, late_s = lead_s[is_near], late_s[is_near]
    bands = pd.cut(lead_s, [0, *_TOLERANCES_S], right=False, labels=list(_TOLERANCES_S))
    hits = [late_s[bands == end].between(-early, late).mean() for end, (early, late) in _TOLERANCES_S.items()]
    return {
        "coverage": late_s.notna().mean(),
        "mae_s": late_s.abs().mean(),
        "eta_benchmark": float(np.mean(hits)),
    }


def bunching_figures(visits: pd.DataFrame, pairs: pd.DataFrame, risk: "pd.Series[float]") -> Figures:
    pairs = pairs[(pairs.ahead == BUNCHING_AHEAD) & visits.headway_s.notna().to_numpy()[pairs.there]]
    was, came = (visits.is_bunched.to_numpy()[pairs[end]] for end in ("here", "there"))
    said = risk[pairs.index].fillna(0).to_numpy()
    return {
        "bunching_precision": precision_score(came, said >= 0.5, zero_division=np.nan),
        "bunching_recall": recall_score(came, said >= 0.5, zero_division=np.nan),
        "onset_average_precision": average_precision_score(came[~was], said[~was]),
    }


def load_figures(lead_s: "pd.Series[float]", errors: "pd.Series[float]") -> Figures:
    figures = {f"mae_{m}min": errors[(lead_s - 60 * m).abs() <= 60].abs().mean() for m in (5, 15)}
    return {"coverage": errors[lead_s < 960].notna().mean(), **figures}


def count_figures(counts: pd.DataFrame, said: pd.DataFrame) -> Figures:
    truth, known = counts.to_numpy(float), said.reindex_like(counts).to_numpy(float)
    errors = np.abs(truth - np.nan_to_num(known))
    smape = (errors / (truth + np.nan_to_num(known) + 1)).mean()
    return {"coverage": np.isfinite(known).mean(), "mae": errors.mean(), "smape": smape}


def score_arrivals(source: Path, out: Path, since: str, zone: str) -> Figures:
    fields = ["arrival_times", "arrival_lows", "arrival_highs", "bunching_probabilities"]
    visits, pairs = _predicted_pairs(source, records(out, "arrivals"), fields, since, zone)
    came = pd.Series(visits["at"].to_numpy()[pairs.there], pairs.index)
    holds = came.between(pairs.arrival_lows, pairs.arrival_highs)[
        (pairs.lead_s < 900) & pairs.arrival_times.notna()
    ]
    figures = arrival_figures(pairs.lead_s, came - pairs.arrival_times) | {"interval_80_holds": holds.mean()}
    return figures | bunching_figures(visits, pairs, pairs.bunching_probabilities)


def score_crowding(source: Path, out: Path, since: str, zone: str) -> Figures:
    visits, pairs = _predicted_pairs(source, records(out, "crowding"), ["loads"], since, zone)
    return load_figures(pairs.lead_s, pairs.loads - visits.departure_load.to_numpy(float)[pairs.there])


def score_demand(source: Path, out: Path, since: str, zone: str) -> Figures:
    counts = read_counts(source, zone)
    counts = counts[counts.index >= pd.Timestamp(since, tz=zone).timestamp()]
    latest: dict[str, dict[float, int]] = {}
    for record in records(out, "demand"):
        if record["issued_at"] <= record["period_start"]:
            latest.setdefault(record["zone_id"], {})[record["period_start"]] = record["pickups"]
    return count_figures(counts, pd.DataFrame(latest))


def score_alightings(source: Path, out: Path, since: str, zone: str) -> Figures:
    rides = pd.read_csv(source, dtype=str)
    said = (
        pd.DataFrame(records(out, "alightings")).drop_duplicates("transaction_id").set_index("transaction_id")
    )
    is_in_time = rides.transaction_id.map(said.issued_at) <= posix(rides.board_time, zone) + 1
    is_right = is_in_time & (rides.transaction_id.map(said.alight_stop_id) == rides.alight_stop_id)
    is_repeat = rides.duplicated(["token_id", "board_stop_id"])
    return {
        "coverage": is_in_time.mean(),
        "accuracy": is_right.mean(),
        "accuracy_repeat_boardings": is_right[is_repeat].mean(),
        "accuracy_others": is_right[~is_repeat].mean(),
    }


def score_waiting(source: Path, out: Path, since: str, zone: str) -> Figures:
    """What stood at each whole minute of the 15 before each true arrival in `source`."""
    cases = waiting_cases(source, since, zone)
    bus_field = "trip_id_performed" if "trip_id" in cases else "vehicle_id"
    waiting: dict[tuple[str, int], list[tuple[int, str]]] = {}
    for case, (bus, minute, stop_id) in enumerate(zip(cases.bus, cases.minute, cases.stop_id, strict=True)):
        waiting.setdefault((bus, minute), []).append((case, stop_id))
    shown = [(math.inf, math.nan, math.nan)] * len(cases)
    for record, until in _lifetimes(records(out, "arrivals")):
        stop_ids = record["stop_ids"]
        for minute in range(math.ceil(record["issued_at"] / 60), math.ceil(until / 60)):
            for case, stop_id in waiting.get((record[bus_field], minute), ()):
                if stop_id in stop_ids:
                    n = stop_ids.index(stop_id)
                    told = record["arrival_times"][n], record["arrival_lows"][n], record["arrival_highs"][n]
                    shown[case] = min(shown[case], told)
    said = pd.DataFrame(shown, columns=["time", "low", "high"]).replace(math.inf, math.nan)
    now = cases.minute * 60
    lead_s, late_s, is_running = cases.came - now, cases.came - said.time, now >= cases.left
    figures = arrival_figures(lead_s, late_s)
    figures["interval_80_holds"] = cases.came.between(said.low, said.high)[late_s.notna()].mean()
    figures["a_minute_overdue"] = (said.time < now - 60).mean()
    for name, part in ("running", late_s[is_running]), ("upcoming", late_s[~is_running]):
        figures |= {f"{name}_coverage": part.notna().mean(), f"{name}_mae_s": part.abs().mean()}
    return figures


def _lifetimes(issued: Iterator[dict[str, Any]]) -> Iterator[tuple[dict[str, Any], float]]:
    """Each record, and when it expired or its run's next replaced it."""
    standing: dict[tuple[str, ...], dict[str, Any]] = {}
    for record in issued:
        run = record["service_date"], record["trip_id_performed"], record["start_time"]
        if replaced := standing.get(run):
            yield replaced, min(replaced["expires_at"], record["issued_at"])
        standing[run] = record
    yield from ((record, record["expires_at"]) for record in standing.values())


def _predicted_pairs(
    source: Path, issued: Iterator[dict[str, Any]], fields: list[str], since: str, zone: str
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each pair of visits, with what the first record for the earlier one said of the later."""
    visits = read_visits(source, zone)
    pairs = visit_pairs(visits)
    pairs = pairs[pairs.service_date >= since].reset_index(drop=True)
    key = [*TRIP, "trip_stop_sequence"]
    rows = {visit: row for row, visit in enumerate(visits[key].itertuples(index=False, name=None))}
    times, stop_ids, cases_of = visits["at"].tolist(), visits.stop_id.tolist(), pairs.groupby("here").indices
    there, said = pairs.there.tolist(), np.full((len(pairs), len(fields)), np.nan)
    for record in issued:
        here = rows.pop(tuple(record[name] for name in key), None)
        if here is None or record["issued_at"] > times[here] + 1:
            continue
        # On a loop, a stop's first mention counts.
        places = {stop_id: place for place, stop_id in reversed(list(enumerate(record["stop_ids"])))}
        for case in cases_of.get(here, ()):
            if (place := places.get(stop_ids[there[case]])) is not None:
                said[case] = [record[name][place] for name in fields]
    return visits, pairs.assign(**dict(zip(fields, said.T, strict=True)))


SCORERS = {
    "arrivals": score_arrivals,
    "crowding": score_crowding,
    "demand": score_demand,
    "alightings": score_alightings,
    "waiting": score_waiting,
}
