"""The demand tasks and their models. A new model is a file, and a line in `MODELS`."""

from collections.abc import Callable
from functools import partial

from state.demand.arima import ZoneArimas
from state.demand.ensemble import MEMBERS, Ensemble
from state.demand.features import CLOCK_FEATURES, GUESSES
from state.demand.last_period import LastPeriod
from state.demand.poisson import Poisson
from state.demand.pooled_lift import NAME, PooledLift
from state.demand.records import Counted
from state.learning.model import Model
from state.scoring.measures import counts_with_interval
from state.scoring.settings import AUTO
from state.scoring.task import Roster, Task

MODELS: dict[str, Callable[..., Model]] = {
    NAME: PooledLift,
    "poisson": Poisson,
    "weighted_poisson": partial(Poisson, alpha=0.4),
    "arima": ZoneArimas,
    "ensemble": Ensemble,
    "last_period": LastPeriod,
}
BASELINES = (*MEMBERS, "ensemble", "last_period")

_ROSTER = Roster(
    MODELS,
    GUESSES | CLOCK_FEATURES | dict.fromkeys(BASELINES, "That model's forecast"),
    outcome="a zone's count in a period",
    serve=AUTO,
    has_interval=True,
    is_whole=True,
    least=0,
)
_HORIZONS = ("next period", *(f"{ahead} periods ahead" for ahead in range(2, 13)))
_task = partial(
    Task,
    models=(*MODELS,),
    baselines=BASELINES,
    measure=counts_with_interval,
    horizons=_HORIZONS,
    roster=_ROSTER,
)
TASKS: dict[Counted, Task] = {
    "pickups": _task("demand", "Pick-ups per zone", unit="pick-ups"),
    "boardings": _task("stop_boardings", "Boardings per stop", unit="riders"),
}
