"""All 29 million riders in Hangzhou's real counts for 1-25 January 2019 (a 100% sample) ride the simulator's
trains, so demand is real and **travel times are simulated**. Counts name no cards, so no rider has a history.
Exits at all 80 stations are scored from 05:40 to 23:40 on the last five weekdays. The paper's ratios
are for Singapore's real taps, so these figures do not show that it is matched or beaten.

That is 58 million taps. To save time, each window's trips go to the model as arrays,
past the step that pairs taps. Sampling noise is given two ways: half the mean squared difference
between two independent draws of the same days, which is what a forecaster who knew the real counts
but saw no taps would leave; and the Poisson variance of the exits themselves. The ridge
regressions' scaling, fading and weights by station were chosen on these same counts.
"""

from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

import numpy as np

from benchmarks.metro_support import HANGZHOU, HANGZHOU_SCORED_FROM, exit_counts
from benchmarks.support import Bench, Figure
from connectors.network import load_network
from replay.metro.simulator import MetroSimulator, counted_metro
from state.arrays import totals
from state.calendar import DAY_S
from state.context import Context
from state.metro.card_histories import NO_GUESS, CardHistories
from state.metro.choice_sets import ChoiceSets
from state.metro.gates import Entries, GateWindow
from state.metro.model import MetroModel
from state.metro.windows import HORIZONS_MIN, PUBLISHED_STEPS, WINDOW_S, Windows
from state.scoring.task import SERVED, Floats

MODELS = (SERVED, "calendar", "forest", "pipe")
PAPER_RATIOS = (0.36, 0.38, 0.43)
PER_DAY = DAY_S // WINDOW_S
SCORED_WINDOWS = slice(17, 71)


class Rides(NamedTuple):
    entry_time: Floats
    exit_time: Floats
    origin: np.ndarray
    destination: np.ndarray
    category: np.ndarray

    def rows(self, which: np.ndarray) -> "Rides":
        return Rides(*(column[which] for column in self))

    def entries(self) -> Entries:
        ones = np.ones(len(self.origin), int)
        return Entries(
            self.entry_time, self.origin, ones.astype(float), self.category, ones * NO_GUESS, ones * 0
        )


def gate_windows(metro: MetroSimulator, days: list[date]) -> Iterator[GateWindow]:
    """What `Gates` would make of the taps."""
    stations, inside = len(metro.layout.stations), None
    for day in days:
        truth = metro.journeys(day)
        riders = truth.riders
        times = np.floor(truth.origin_time + np.array([riders.second, truth.exit_second]))
        rides = Rides(*times, riders.origin, riders.destination, riders.category)
        window = (riders.second // WINDOW_S).astype(np.int16)
        for number in range(PER_DAY):
            new, now = (
                rides.rows(np.flatnonzero(window == number)),
                truth.origin_time + (number + 1) * WINDOW_S,
            )
            present = Rides(*map(np.append, inside, new)) if inside else new
            left, inside = present.rows(present.exit_time < now), present.rows(present.exit_time >= now)
            trips, nobody = left.rows(left.origin != left.destination), new.rows(np.zeros(0, int))
            counts = [totals(at, np.ones(len(at)), stations) for at in (new.origin, left.destination)]
            ended = trips.entries(), trips.destination, trips.exit_time
            yield GateWindow(
                *counts, *ended, inside.entries(), nobody.entries(), len(left.origin) - len(trips.origin)
            )


def forecasts(context: Context, metro: MetroSimulator, days: list[date]) -> tuple[Floats, Floats]:
    """Exits by (window, station), and their forecasts by (window, model, horizon, station)."""
    start, settings = context.calendar.service_origin(days[0].isoformat()), context.settings.metro
    windows, names = Windows(context.calendar, start), metro.layout.station_ids
    model = MetroModel(context, windows, ChoiceSets(context.network, settings), CardHistories(settings))
    actual, first = [], windows.number(start)
    predicted = np.zeros(((len(days) + 1) * PER_DAY, len(MODELS), len(HORIZONS_MIN), len(names)))
    for ended, seen in enumerate(gate_windows(metro, days)):
        actual.append(seen.exits)
        model.learn(first + ended, seen, names)
        exits = model.forecast(first + ended + 1, seen, names).exits
        for horizon, step in enumerate(PUBLISHED_STEPS):
            predicted[ended + 1 + step, :, horizon] = [exits[step].counts[name] for name in MODELS]
    return np.array(actual), predicted[: len(actual)]


def scored(table: Floats, days: int) -> Floats:
    return table.reshape(-1, PER_DAY, *table.shape[1:])[-days:, SCORED_WINDOWS]


def figures(bench: Bench) -> Iterator[Figure]:
    context = Context(HANGZHOU, load_network(bench.data("hangzhou/lines.csv")))
    source = bench.data("hangzhou/od_counts.parquet"), context.network, context.calendar
    metro, days = counted_metro(*source)
    last_days = [day for day in days if day >= HANGZHOU_SCORED_FROM]
    actual, predicted = (scored(table, len(last_days)) for table in forecasts(context, metro, days))
    mse = dict(zip(MODELS, ((predicted - actual[:, :, None, None]) ** 2).mean(axis=(0, 1, 4)), strict=True))
    calendar = mse.pop("calendar")
    yield Figure("MSE of the calendar", calendar[0], "simulated")
    for minutes, error, baseline, paper in zip(
        HORIZONS_MIN, mse.pop(MODELS[0]), calendar, PAPER_RATIOS, strict=True
    ):
        yield Figure(f"MSE served at {minutes} min", error, "simulated")
        yield Figure(
            f"MSE at {minutes} min over the calendar's", error / baseline, "simulated", f"at most {paper}"
        )
    for model, errors in mse.items():
        ratios = " / ".join(f"{ratio:.2f}" for ratio in errors / calendar)
        yield Figure(f"Ratios of `{model}` at 20 / 80 / 120 min", ratios, "simulated")
    redrawn, _ = counted_metro(*source, seed=1)
    again = scored(exit_counts([redrawn.journeys(day) for day in last_days]), len(last_days))
    noise = ((again - actual) ** 2).mean() / 2
    yield Figure("Ratio left by drawing riders and trains", noise / calendar[0], "simulated")
    yield Figure("Ratio left by Poisson noise", actual.mean() / calendar[0], "simulated")
