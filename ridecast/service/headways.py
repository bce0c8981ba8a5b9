"""How evenly buses came, what that cost riders, and where they bunched."""

import numpy as np
import pandas as pd

from ridecast.observations import LINE, RUN, timestamps
from state.context import Context
from state.timetable import ScheduledRun

_STOP_DAY = [*LINE, "stop_id", "service_date"]
# A longer interval is a break in service, or in the input.
_LONGEST_HEADWAY_S = 2 * 3600
# A headway of this many times the usual one is a gap.
_GAP_RATIO = 2


def with_headways(visits: pd.DataFrame, not_seen: list[ScheduledRun], context: Context) -> pd.DataFrame:
    """Adds the headway, the usual one, the promised wait, and the flags `bunched`, `onset` and `gap`."""
    headway = _intervals(visits, "arrived_at")
    alike = headway.groupby([visits[name] for name in (*LINE, "stop_id", "is_weekend", "hour")])
    scheduled = _scheduled_headways(visits, not_seen, context)
    planned = visits[[*_STOP_DAY, "hour"]].merge(scheduled, "left").set_index(visits.index)
    usual = planned.headway_s.fillna(alike.transform("median"))
    mean = planned.headway_s.fillna(alike.transform("mean"))
    shares = np.array(
        [[context.settings.bunching.share_at(h, end) for h in range(24)] for end in (False, True)]
    )
    share = shares[visits.is_weekend.to_numpy(int), visits.hour.to_numpy(int)]
    bunched = (headway < share * usual).astype(float).where(headway.notna())
    was_bunched = bunched.groupby([visits[name] for name in RUN]).shift()
    return visits.assign(
        headway_s=headway,
        usual_headway_s=mean.where(headway.notna()),
        # Without a timetable, the same buses evenly spaced.
        promised_wait_s=planned.wait_s.fillna(mean / 2),
        bunched=bunched,
        onset=(bunched == 1) & (was_bunched == 0),
        gap=(headway > _GAP_RATIO * usual).astype(float).where(headway.notna()),
    )


def regularity(visits: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """A rider who comes at random falls in a headway in proportion to its length, and waits half of it."""
    known = visits.dropna(subset="headway_s")
    headway = known.headway_s
    sums = (
        known[[*by, "headway_s", "usual_headway_s", "bunched", "gap"]]
        .assign(
            headways=1,
            waited=headway * headway / 2,
            promised=headway * known.promised_wait_s,
            deviation=(headway - known.usual_headway_s) ** 2,
        )
        .groupby(by)
        .sum()
    )
    total_s = sums.headway_s.where(sums.headway_s > 0)
    table = {
        "headways": sums.headways,
        "mean_headway_s": sums.headway_s / sums.headways,
        "headway_variation": (sums.deviation * sums.headways) ** 0.5
        / sums.usual_headway_s.where(total_s > 0),
        "mean_wait_s": sums.waited / total_s,
        "excess_wait_s": (sums.waited - sums.promised) / total_s,
        "bunched": sums.bunched / sums.headways,
        "gaps": sums.gap / sums.headways,
    }
    return pd.DataFrame(table).reset_index()


def hot_spots(visits: pd.DataFrame) -> pd.DataFrame:
    """The stops at which buses become bunched, most often first."""
    stops = visits.dropna(subset="headway_s").groupby([*LINE, "stop_id"])
    table = stops.agg(headways=("bunched", "size"), onsets=("onset", "sum"), bunched=("bunched", "mean"))
    worst_hour = visits[visits.onset].groupby([*LINE, "stop_id"]).hour.agg(lambda hours: hours.mode().iloc[0])
    table = table.join(worst_hour.rename("worst_hour"), how="inner").reset_index()
    return table.sort_values(["onsets", "bunched"], ascending=False, kind="stable", ignore_index=True)


def _intervals(calls: pd.DataFrame, column: str) -> "pd.Series[float]":
    intervals = (
        calls.sort_values(column, kind="stable").groupby(_STOP_DAY)[column].diff().reindex(calls.index)
    )
    return intervals.where(intervals <= _LONGEST_HEADWAY_S)


def _scheduled_headways(visits: pd.DataFrame, not_seen: list[ScheduledRun], context: Context) -> pd.DataFrame:
    """The timetable's mean headway and wait at each stop, day and hour, with the trips that never came."""
    columns = [*_STOP_DAY, "scheduled_arrival"]
    missed = [
        (run.route_id, run.direction_id, stop_id, run.service_date, due)
        for run in not_seen
        for stop_id, due in zip(run.stop_ids, run.arrivals, strict=True)
    ]
    calls = visits[columns].dropna()
    if missed:
        calls = pd.concat([calls, pd.DataFrame(missed, columns=columns)], ignore_index=True)
    headway = _intervals(calls, "scheduled_arrival")
    hour = timestamps(calls.scheduled_arrival, context.calendar).dt.hour
    calls = calls.assign(hour=hour, headway_s=headway, waited=headway * headway / 2).dropna()
    means = calls.groupby([*_STOP_DAY, "hour"])[["headway_s", "waited"]].mean()
    means = means[means.headway_s > 0]
    return means.assign(wait_s=means.waited / means.headway_s).drop(columns="waited").reset_index()
