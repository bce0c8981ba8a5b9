"""The task that heads the report on arrivals."""

from state.scoring.eta_benchmark import LEADS
from state.scoring.task import Task

MINUTES_BEFORE = 15

_BASELINES = ("hourly_mean", "schedule", "agency")
STANDING = Task(
    "standing_arrivals",
    "Arrival times as shown, minute by minute",
    ("shown", *_BASELINES),
    _BASELINES,
    None,
    unit="s",
    horizons=LEADS[:-1],
)
