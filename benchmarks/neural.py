"""SD-seq2seq beside the paper's baselines, on the headways of the next trip before it starts.

Each model sees the same cases in stream order, as in the flow: it forecasts when a trip departs, from
what is known then, and takes one training step when the trips that it forecast have finished. Each
direction has its own model, with one seed. Geneva routes 5 and 3 have door counts and no cards; they
run from Monday, and Thursday and Friday are scored. One direction of simulated route B1 has cards;
it runs for ten days, and the last three, all weekdays, are scored. The settings were chosen on Geneva
routes 15 and 19 and on another seed of the city.

RMSE is of the headways, in seconds, all day and in each part of it. Accuracy, precision and recall are of the
bunching flag, in percent, all day. The networks flag from a probability of 0.2.
"By threshold" flags a forecast headway below the threshold, as the paper does; so do ARIMA and the
previous trip. The paper reports 84-93 / 77-87 / 82-92 on its own data, with a random 80:20 split.
"""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.neural_baselines import Dense, Gru, PlainSeq2seq, StopArimas
from benchmarks.support import Bench, Figure, Table
from replay.city import SMALL, Simulation
from state.context import Context
from state.events import StopVisit, Tap
from state.neural.forecaster import HeadwayForecaster
from state.neural.segments import SEGMENTS
from state.neural.seq2seq import HeadwayNetwork, SdSeq2seq
from state.neural.settings import NeuralSettings
from state.neural.tasks import TRIP_HEADWAYS
from state.neural.tracker import DepartureTracker, PendingCase, ResolvedCase
from state.scoring.lineup import Lineup
from state.scoring.task import SERVED, Floats
from state.settings import Settings
from state.transit.runs import LineKey

STOPS = 32
FULL = "SD-seq2seq"
NETWORKS: dict[str, HeadwayNetwork] = {
    FULL: SdSeq2seq(STOPS),
    "ablation, demand only": SdSeq2seq(STOPS, uses_supply=False),
    "ablation, supply only": SdSeq2seq(STOPS, uses_demand=False),
    "ablation, headway only": SdSeq2seq(STOPS, uses_demand=False, uses_supply=False),
    "plain seq2seq": PlainSeq2seq(STOPS),
    "GRU": Gru(STOPS),
    "dense network": Dense(STOPS),
}
COLUMNS = [
    "Model",
    "RMSE",
    "A.m. peak",
    "Inter-peak",
    "P.m. peak",
    "Night",
    "Accuracy",
    "Precision",
    "Recall",
]
CITY = replace(SMALL, days=10, seed=11, events=0, taxi_zones=0, metro_rides_per_weekday=0)

# Model -> case number -> the next trip's headways and flags.
Forecasts = dict[str, dict[int, tuple[Floats, Floats]]]


class Recording(NamedTuple):
    """Cases as they are issued and resolved. ARIMA needs the whole line, so it forecasts as they are made."""

    steps: list[PendingCase | ResolvedCase]
    forecasts: Forecasts


def record(events: Sequence[StopVisit | Tap], context: Context) -> Recording:
    tracker, recording = DepartureTracker(context), Recording([], {"ARIMA": {}})
    arimas: dict[tuple[str, ...], StopArimas] = {}
    tick_at = events[0].time // 60 * 60
    for event in events:
        while tick_at <= event.time:
            recording.steps.extend(tracker.tick(tick_at)[0])
            tick_at += 60
        if isinstance(event, Tap):
            tracker.add_tap(event)
        elif pending := tracker.add_visit(event, event.time):
            recording.steps.append(pending)
            line, case = tracker.services[pending.line_key].line, pending.case
            recent = [line.profile(trip, event.time) for trip in line.departures]
            started_at, table = (
                np.array([p.started_at for p in recent]),
                np.array([p.headways_s for p in recent]),
            )
            if line.pattern not in arimas:
                arimas[line.pattern] = StopArimas(len(line.pattern))
            headways_s = arimas[line.pattern].predict(started_at, table, case.average_s)
            recording.forecasts["ARIMA"][pending.number] = (headways_s, headways_s < case.threshold_s)
    return recording


def replay_network(name: str, recording: Recording) -> list[float]:
    """Adds the network's forecasts to the recording. Gives the CPU seconds of each training step."""
    forecasters: dict[tuple[LineKey, tuple[str, ...]], HeadwayForecaster] = {}
    issued, steps_s, lineup = {}, [], Lineup(TRIP_HEADWAYS, Context())
    for step in recording.steps:
        pending = step if isinstance(step, PendingCase) else step.pending
        key, case = (pending.line_key, pending.pattern), pending.case
        if key not in forecasters:
            forecasters[key] = HeadwayForecaster(NETWORKS[name], len(pending.pattern), len(forecasters))
        if isinstance(step, ResolvedCase):
            started = time.process_time()
            forecasters[key].learn(case, issued.pop(pending.number), step.headways_s, lineup)
            steps_s.append(time.process_time() - started)
            continue
        forecast = issued[pending.number] = forecasters[key].predict(case, lineup)
        next_trip, models = forecast.cases["trips_ahead"] == 1, {name: "sd_seq2seq"}
        if name == FULL:
            models |= {"served": SERVED, "usual headway": "usual_headway", "previous trip": "previous_trip"}
            network_s = forecast.cases["sd_seq2seq"][next_trip]
            by_threshold = (network_s, network_s < case.threshold_s)
            recording.forecasts.setdefault(f"{FULL}, by threshold", {})[pending.number] = by_threshold
        for label, model in models.items():
            flags = forecast.probabilities[model][next_trip] >= NeuralSettings().flag_probability
            recording.forecasts.setdefault(label, {})[pending.number] = (
                forecast.cases[model][next_trip],
                flags,
            )
    return steps_s


def rmse_s(rows: pd.DataFrame) -> str:
    return f"{np.sqrt((rows.error_s**2).mean()):.0f}"


def flag_percents(rows: pd.DataFrame) -> list[str]:
    hits = (rows.flag & rows.bunched).sum()
    shares = (
        [(rows.flag == rows.bunched).sum(), len(rows)],
        [hits, rows.flag.sum()],
        [hits, rows.bunched.sum()],
    )
    return [f"{100 * part / whole:.0f}" if whole else "-" for part, whole in shares]


def compare(
    label: str,
    data: Literal["real", "simulated"],
    events: Sequence[StopVisit | Tap],
    context: Context,
    since: str,
) -> Iterator[Figure | Table]:
    recording = record(events, context)
    steps_s = {name: replay_network(name, recording) for name in NETWORKS}
    first_at = context.calendar.service_origin(since)
    resolved_cases = [
        s for s in recording.steps if isinstance(s, ResolvedCase) and s.pending.case.issued_at >= first_at
    ]
    cases = [resolved.pending.case for resolved in resolved_cases]
    truths_s = [resolved.in_time_s()[0] for resolved in resolved_cases]
    sizes, truth_s = [len(truth) for truth in truths_s], np.concatenate(truths_s)
    truth = pd.DataFrame({"segment": np.repeat([case.segment for case in cases], sizes)})
    truth["bunched"] = truth_s < np.repeat([case.threshold_s for case in cases], sizes)
    rates = truth[~np.isnan(truth_s)].groupby("segment").bunched.mean()
    percents = " / ".join(f"{100 * rates[name]:.1f}" for name in SEGMENTS)
    yield Figure(f"{label}: bunched in each part of the day, %", percents, data)
    table = Table(label, data, COLUMNS, [])
    for name in [
        "served",
        FULL,
        f"{FULL}, by threshold",
        *list(NETWORKS)[1:],
        "ARIMA",
        "usual headway",
        "previous trip",
    ]:
        forecasts = [recording.forecasts[name][resolved.pending.number] for resolved in resolved_cases]
        headways_s, flags = map(np.concatenate, zip(*forecasts, strict=True))
        rows = truth.assign(error_s=headways_s - truth_s, flag=flags).dropna()
        by_segment = [rmse_s(rows[rows.segment == segment]) for segment in SEGMENTS]
        table.rows.append([name, rmse_s(rows), *by_segment, *flag_percents(rows)])
    yield table
    yield Figure(
        f"{label}: median training step of {FULL}, CPU ms", 1000 * float(np.median(steps_s[FULL])), data
    )


def geneva_visits(table: pd.DataFrame) -> list[StopVisit]:
    times = (table.actual_arrival_time - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
    runs = table[["service_date", "trip_id_performed", "trip_stop_sequence", "stop_id"]].itertuples(
        index=False
    )
    visits = [
        StopVisit(at, *run, at, None, route_id, str(direction), boardings=on, alightings=off)
        for at, run, route_id, direction, on, off in zip(
            times, runs, table.route_id, table.direction_id, table.boarding_1, table.alighting_1, strict=True
        )
    ]
    return sorted(visits, key=StopVisit.sort_key)


def figures(bench: Bench) -> Iterator[Figure | Table]:
    city = Simulation(CITY)
    events = [
        e
        for e in city.events
        if isinstance(e, StopVisit | Tap) and (e.route_id, e.direction_id) == ("B1", "0")
    ]
    events = [e for e in events if isinstance(e, StopVisit) or e.token]
    yield from compare("City B1", "simulated", events, Context(network=city.network), "2025-05-12")
    table = pd.read_parquet(bench.data("geneva/stop_visits.parquet"))
    for route_id in ("5", "3"):
        visits = geneva_visits(table[(table.route_id == route_id) & (table.service_date <= "2012-10-05")])
        context = Context(Settings(timezone="Europe/Zurich"))
        yield from compare(f"Geneva {route_id}", "real", visits, context, "2012-10-04")
