"""The simulator's 80-station metro runs for five weekdays with about 170,000 trips a day. The flow
gets its taps and its GTFS patterns, and is compared with the simulator's truth on the last two.

Route times: each route with 100 or more trips, against their mean. Route shares: pairs with 200 or
more trips whose used routes differ by two minutes or more in true mean time. A pair's error is its
worst route's, and a route that the model lacks has a share of zero. Segment loads: the sum of
absolute errors over the sum of true loads, for every directed segment and window. The gain from cards'
histories is measured on the 18-station metro with a tenth of the riders.
"""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.metro_support import Driver, exit_counts
from benchmarks.support import Bench, Figure
from replay.metro.gtfs import network_of
from replay.metro.journeys import Journeys
from replay.metro.layout import LARGE_PLAN
from replay.metro.riders import CATEGORIES
from replay.metro.simulator import MetroSimulator, commuter_metro
from state.calendar import DAY_S, Calendar
from state.metro.graph import Segment
from state.metro.settings import MetroSettings
from state.metro.stage import MetroStage
from state.metro.windows import HORIZONS_MIN, WINDOW_S
from state.settings import Settings

DAYS = [date(2024, 3, 4) + timedelta(days) for days in range(5)]
SCORED_DAYS = 2
TRIPS_PER_DAY = 200_000
BUSY_ROUTE_TRIPS, BUSY_PAIR_TRIPS, DISTINCT_S = 100, 200, 120


def true_trips(metro: MetroSimulator, truths: list[Journeys], stage: MetroStage) -> pd.DataFrame:
    """Each trip, with the model's number for the route that it took, or -1."""
    names, services = metro.layout.station_ids, metro.layout.services
    routes, sets = stage.model.travel.routes, stage.choice_sets
    modelled = {
        tuple(sets.graph.segments[edge] for edge in sets.segments_on(routes.route(number))): number
        for number in range(len(routes))
    }
    numbers = []
    for option in metro.choice.options:
        calls = [
            (services[service], call)
            for service, board, alight in option.legs
            for call in range(board, alight)
        ]
        path = [
            Segment(*line[:2], names[line.stations[call]], names[line.stations[call + 1]])
            for line, call in calls
        ]
        numbers.append(modelled.get(tuple(path), -1))
    trips = pd.concat(
        pd.DataFrame(
            {**day.riders._asdict(), "option": day.route, "time_s": day.exit_second - day.riders.second}
        )
        for day in truths
    ).reset_index(drop=True)
    stations = np.array([stage.gates.stations[name] for name in names])
    pair = stage.model.demand.pairs.find(stations[trips.origin], stations[trips.destination])
    return trips.assign(route=np.array(numbers)[trips.option], pair=pair)


def route_time_errors(trips: pd.DataFrame, stage: MetroStage) -> pd.Series:
    truth = trips[trips.route >= 0].groupby("route").time_s.agg(["mean", "size"])
    truth = truth[truth["size"] >= BUSY_ROUTE_TRIPS]
    return (stage.model.travel.route_times.mean()[truth.index] / truth["mean"] - 1).abs()


def share_errors(trips: pd.DataFrame, stage: MetroStage, by: list[str]) -> pd.Series:
    """The model's shares are averaged over the categories and hours of the trips in each group."""
    options = trips.groupby(["pair", "option"]).time_s.agg(["mean", "size"])
    used = options[options["size"] >= 0.05 * options["size"].groupby("pair").transform("sum")]
    gap_s = (
        used["mean"].groupby("pair").agg(lambda means: np.diff(np.sort(means)).min() if len(means) > 1 else 0)
    )
    trips = trips[trips.pair.isin(gap_s.index[gap_s >= DISTINCT_S])]
    trips = trips[trips.groupby(by).time_s.transform("size") >= BUSY_PAIR_TRIPS]
    travel = stage.model.travel
    trip, route = travel.routes.of_pairs(trips.pair.to_numpy())
    category = np.array([stage.gates.categories[name] for name in CATEGORIES])[trips.category]
    hour = (trips.second // 3600).to_numpy(int)
    rows = trips.iloc[trip].assign(
        route=route, share=travel.shares.of_trips(trip, route, category[trip], hour[trip])
    )
    gap = rows.groupby([*by, "route"]).share.sum().sub(trips.groupby([*by, "route"]).size(), fill_value=0)
    return gap.abs().groupby(by).max() / trips.groupby(by).size()


def load_errors(records: list[dict[str, Any]], truths: list[Journeys]) -> dict[tuple[str, int], float]:
    start = truths[0].origin_time
    edges = np.arange(start, start + len(truths) * DAY_S + 1, WINDOW_S)
    days = [day.segment_loads(edges) for day in truths]
    truth = {segment: np.sum([day[segment] for day in days], axis=0) for segment in days[0]}
    sums: dict[tuple[str, int], np.ndarray] = defaultdict(lambda: np.zeros(2))
    for record in records:
        if record["kind"] == "segments" and edges[0] <= record["window_start"] < edges[-1]:
            line, window = (
                (record["route_id"], record["direction_id"]),
                int(record["window_start"] - start) // WINDOW_S,
            )
            ends = zip(record["from_stop_ids"], record["to_stop_ids"], strict=True)
            actual = np.array([truth[(*line, *pair)][:, window] for pair in ends]).T
            for field, values in zip(("riders", "passing"), actual, strict=True):
                sums[field, record["horizon_min"]] += np.abs(values - record[field]).sum(), values.sum()
    return {key: error / total for key, (error, total) in sums.items()}


def exit_error(records: list[dict[str, Any]], truths: list[Journeys]) -> float:
    """The mean squared error 20 minutes ahead."""
    names, start = truths[0].layout.station_ids, truths[0].origin_time
    actual = exit_counts(truths)
    errors = []
    for record in records:
        window = int(record["window_start"] - start) // WINDOW_S
        if (
            record["kind"] == "exits"
            and record["horizon_min"] == HORIZONS_MIN[0]
            and 0 <= window < len(actual)
        ):
            errors.append(
                actual[window, [names.index(name) for name in record["stop_ids"]]] - record["exits"]
            )
    return float(np.mean(np.square(errors)))


def run(metro: MetroSimulator, settings: Settings) -> tuple[list[dict[str, Any]], list[Journeys], MetroStage]:
    driver, records, truths = Driver(settings, network_of(metro.layout)), [], []
    for taps, truth in metro.days(DAYS):
        records += driver.feed(taps)
        truths.append(truth)
    return records, truths[-SCORED_DAYS:], driver.stage


def figures(bench: Bench) -> Iterator[Figure]:
    metro = commuter_metro((1.3, 103.8), Calendar(), TRIPS_PER_DAY, plan=LARGE_PLAN)
    records, truths, stage = run(metro, Settings())

    trips = true_trips(metro, truths, stage)
    yield Figure("Share of trips whose route is in the choice set", (trips.route >= 0).mean(), "simulated")
    times = route_time_errors(trips, stage)
    yield Figure(
        f"Mean route time: mean relative error of {len(times)} routes",
        times.mean(),
        "simulated",
        "at most 0.05",
    )
    yield Figure("Mean route time: share of routes within 5%", (times <= 0.05).mean(), "simulated")
    yield Figure("Mean route time: worst route", times.max(), "simulated")
    shares = share_errors(trips, stage, ["pair"])
    yield Figure(
        f"Route shares: mean error of {len(shares)} pairs", shares.mean(), "simulated", "at most 0.1"
    )
    yield Figure("Route shares: share of pairs within 0.1", (shares <= 0.1).mean(), "simulated")
    yield Figure("Route shares: worst pair", shares.max(), "simulated")
    shares = share_errors(trips, stage, ["pair", "category"])
    yield Figure(f"Route shares by category: mean error of {len(shares)} groups", shares.mean(), "simulated")
    for (field, minutes), error in sorted(load_errors(records, truths).items()):
        target = "at most 0.15" if minutes == HORIZONS_MIN[0] else ""
        yield Figure(
            f"Segment `{field}` at {minutes} min: weighted absolute error", error, "simulated", target
        )
    small = commuter_metro((1.3, 103.8), Calendar(), TRIPS_PER_DAY // 10)
    cardless = Settings(metro=MetroSettings(max_cards=0))
    gain = exit_error(*run(small, Settings())[:2]) / exit_error(*run(small, cardless)[:2])
    yield Figure("Exit MSE at 20 min with cards' histories, over that without", gain, "simulated")
