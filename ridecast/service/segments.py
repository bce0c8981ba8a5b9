"""Running times and loads along each line."""

import pandas as pd

from ridecast.observations import LINE, RUN

_SEGMENT = [*LINE, "from_stop_id", "stop_id"]


def with_segments(visits: pd.DataFrame) -> pd.DataFrame:
    """Adds the time since the run's arrival before, and each stop's place on its line."""
    columns = ["stop_id", "arrived_at", "departed_at", "scheduled_arrival"]
    runs = visits.groupby(RUN)
    before, calls_before = runs[columns].shift(), runs.cumcount()
    # A layover at the first stop is not running time.
    start = before.departed_at.where(calls_before == 1).fillna(before.arrived_at)
    running_s = visits.arrived_at - start
    return visits.assign(
        from_stop_id=before.stop_id,
        running_s=running_s.where(running_s >= 0),
        scheduled_s=visits.scheduled_arrival - before.scheduled_arrival,
        place=_places(visits.assign(run=runs.ngroup(), calls_before=calls_before)),
    )


def running_times(visits: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    known = visits.dropna(subset="running_s").assign(over_s=lambda table: table.running_s - table.scheduled_s)
    segments = known.groupby([*_SEGMENT, *by])
    table = segments.agg(
        place=("place", "first"),
        trips=("running_s", "size"),
        median_s=("running_s", "median"),
        scheduled_s=("scheduled_s", "median"),
        over_schedule_s=("over_s", "median"),
    )
    table.insert(3, "slowest_tenth_s", segments.running_s.quantile(0.9))
    return _along_lines(table, ["from_stop_id", *by])


def load_profiles(visits: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    stops = visits.dropna(subset=["load", "boardings", "alightings"], how="all").groupby(
        [*LINE, "stop_id", *by]
    )
    table = stops.agg(
        place=("place", "first"),
        visits=("load", "size"),
        mean_load=("load", "mean"),
        highest_load=("load", "max"),
        mean_boardings=("boardings", "mean"),
        mean_alightings=("alightings", "mean"),
    )
    table.insert(3, "fullest_tenth_load", stops.load.quantile(0.9))
    return _along_lines(table, by)


def _places(visits: pd.DataFrame) -> "pd.Series[float]":
    """Runs that start part-way are shifted to agree with the others at the stops that they share."""
    stop, place = [visits[name] for name in (*LINE, "stop_id")], visits.calls_before.astype(float)
    for _ in range(3):
        usual = place.groupby(stop).transform("median")
        place = place + (usual - place).groupby(visits.run).transform("median")
    return place.groupby(stop).transform("median")


def _along_lines(table: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    ordered = table.reset_index().sort_values([*LINE, "place", "stop_id", *by], ignore_index=True)
    return ordered.drop(columns="place")
