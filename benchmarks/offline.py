"""The strongest simple rival: gradient-boosted trees, fitted on the days before those scored and then frozen.

They are scikit-learn's, with 300 trees and no tuning, and are scored on the same cases as Ridecast. For
buses, they see the usual link times and loads at that hour, what the last three buses met on those links,
and the bus's own pace, delay, headway and load. They are told each trip's true remaining stops and the
whole file's usual headway, which Ridecast has to infer. For pick-ups, they see the zone's last counts,
those a day and a week before, and its weekly mean.
"""

from collections.abc import Iterator

import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

from benchmarks.cases import BUNCHING_AHEAD, LINE, PERIOD_S, TRIP, read_counts, read_visits, visit_pairs
from benchmarks.scorer import Figures, arrival_figures, bunching_figures, count_figures, load_figures
from benchmarks.support import Bench, Figure

_BUSES = {
    "Geneva": ("geneva", "Europe/Zurich", "2012-10-04"),
    "Chicago": ("chicago", "America/Chicago", "2017-03-13"),
    "Boston buses": ("boston_bus", "America/New_York", "2022-01-22"),
}
_NAMES = {
    "mae_s": "arrival MAE up to 15 min ahead, s",
    "eta_benchmark": "ETA benchmark",
    "onset_average_precision": "bunching onset 5 stops ahead, average precision",
    "mae_5min": "load MAE at 5 min, riders",
    "mae_15min": "load MAE at 15 min, riders",
}
_MOST_LESSONS = 400_000
_RECENT_BUSES = 3


def figures(bench: Bench) -> Iterator[Figure]:
    for city, (folder, zone, since) in _BUSES.items():
        found = _bus_figures(read_visits(bench.data(f"{folder}/stop_visits.parquet"), zone), since)
        yield from (
            Figure(f"{city}: {label}", found[name], "real") for name, label in _NAMES.items() if name in found
        )
    zone = "America/New_York"
    found = _demand_figures(read_counts(bench.data("manhattan/pickups.parquet"), zone), "2019-03-01", zone)
    yield Figure("Manhattan: MAE, pick-ups", found["mae"], "real")
    yield Figure("Manhattan: sMAPE", found["smape"], "real")


def _boosted(
    features: pd.DataFrame, outcomes: "pd.Series[float]", lessons: "pd.Series[bool]"
) -> "pd.Series[float]":
    """Predictions for every case, from a fit to some of the lessons."""
    taught = outcomes[lessons].dropna()
    taught = taught.sample(min(len(taught), _MOST_LESSONS), random_state=0)
    options = {"max_iter": 300, "learning_rate": 0.07, "random_state": 0}
    if outcomes.dtype == bool:
        classifier = HistGradientBoostingClassifier(**options).fit(features.loc[taught.index], taught)
        return pd.Series(classifier.predict_proba(features)[:, 1], features.index)
    regressor = HistGradientBoostingRegressor(loss="absolute_error", **options)
    return pd.Series(regressor.fit(features.loc[taught.index], taught).predict(features), features.index)


def _usual(
    visits: pd.DataFrame, column: str, by: list[str], is_past: "pd.Series[bool]"
) -> "pd.Series[float]":
    """The mean at that hour, drawn towards that at any hour, over the fitted days but the visit's own."""
    values = visits[column].where(is_past)

    def on_other_days(keys: list[str]) -> tuple["pd.Series[float]", "pd.Series[float]"]:
        every, own = (
            values.groupby([visits[k] for k in ks], dropna=False) for ks in (keys, [*keys, "service_date"])
        )
        return every.transform("sum") - own.transform("sum"), every.transform("count") - own.transform(
            "count"
        )

    (total, cases), (hour_total, hour_cases) = on_other_days(by), on_other_days([*by, "is_weekend", "hour"])
    return (hour_total + 3 * (total / cases.where(cases > 0)).fillna(values.mean())) / (hour_cases + 3)


def _recent_surprise(visits: pd.DataFrame, pairs: pd.DataFrame) -> "pd.Series[float]":
    """Summed over the links ahead: how much longer the last few buses took, as known at the visit."""
    passed = visits.sort_values("at")[["link", "at", "surprise_s"]].dropna()
    passed["recent_s"] = passed.groupby("link").surprise_s.transform(
        lambda s: s.rolling(_RECENT_BUSES, 1).mean()
    )
    asked = pairs.assign(link=visits.link.to_numpy()[pairs.there], at=visits["at"].to_numpy()[pairs.here])
    asked = asked.reset_index().sort_values("at")
    known = pd.merge_asof(asked, passed, on="at", by="link", tolerance=3600.0, allow_exact_matches=False)
    return known.set_index("index").recent_s.sort_index().fillna(0).groupby(pairs.here).cumsum()


def _bus_figures(visits: pd.DataFrame, since: str) -> Figures:
    is_past, trips = visits.service_date < since, visits.groupby(TRIP)
    visits = visits.assign(
        link_s=trips["at"].diff(), from_stop_id=trips.stop_id.shift(), calls=trips.cumcount()
    )
    visits["link"] = visits.groupby([*LINE, "from_stop_id", "stop_id"], dropna=False).ngroup()
    visits["usual_s"] = _usual(visits, "link_s", ["link"], is_past)
    visits["surprise_s"] = visits.link_s - visits.usual_s
    visits["lost_s"] = visits.surprise_s.fillna(0).groupby(trips.ngroup()).cumsum()
    visits["headway"] = visits.headway_s / visits.usual_headway_s
    visits["headway_drift"] = visits.groupby(TRIP).headway.diff(2)
    own = [
        "hour",
        "is_weekend",
        "calls",
        "surprise_s",
        "lost_s",
        "headway",
        "headway_drift",
        "usual_headway_s",
    ]
    if has_loads := "departure_load" in visits:
        visits["usual_load"] = _usual(
            visits.astype({"departure_load": float}), "departure_load", ["link"], is_past
        )
        visits["extra_load"] = visits.departure_load.astype(float) - visits.usual_load
        own += ["usual_load", "extra_load"]
    if "schedule_arrival_time" in visits:
        late = pd.to_datetime(visits.actual_arrival_time) - pd.to_datetime(visits.schedule_arrival_time)
        visits["delay_s"] = late.dt.total_seconds()
        own.append("delay_s")
    pairs = visit_pairs(visits)
    here, there = (visits.iloc[pairs[end]].reset_index(drop=True) for end in ("here", "there"))
    elapsed_s = visits.usual_s.cumsum().to_numpy()
    usual_s = pd.Series(elapsed_s[pairs.there] - elapsed_s[pairs.here])
    features = here[own].assign(ahead=pairs.ahead, usual_s=usual_s, recent_s=_recent_surprise(visits, pairs))
    lessons, scored = pairs.service_date < since, pairs.service_date >= since
    late_s = pairs.lead_s - usual_s - _boosted(features, pairs.lead_s - usual_s, lessons)
    found = arrival_figures(pairs.lead_s[scored], late_s[scored])
    fifth = (pairs.ahead == BUNCHING_AHEAD) & there.headway_s.notna()
    # `recent_s` is left out, as it sums only the pairs that proved near, which would give the outcome away.
    risk = _boosted(features[fifth].drop(columns="recent_s"), there.is_bunched[fifth], lessons[fifth])
    found |= bunching_figures(visits, pairs[scored], risk)
    if has_loads:
        extra = there.extra_load
        errors = extra - _boosted(features.assign(usual_load_there=there.usual_load), extra, lessons)
        found |= load_figures(pairs.lead_s[scored], errors[scored])
    return found


def _demand_figures(counts: pd.DataFrame, since: str, zone: str) -> Figures:
    clock = pd.to_datetime(counts.index, unit="s", utc=True).tz_convert(zone)
    slots = (clock.day_of_week * 48 + clock.hour * 2 + clock.minute // 30).to_numpy()
    usual = counts.groupby(slots).transform(lambda week: week.shift().expanding().mean())
    per_day = 86_400 // PERIOD_S
    columns = {f"extra_{lag}": (counts - usual).shift(lag) for lag in (1, 2, 3, 4, per_day, 7 * per_day)}
    city_lift = (counts.sum(axis=1) / usual.sum(axis=1).clip(lower=1)).shift()
    columns |= {"usual": usual, "last": counts.shift(), "city": usual.mul(city_lift - 1, axis=0)}
    features = pd.DataFrame({name: table.to_numpy(float).ravel() for name, table in columns.items()})
    features["slot"] = slots.repeat(counts.shape[1])
    is_past = counts.index < pd.Timestamp(since, tz=zone).timestamp()
    extra = pd.Series((counts - usual).to_numpy(float).ravel())
    said = usual + _boosted(features, extra, pd.Series(is_past.repeat(counts.shape[1]))).to_numpy().reshape(
        counts.shape
    )
    return count_figures(counts[~is_past], said.clip(lower=0))
