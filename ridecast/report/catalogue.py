"""The built-in tasks, so that a misspelt name can be told from one that a run has not scored.

They are listed here as importing the flows takes seconds. A test holds the list to their declarations.
"""

_ERRORS = ("abs_error", "error", "squared_error", "rmse")
_COUNTS = (*_ERRORS, "interval_holds", "smape")
_PROBABILITIES = ("brier", "precision", "recall", "average_precision")

TASK_METRICS: dict[str, tuple[str, ...]] = {
    "agency_arrivals": (*_ERRORS, "interval_holds"),
    "alightings": ("exact", "top_three", "metres_off", "exact_after_revisions", "brier"),
    "arrivals": ("abs_error", "interval_holds", "eta_benchmark"),
    "bunching": _PROBABILITIES,
    "bunching_trips": ("accuracy", "precision", "recall", "stops_of_warning"),
    "bunching_weighted": ("weighted_accuracy",),
    "bus_load": _ERRORS,
    "crowding": ("abs_error", "level_accuracy"),
    "demand": _COUNTS,
    "headways": ("abs_error",),
    "metro_entries": _ERRORS,
    "metro_exits": _ERRORS,
    "metro_flows": _ERRORS,
    "standing_arrivals": (
        *("abs_error", "eta_benchmark", "coverage", "interval_holds", "a_minute_overdue"),
        *("running_abs_error", "running_coverage", "upcoming_abs_error", "upcoming_coverage"),
    ),
    "running_arrivals": (*_ERRORS, "interval_holds"),
    "stop_boardings": _COUNTS,
    "stop_demand": _COUNTS,
    "trip_bunching": _PROBABILITIES,
    "trip_headways": _ERRORS,
    "upcoming_arrivals": (*_ERRORS, "interval_holds"),
}

STANDING_TASK = "standing_arrivals"

# As the report lists them: buses, then riders, then places. Any other task follows.
TASK_ORDER = (
    *(STANDING_TASK, "arrivals", "running_arrivals", "upcoming_arrivals", "agency_arrivals"),
    *("headways", "trip_headways", "bunching", "bunching_trips", "bunching_weighted", "trip_bunching"),
    *("crowding", "alightings", "bus_load", "stop_demand", "stop_boardings", "demand"),
    *("metro_entries", "metro_exits", "metro_flows"),
)

# They count the predictions of `bunching` in other ways, so the verdict is left to that task.
VIEWS_OF_BUNCHING = ("bunching_trips", "bunching_weighted")

# The tasks whose truth is stop visits.
SCORED_ON_VISITS = frozenset(
    {"standing_arrivals", "arrivals", "upcoming_arrivals", "headways", "trip_headways", "crowding"}
    | {"running_arrivals", "agency_arrivals"}
    | {"bunching", "bunching_trips", "bunching_weighted", "trip_bunching"}
)
