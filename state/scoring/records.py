"""The records on `scores`. Every number in them is a whole number, so they add up exactly."""

from typing import NotRequired

from typing_extensions import TypedDict

from state.calendar import HOUR_S, Calendar

# Each case's value is rounded to this many parts of one before it is added.
SUM_SCALE = 10_000
PROBABILITY_BINS = 100
# What was published, whichever model it came from.
SERVED = "served"
# The task under which oddities of the input are counted.
QUALITY_TASK = "data_quality"
# The `hour` of a compacted record.
WHOLE_DAY = -1


class ScoreWindow(TypedDict):
    window_start: float
    day: str
    hour: int


class HourSums(TypedDict):
    hour: int
    sums: dict[str, list[int]]


class ScoreFields(ScoreWindow):
    """One model's results on one slice in one window. `issued_at` is the window's end."""

    task: str
    role: str  # served, baseline, component, or counts
    route_id: str
    horizon: str
    # Metric -> [cases, sum in ten-thousandths]. `paired` is the served model's headline metric on
    # the cases that this model could answer.
    sums: NotRequired[dict[str, list[int]]]
    # [probability in whole percent, cases, cases that came true]
    bins: NotRequired[list[list[int]]]
    # A compacted record covers a day, and its `hour` is -1. One for each model has that model's sums by hour.
    hours: NotRequired[list[HourSums]]
    # With role `counts`: predictions issued, scored and expired, and outcomes missed; `inferred`, if
    # present, is how many were scored against an inferred outcome. Under `data_quality`: oddities by name.
    counts: NotRequired[dict[str, int]]
    # With role `counts`: how to read the task.
    title: NotRequired[str]
    headline: NotRequired[str]
    higher_is_better: NotRequired[bool]
    unit: NotRequired[str]
    horizons: NotRequired[list[str]]


def score_window(calendar: Calendar, start: float) -> ScoreWindow:
    day, second = calendar.local(start)
    return {"window_start": start, "day": calendar.date_text(day), "hour": int(second // HOUR_S)}
