"""Hangzhou's real trips by origin, destination and half hour go through the flow's forecasting pool,
which starts empty on 1 January 2019, a holiday. Entries are visible when their half hour ends, and
flows 90 minutes after it ends. The table has no exit times, so the pool gets no exits. Scored: the
next half hour, 05:30 to 23:30 on 21-25 January, for the 100 pairs with most weekday trips. The
baseline is the mean of all earlier weekdays. The ridge's scaling and fading were chosen on exits
simulated from these same counts.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.metro_support import HANGZHOU, HANGZHOU_SCORED_FROM
from benchmarks.support import Bench, Figure
from state.arrays import totals
from state.context import Context
from state.metro.demand import MetroDemand
from state.metro.windows import Windows
from state.scoring.task import SERVED

PERIOD_S = 1_800
HIDDEN_PERIODS = 3
SCORED_PAIRS = 100


def replay_counts(table: pd.DataFrame, context: Context) -> dict[str, float]:
    """The mean squared error of what is served, of each member of the pool, and of the baseline."""
    calendar = context.calendar
    midnight = table.period_start.min().normalize()
    origin_time = calendar.service_origin(midnight.date().isoformat())
    windows = Windows(calendar, origin_time, PERIOD_S)
    first = windows.number(origin_time)
    period = ((table.period_start - midnight).dt.total_seconds() // PERIOD_S).to_numpy(int)
    stations, days = (
        int(max(table.origin.max(), table.destination.max())) + 1,
        period.max() // windows.per_day + 1,
    )
    trips = np.zeros((days * windows.per_day, stations, stations))
    trips[period, table.origin, table.destination] = table.trips

    by_day = trips.reshape(days, windows.per_day, -1)
    weekdays = [day for day in range(days) if not windows.is_weekend(first + day * windows.per_day + 24)]
    scored = np.argsort(-by_day[weekdays].sum(axis=(0, 1)))[:SCORED_PAIRS]
    scored_from, is_open = (HANGZHOU_SCORED_FROM - midnight.date()).days, by_day.any(axis=(0, 2))

    demand = MetroDemand(context, windows)
    names = [SERVED, "calendar", "forest", "ridge", "arima"]
    demand.widen(stations)
    errors = []
    for now in range(len(trips)):
        forecast, (day, slot) = demand.forecast(first + now), divmod(now, windows.per_day)
        if day >= scored_from and day in weekdays and is_open[slot]:
            pairs = demand.pairs
            thin = forecast.entries[0].counts[SERVED][pairs.origin] * pairs.shares(first + now)
            answers = np.tile(thin, (len(names), 1))
            answers[:, forecast.flows[0].series] = [forecast.flows[0].counts[name] for name in names]
            answers = answers[:, pairs.find(*np.divmod(scored, stations))]
            baseline = by_day[[earlier for earlier in weekdays if earlier < day], slot].mean(axis=0)[scored]
            errors.append((np.vstack([answers, baseline]) - by_day[day, slot, scored]) ** 2)
        demand.learn_gates(first + now, trips[now].sum(axis=1), np.zeros(stations))
        if (complete := now - HIDDEN_PERIODS) >= 0:
            used = np.nonzero(trips[complete])
            numbers = demand.pairs.numbers(*used)
            demand.learn_flows(first + complete, totals(numbers, trips[complete][used], len(demand.pairs)))
        demand.give_up(first + now, first + complete)
    return dict(zip([*names, "weekday mean"], np.mean(errors, axis=(0, 2)).tolist(), strict=True))


def figures(bench: Bench) -> Iterator[Figure]:
    mse = replay_counts(pd.read_parquet(bench.data("hangzhou/od_counts.parquet")), Context(HANGZHOU))
    baseline = mse.pop("weekday mean")
    yield Figure("MSE of the weekday calendar mean", baseline, "real")
    yield Figure("MSE served", mse["served"], "real")
    yield Figure("MSE served, over the calendar's", mse.pop("served") / baseline, "real", "at most 0.56")
    for member, error in mse.items():
        yield Figure(f"The same for the member `{member}`", error / baseline, "real")
