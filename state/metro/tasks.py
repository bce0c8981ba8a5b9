"""What the metro flow forecasts, from which features, and by which models."""

from collections.abc import Callable

from state.context import Context
from state.learning.model import FeatureAsPrediction, Model
from state.metro.features import CALENDAR, LAGS, echoes, spans
from state.metro.models import DepartureForest, HorizonRidge, NoAnswer
from state.metro.windows import HORIZONS_MIN
from state.scoring.measures import errors
from state.scoring.settings import AUTO
from state.scoring.task import Roster, Task

_NEWEST_LAGS = ("lag_2", "lag_1")
_STATION = {"station": "The station's number, in the order first tapped"}
_CITY_ENTRIES = spans("all_entries", "the whole network's entries")
_GATES = spans("entries", "the station's entries") | spans("exits", "the station's exits") | _CITY_ENTRIES

ENTRY_EXTRAS = _GATES | echoes("entries", "the station's entries")
EXIT_EXTRAS = (
    _GATES | spans("all_exits", "the whole network's exits") | echoes("exits", "the station's exits")
)
FLOW_EXTRAS = {
    **spans("origin_entries", "the origin's entries"),
    **spans("destination_entries", "the destination's entries"),
    **spans("origin_exits", "the origin's exits"),
    **spans("destination_exits", "the destination's exits"),
    **_CITY_ENTRIES,
    **spans("trips", "the pair's complete trips"),
    **spans("return_trips", "the opposite pair's complete trips"),
    **echoes("trips", "the pair's trips"),
    **echoes("origin_entries", "the origin's entries"),
}
FLOW_RIVALS = {"share_of_entries": "The origin's forecast entries, times the pair's usual share of them"}
EXIT_RIVALS = {
    "usual_or_carried": "The calendar mean, or `carried` for a window not seen before",
    "usual_by_carried": "The calendar mean, scaled as `carried` is to its own usual figure",
}
_CARRIED = {"carried": "The riders inside and yet to enter whom the travel model brings out in the window"}


def _calendar(context: Context) -> Model:
    return FeatureAsPrediction("usual")


def _lstm(context: Context) -> Model:
    if not context.settings.neural.enabled:
        return NoAnswer()
    # Imported here, as it brings in JAX.
    from state.neural.flow_lstm import FlowLstm

    return FlowLstm(FLOW_EXTRAS, LAGS, FLOW_RIVALS)


def _task(
    name: str, title: str, counted: str, features: dict[str, str], **models: Callable[[Context], Model]
) -> Task:
    roster = Roster(
        models,
        CALENDAR | features | LAGS,
        outcome=f"{title}, in a window of 20 minutes",
        serve=AUTO,
        # PIPE picks its forecaster on a validation set. Here the errors of the last day or two decide.
        selection={"margin": 0.001, "least_cases": 1, "remembered_cases": 30_000},
        least=0,
    )
    return Task(
        name,
        title,
        tuple(models),
        tuple(baseline for baseline in ("calendar", "forest") if baseline in models),
        errors,
        headline="squared_error",
        unit=f"{counted}²",
        horizons=tuple(f"{minutes} min" for minutes in HORIZONS_MIN),
        roster=roster,
    )


ENTRIES = _task(
    "metro_entries",
    "Metro entries by station",
    "riders",
    _STATION | ENTRY_EXTRAS,
    calendar=_calendar,
    ridge=lambda _: HorizonRidge(ENTRY_EXTRAS, _NEWEST_LAGS, by_station=True),
)
EXITS = _task(
    "metro_exits",
    "Metro exits by station",
    "riders",
    _STATION | _CARRIED | EXIT_RIVALS | EXIT_EXTRAS,
    pipe_corrected=lambda _: HorizonRidge(EXIT_EXTRAS, _NEWEST_LAGS, EXIT_RIVALS, "carried", by_station=True),
    calendar=_calendar,
    forest=lambda _: DepartureForest(EXIT_EXTRAS, _NEWEST_LAGS),
    pipe=lambda _: FeatureAsPrediction("carried"),
)
FLOWS = _task(
    "metro_flows",
    "Metro trips between busy pairs of stations",
    "trips",
    FLOW_RIVALS | FLOW_EXTRAS,
    calendar=_calendar,
    forest=lambda _: DepartureForest(FLOW_EXTRAS, _NEWEST_LAGS, FLOW_RIVALS),
    ridge=lambda _: HorizonRidge(FLOW_EXTRAS, _NEWEST_LAGS, FLOW_RIVALS),
    arima=lambda _: HorizonRidge((), LAGS),
    lstm=_lstm,
)
