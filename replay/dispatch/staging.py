"""How many vehicles each stop should hold, moment by moment, given the forecasts then in force."""

import math
from collections import defaultdict
from collections.abc import Iterable
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

from replay.dispatch.demand import Forecast

# Standard deviations above the expected riders: seats for all of them nine times in ten.
_MARGIN = 1.28


class Order(NamedTuple):
    """From `time` on, the stop wants this many vehicles for riders still to come."""

    time: float
    stop_id: str
    vehicles: int


def staging_orders(
    forecasts: Iterable[Forecast], capacity: int, look_ahead_s: float, expiry_s: float
) -> list[Order]:
    """A forecast counts from `look_ahead_s` before it is due, but never before it was issued.

    >>> sure = Forecast(issued_at=900, due_at=1000, stop_id="A", probability=1.0)
    >>> [tuple(order) for order in staging_orders([sure], 1, look_ahead_s=240, expiry_s=180)]
    [(900, 'A', 1), (1180, 'A', 0)]
    """
    changes = []
    for forecast in forecasts:
        start = max(forecast.issued_at, forecast.due_at - look_ahead_s)
        end = min(forecast.withdrawn_at, forecast.due_at + expiry_s)
        if start < end:
            mean = forecast.riders * forecast.probability
            variance = mean * forecast.riders * (1 - forecast.probability)
            changes += [(start, forecast.stop_id, mean, variance), (end, forecast.stop_id, -mean, -variance)]

    orders = []
    means: dict[str, float] = defaultdict(float)
    variances: dict[str, float] = defaultdict(float)
    wanted: dict[str, int] = defaultdict(int)
    for (time, stop_id), together in groupby(sorted(changes), key=itemgetter(0, 1)):
        for _, _, mean, variance in together:
            means[stop_id] += mean
            variances[stop_id] += variance
        seats = round(means[stop_id] + _MARGIN * math.sqrt(max(variances[stop_id], 0)))
        if (vehicles := math.ceil(seats / capacity)) != wanted[stop_id]:
            wanted[stop_id] = vehicles
            orders.append(Order(time, stop_id, vehicles))
    return orders
