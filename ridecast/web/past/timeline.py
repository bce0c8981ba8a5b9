"""The span of a folder's records, and when it is busy."""

from collections import Counter
from pathlib import Path

from typing_extensions import TypedDict

from connectors.file_spans import sampled_times
from connectors.folder_lock import is_locked
from state.calendar import HOUR_S

# The first of these that has records speaks for the run.
_TOPICS = ("arrivals", "crowding", "stop_demand", "demand", "metro", "alerts")
_SAMPLES = 4_000
_BARS = 120
_BUSY_PERIOD_S = 1_800
_NEARLY_AS_BUSY = 0.85


class Timeline(TypedDict):
    start: float
    end: float
    busy_at: float
    is_being_written: bool
    # The volume of records in equal parts of the span, as shares of the greatest.
    activity: list[float]


def read_timeline(folder: Path) -> Timeline | None:
    """None until there is a record. The cost is that of a few thousand short reads, whatever the size."""
    times = next(filter(None, (sampled_times(folder, topic, _SAMPLES) for topic in _TOPICS)), None)
    if not times:
        return None
    ends = [time for topic in _TOPICS for time in sampled_times(folder, topic, 1)]
    start, end = min(ends), max(ends)
    bars = Counter(min(int((time - start) / (end - start or 1) * _BARS), _BARS - 1) for time in times)
    tallest = max(bars.values())
    return {
        "start": start,
        "end": end,
        "busy_at": busy_moment(times),
        "is_being_written": is_locked(folder),
        "activity": [round(bars[bar] / tallest, 2) for bar in range(_BARS)],
    }


def busy_moment(times: list[float]) -> float:
    """Within the last of the busiest half hours, as the models have learned most by then.

    The run's last hour is passed over, so that there is something left to play.

    >>> busy_moment([10, 20, 30, 1810, 1820, 1830, 3610, 9000, 9000, 9000, 9000])
    1820
    """
    times = [time for time in times if time <= times[-1] - HOUR_S] or times
    periods = Counter(time // _BUSY_PERIOD_S for time in times)
    enough = _NEARLY_AS_BUSY * max(periods.values())
    chosen = max(period for period, count in periods.items() if count >= enough)
    within = [time for time in times if time // _BUSY_PERIOD_S == chosen]
    return within[len(within) // 2]
