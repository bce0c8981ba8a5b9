"""The records on `stop_demand`, published by column. `StopDemandFields` describes them."""

from collections.abc import Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from state.arrays import Array
from state.columns.coded import Coded, Column, end_to_end, objects
from state.columns.lists import Field, Lists
from state.outbox import Outbox


class StopRecords(NamedTuple):
    """Those of one tick."""

    order: int
    now: float
    starts: list[float]
    expansion: float | None
    stop_ids: Coded
    choices: Array  # of the model served
    # By horizon and stop.
    means: Array
    lows: Array
    highs: Array


def publish_stops(windows: Sequence[StopRecords], models: list[str], out: Outbox) -> None:
    ticks = np.arange(len(windows)).repeat([len(window.choices) for window in windows])
    orders, nows, starts, expansions, stop_ids, choices, means, lows, highs = zip(*windows, strict=True)
    stamps = out.stamp(np.array(orders).take(ticks), np.array(nows, np.float64).take(ticks))
    if not out.writes("stop_demand"):
        return
    all_riders: Column = Coded.repeated(None, len(ticks))
    if any(expansions):
        all_riders = objects([*chain.from_iterable(map(_all_riders, windows))])
    keys = end_to_end(stop_ids)
    fields: dict[str, Field] = {
        "stop_id": keys,
        "window_starts": Coded(ticks, objects(starts)),
        "alightings": Lists.of_rows(_by_stop(means, np.float64).round(2)),
        "lows": Lists.of_rows(_by_stop(lows, np.int64)),
        "highs": Lists.of_rows(_by_stop(highs, np.int64)),
        "all_riders_alightings": all_riders,
    }
    out.publish_columns("stop_demand", stamps, Coded(np.concatenate(choices), objects(models)), keys, fields)


def _by_stop(tables: Sequence[Array], dtype: type) -> Array:
    return np.concatenate(tables, 1).T.astype(dtype, "C")


def _all_riders(window: StopRecords) -> list[Any]:
    if not window.expansion:
        return [None] * len(window.choices)
    scaled: list[Any] = (_by_stop([window.means], np.float64) * window.expansion).round(2).tolist()
    return scaled
