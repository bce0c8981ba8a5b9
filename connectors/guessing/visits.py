"""Guesses the columns of stop visits."""

from statistics import median

from connectors.guessing.draft import Draft
from connectors.guessing.moments import Moment, find_date, find_moments, given_moment
from connectors.guessing.runs import Runs, determines
from connectors.guessing.sample import Values
from connectors.rows.kinds import STOP_VISITS
from connectors.rows.names import is_of_timepoints, likeness

_SCHEDULED = {
    *("scheduled", "schedule", "sched", "sch", "planned", "plan", "aimed", "timetable", "soll"),
    *("programada", "programado", "previsto", "theorique"),
}
_FORECAST = {"predicted", "expected", "estimated", "forecast", "eta", "prognose"}
ARRIVAL = {
    *("arrival", "arr", "arrive", "arrived", "open"),
    *("ankunft", "ankunftszeit", "llegada", "chegada", "arrivee"),
}
_DEPARTURE = {
    *("departure", "dep", "depart", "departed", "leave", "close"),
    *("abfahrt", "abfahrtszeit", "salida", "saida", "partida"),
}
_COUNTS = ("boarding_1", "alighting_1", "departure_load")
_MOST_IDS = 25
# An unnamed id with fewer steps a day than this may be a card, which must not be published as a trip.
_FEWEST_STEPS = 3
_CLEAR, _NEARLY_ALL = 0.6, 0.93


def guess_visits(draft: Draft) -> None:
    moments = [moment for moment in find_moments(draft) if not moment.has(_FORECAST)]
    # The time of the call changes from row to row, and that of its trip's start does not.
    lively = sorted(moments, key=lambda moment: (moment.has(_SCHEDULED), -len(set(moment.seconds))))
    seconds = given_moment(draft, *STOP_VISITS.clock[1:]) or (lively[0].seconds if lively else [])
    draft.match_names(c for c in STOP_VISITS.columns if c != "trip_id_performed")
    draft.match_network(["trip_id_performed"] if not draft.named("trip_id_performed") else [])
    if "trip_id_performed" not in draft:
        _find_trip(draft, seconds)
    runs = Runs(draft.texts("trip_id_performed"), seconds)
    _find_calls(draft, runs)
    _place_times(draft, [moment for moment in moments if runs.constancy(moment.seconds) < _NEARLY_ALL])
    _find_trip_columns(draft, runs)
    if not any(column in draft.given for column in _COUNTS):
        named = [values for column in _COUNTS for values in draft[column]]
        numbers = [v for v in draft.free() if v.is_number and v.range[0] >= 0 and 0 < v.range[1] < 1000]
        for column, values in zip(_COUNTS, runs.balanced([*named, *numbers]), strict=False):
            draft.assign(column, values, by_values=not likeness(values.name, column))


def _call_columns(draft: Draft, runs: Runs, without: tuple[Values, ...] = ()) -> list[tuple[float, Values]]:
    """Each column that may be the sequence or the stop, with how much it behaves so."""
    known = [*draft["trip_stop_sequence"], *draft["stop_id"]]
    candidates = [v for v in known or draft.free_ids()[:_MOST_IDS] if v not in without]
    return [
        (max(runs.following(v.texts), runs.counting(v) if v.shape == "whole" else 0), v) for v in candidates
    ]


def _find_trip(draft: Draft, seconds: list[float | None]) -> None:
    """A trip calls at each stop once. Where its id repeats, the vehicle or the line may set it apart."""
    named, fitting = draft.named("trip_id_performed"), []
    extras = [draft[c] for c in ("vehicle_id", "route_id")] + [(*draft["route_id"], *draft["direction_id"])]
    choices: list[tuple[Values, ...]] = [(values,) for values in named]
    choices += [(*extra, values) for values in named for extra in extras if extra]
    unnamed = [(values,) for values in draft.free_ids()[:_MOST_IDS] if values not in named]
    for parts in choices + unnamed:
        runs = Runs(list(map("_".join, zip(*(values.texts for values in parts), strict=True))), seconds)
        calls = _call_columns(draft, runs, parts)
        fits = [v for fit, v in calls if fit >= _CLEAR or parts in choices]
        # A vehicle that changes lines also meets each stop once, but it counts from the start again.
        sequences = [v for v in fits if v.shape == "whole" and runs.counting(v) >= _CLEAR]
        unique = max((runs.uniqueness(v.texts) for v in sequences or fits), default=0)
        if parts in choices and (unique >= _NEARLY_ALL or not calls):
            draft.assign("trip_id_performed", *parts)
            return
        if unique >= _NEARLY_ALL and len(runs.steps) >= _FEWEST_STEPS * len(runs.groups):
            fitting.append((runs.mean_step_s, parts))
    if fitting:  # any other grouping has a layover or a headway between its rows
        draft.assign("trip_id_performed", *min(fitting, key=lambda pair: pair[0])[1], by_values=True)
    elif named:
        draft.assign("trip_id_performed", named[0])


def _find_calls(draft: Draft, runs: Runs) -> None:
    counting = [
        v
        for v in draft.free_ids()
        if v.shape == "whole" and v.range[1] <= 10_000 and runs.counting(v) >= _CLEAR
    ]
    # A lone column that counts is the stop, which cannot be worked out.
    draft.match_network(["stop_id"] if not counting else [])
    stops = [v for v in draft.free_ids()[:_MOST_IDS] if runs.following(v.texts) >= _CLEAR or v in counting]
    if "stop_id" not in draft and stops:
        stop = max(
            stops,
            key=lambda v: (
                v.share_in(draft.network.stops) > _CLEAR and v not in counting,
                len(v.counts),
                v not in counting,
            ),
        )
        draft.assign("stop_id", stop, by_values=True)
    counting = [values for values in counting if values in draft.free() and not is_of_timepoints(values.name)]
    if "trip_stop_sequence" not in draft and counting:
        draft.assign("trip_stop_sequence", min(counting, key=lambda values: values.range), by_values=True)


def _place_times(draft: Draft, moments: list[Moment]) -> None:
    date = find_date(draft)
    # A plain date beside full times may change at midnight, in the middle of a trip.
    needs_date = any(moment.date for moment in moments) or not moments
    if "service_date" not in draft and date and needs_date:
        draft.assign("service_date", *date)
    is_exact = any(not moment.is_rounded for moment in moments if not moment.has(_SCHEDULED))
    planned = [
        m
        for m in moments
        if m.has(_SCHEDULED) or (is_exact and m.is_rounded and not m.has({"actual", "ist", "real"}))
    ]
    for prefix, group in (("schedule", planned), ("actual", [m for m in moments if m not in planned])):
        arrival, departure = f"{prefix}_arrival_time", f"{prefix}_departure_time"
        plain = [moment for moment in group if not moment.has(ARRIVAL | _DEPARTURE)]
        for column, words in ((arrival, ARRIVAL), (departure, _DEPARTURE)):
            if column not in draft and (named := [moment for moment in group if moment.has(words)]):
                named[0].assign(draft, column)
        if plain and arrival not in draft and departure not in draft:
            is_named = plain[0].has({*_SCHEDULED, "actual", "time", "timestamp"})
            if len(plain) == 2 and prefix == "actual" and 0 < abs(lag_s := _lag_s(*plain)) < 120:
                plain = plain if lag_s > 0 else plain[::-1]
                plain[1].assign(draft, departure, by_values=True)
                is_named = False
            plain[0].assign(draft, arrival, by_values=not is_named)


def _lag_s(first: Moment, second: Moment) -> float:
    """How long the second usually comes after the first, if it is always on one side."""
    lags = [b - a for a, b in zip(first.seconds, second.seconds, strict=True) if a and b and a != b]
    is_one_sided = lags and max(
        sum(lag > 0 for lag in lags), sum(lag < 0 for lag in lags)
    ) >= _NEARLY_ALL * len(lags)
    return median(lags) if is_one_sided else 0.0


def _find_trip_columns(draft: Draft, runs: Runs) -> None:
    """Route, direction and vehicle stay the same along a trip. The stop tells much of the first two."""
    stops = draft.texts("stop_id")
    steady = [v for v in draft.free_ids()[:_MOST_IDS] if runs.constancy(v.texts) > 0.99 and len(v.counts) > 1]
    steady = [v for v in steady if 2 * len(v.counts) <= len(runs.groups)]
    of_line = sorted((v for v in steady if determines(stops, v.texts) >= _CLEAR), key=lambda v: len(v.counts))
    vehicles = [v for v in steady if v not in of_line and runs.is_one_at_a_time(v.texts)]
    routes = draft.network.route_names
    for column, found in (
        (
            "route_id",
            [v for v in of_line if v.share_in(routes) > _NEARLY_ALL]
            + [v for v in of_line if len(v.counts) > 2],
        ),
        ("direction_id", [values for values in of_line if len(values.counts) == 2]),
        ("vehicle_id", sorted(vehicles, key=lambda values: len(values.counts))),
    ):
        found = [values for values in found if values in draft.free()]
        if column not in draft and found:
            draft.assign(column, found[0], by_values=True)
