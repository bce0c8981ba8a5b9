"""What the standing stages take and send."""

from typing import Any, NamedTuple

from state.arrays import Array
from state.matching.messages import Progress
from state.stored import stored


class RoutedProgress(NamedTuple):
    shard: int
    progress: Progress


@stored("standing.visit_forecast")
class VisitForecast(NamedTuple):
    """A run's `arrivals` record as of a stop visit, an announcement or a withdrawal."""

    shard: int
    model: str
    fields: dict[str, Any]
    # Seconds from `start` to each stop ahead, by the hourly mean of each link.
    hourly_s: Array | None = None
    # Of the visit: when its next link began, its timetabled time or NaN, and how it is known.
    start: float = 0.0
    scheduled: float = float("nan")
    is_observed: bool = False
    is_from_taps: bool = False
    # Riders aboard on leaving each stop ahead, where the line has counts.
    loads: Array | None = None
    # From the visit's row, or NaN. It may be yet to happen, and must not be used before then.
    departure: float = float("nan")
    # `start` plus `hourly_s`, if the sender has that at hand.
    hourly_times: Array | None = None


class StandingPrediction(NamedTuple):
    """A record just published on `arrivals`. It stands until the run's next, or its `expires_at`."""

    # The `shard_of` its route, so that routing need not read the fields.
    shard: int
    model: str
    fields: dict[str, Any]
    # Beside `stop_ids`: riders aboard on leaving each, and the baseline of each link's hourly mean.
    loads: Array | None = None
    hourly_times: Array | None = None
