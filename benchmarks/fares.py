"""Entry-only fares, judged against the tap-offs that were left out.

The small city (seed 101) runs from Monday to Saturday and is scored on Thursday and Friday. In its transfers
variant, 30% of cards change buses. In its stopless variant, taps name only their vehicle, clocks are up to
five minutes off, cash leaves no row, and stop visits with door counts are given. Events are those of the
second week of a city with six. Hwaseong is a sample of routes, so most return trips are not in it.

The walk of 500 m and the other constants of the inference were set before any run. The event rule was chosen
on seed 1, and the rest was tried on seed 3.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from benchmarks.support import Bench, Figure
from replay.city import SMALL, write_city
from ridecast.known_events import summarise_rows
from ridecast.outputs import read_records
from state.network import distance_m

_CITY = replace(SMALL, days=6, seed=101, taxi_zones=0, metro_rides_per_weekday=0, entry_only=True)
_SCORED_DAYS = ("2025-05-08", "2025-05-09")
_NEAR_M = 400


def figures(bench: Bench) -> Iterator[Figure]:
    source = bench.data("hwaseong/rides.csv")
    rides, out = _city(bench, "plain")
    yield from _judged("No transfers", rides, "simulated", ("at least 0.65", "at least 0.9", "at least 0.81"))
    yield from _own_scores(bench, out, rides)

    rides, _ = _city(bench, "transfers", transfers=0.3)
    yield from _judged("Transfers", rides, "simulated")
    cards = rides[rides.token_id.notna()]
    goes_on = cards.groupby("token_id").is_transfer.shift(-1).eq(True)
    said = cards.said_transfer.eq(True)
    yield Figure("Transfers: share found", (said & goes_on).sum() / goes_on.sum(), "simulated")
    yield Figure("Transfers: share of those found that are true", goes_on[said].mean(), "simulated")

    rides, out = _city(
        bench, "stopless", tap_place="none", clock_offset_s=300.0, cash_taps=False, cash_riders=0.2
    )
    cards = rides[rides.token_id.notna()]
    right = (cards.said_board_stop_id == cards.board_stop_id).mean()
    yield Figure("Stopless: taps at the right stop", right, "simulated", "at least 0.95")
    yield from _judged("Stopless", cards, "simulated")
    since = rides.board_time.min().timestamp()
    factors = [
        r["expansion"] for r in read_records(out, "buses") if r["issued_at"] >= since and r["expansion"]
    ]
    text = f"{np.mean(factors):.3f} / {len(rides) / len(cards):.3f}"
    yield Figure("Stopless: riders for each tap, from door counts / true", text, "simulated")

    yield from _hwaseong(bench, source)
    yield from _events(bench)


def _city(bench: Bench, name: str, **changes: Any) -> tuple[pd.DataFrame, Path]:
    city, out = bench.scratch / name, bench.scratch / f"{name}-out"
    write_city(replace(_CITY, **changes), city)
    inputs = [city / "taps.jsonl", *[city / "stop_visits.jsonl"] * ("tap_place" in changes)]
    bench.ridecast("run", *inputs, "--network", city / "gtfs", "--flows", "riders", "--out", out)
    rides = pd.read_parquet(city / "truth/rides.parquet")
    return _beside(rides[rides.service_date.isin(_SCORED_DAYS)], out, city / "gtfs/stops.txt"), out


def _beside(rides: pd.DataFrame, out: Path, stops_file: Path) -> pd.DataFrame:
    """The true rides, with what was predicted at boarding and what was inferred."""
    first = {r["transaction_id"]: r for r in read_records(out, "alightings") if not r["revision"]}
    ended = {r["transaction_id"]: r for r in read_records(out, "observed") if r["kind"] == "ride"}

    def column(records: dict[str, Any], field: str) -> list[Any]:
        return [records[ride][field] if ride in records else None for ride in rides.transaction_id]

    stops = pd.read_csv(stops_file, dtype={"stop_id": str})
    places = dict(zip(stops.stop_id, zip(stops.stop_lat, stops.stop_lon, strict=True), strict=True))
    inferred = column(ended, "alight_stop_id")
    return rides.assign(
        predicted=column(first, "alight_stop_id"),
        probability=column(first, "probability"),
        said_board_stop_id=column(first, "board_stop_id"),
        inferred=inferred,
        said_transfer=column(ended, "is_transfer"),
        metres_off=[
            distance_m(places[said], places[true]) if said in places and true in places else np.inf
            for said, true in zip(inferred, rides.alight_stop_id, strict=True)
        ],
    )


def _judged(
    name: str,
    rides: pd.DataFrame,
    data: Literal["real", "simulated"],
    targets: tuple[str, ...] = ("", "", ""),
) -> Iterator[Figure]:
    given, near, exact = targets
    cards = rides[rides.token_id.notna()]
    inferred = cards[cards.inferred.notna()]
    yield Figure(f"{name}: card rides given a destination", len(inferred) / len(cards), data, given)
    yield Figure(f"{name}: of those, within {_NEAR_M} m", (inferred.metres_off <= _NEAR_M).mean(), data, near)
    yield Figure(
        f"{name}: exact stop at boarding", (rides.predicted == rides.alight_stop_id).mean(), data, exact
    )


def _own_scores(bench: Bench, out: Path, rides: pd.DataFrame) -> Iterator[Figure]:
    yield Figure("No transfers: mean probability given to that stop", rides.probability.mean(), "simulated")
    tasks = bench.report(out, "--since", _SCORED_DAYS[0], "--until", _SCORED_DAYS[1])["tasks"]
    for task, metric in (
        ("alightings", "exact stop"),
        ("bus_load", "load MAE"),
        ("stop_demand", "stop demand MAE"),
    ):
        found = tasks[task]["verdict"]
        text = "{served_value:.3f} / {baseline_value:.3f}".format(**found)
        yield Figure(
            f"No transfers, against inferred outcomes: {metric}, ours / {found['baseline']}",
            text,
            "simulated",
        )

    true = rides.groupby(
        ["alight_stop_id", rides.alight_time.map(lambda at: at.timestamp() // 600 * 600)]
    ).size()
    first, last = rides.board_time.min().timestamp(), rides.board_time.max().timestamp()
    said = {
        (r["stop_id"], r["window_starts"][0]): r["alightings"][0]
        for r in read_records(out, "stop_demand")
        if first <= r["issued_at"] <= last
    }
    both = pd.DataFrame({"true": true, "said": pd.Series(said)}).fillna(0)
    text = f"{(both.said - both.true).abs().mean():.3f} / {both.true.mean():.3f}"
    yield Figure(
        "No transfers, against the truth: stop demand MAE in the next 10 min / mean count", text, "simulated"
    )


def _hwaseong(bench: Bench, source: Path) -> Iterator[Figure]:
    rides, stops = pd.read_csv(source, dtype=str), bench.data("hwaseong/stops.txt")
    hidden, out = bench.scratch / "tap-ons.csv", bench.scratch / "hwaseong-out"
    rides.drop(columns=["alight_stop_id", "alight_time"]).to_csv(hidden, index=False)
    bench.ridecast(
        "run", hidden, "--network", stops, "--timezone", "Asia/Seoul", "--flows", "riders", "--out", out
    )
    rides = _beside(rides, out, stops)
    yield from _judged("Hwaseong, tap-offs hidden", rides, "real")
    yield Figure("Hwaseong, tap-offs hidden: rides with a prediction", rides.predicted.notna().mean(), "real")
    same = int((rides.predicted == rides.board_stop_id).sum())
    yield Figure("Hwaseong, tap-offs hidden: predictions of the boarding stop", same, "real", "0")


def _events(bench: Bench) -> Iterator[Figure]:
    city, out = bench.scratch / "events", bench.scratch / "events-out"
    write_city(replace(_CITY, days=14, events=6), city)
    bench.ridecast("run", city / "taps.jsonl", "--network", city / "gtfs", "--flows", "events", "--out", out)
    alerts = bench.report(out, "--events", city / "truth/events.csv")["known_events"]["alerts"]
    rows, summary = alerts["events"], summarise_rows(alerts["events"])
    yield Figure(
        "Events found", f"{sum(row['alert_id'] is not None for row in rows)} of {len(rows)}", "simulated"
    )
    yield Figure("Events: false alarms / repeats", "{false_alarms} / {repeats}".format(**alerts), "simulated")
    for name, key in (("median warning, minutes", "median_lead_min"), ("mean metres off", "mean_metres_off")):
        yield Figure(f"Events: {name}", "none" if summary[key] is None else summary[key], "simulated")
