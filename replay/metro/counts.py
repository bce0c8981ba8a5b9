"""Riders drawn from a table of real counts."""

from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from replay.metro.layout import Layout
from replay.metro.riders import CATEGORIES, CATEGORY_SHARES, Riders, single_use_cards
from state.calendar import HOUR_S, Calendar
from state.errors import RidecastError
from state.network import Network

COLUMNS = ("period_start", "origin", "destination", "trips")
# A day is simulated in memory, at about 300 bytes a trip.
MAX_TRIPS_PER_DAY = 10_000_000


class CountedRiders:
    """Keeps each counted trip with probability `sample`, at a uniform time within its period.

    The table is CSV or Parquet, with `COLUMNS`. Counts name no cards, so each rider
    gets a new one: no habit is invented for a model to find.
    """

    def __init__(
        self, path: Path, layout: Layout, network: Network, calendar: Calendar, sample: float = 1.0
    ) -> None:
        if not 0 < sample <= 1:
            raise RidecastError(f"the sample is {sample}, but must be above 0 and at most 1")
        table = _read(path)
        numbers = {station: number for number, station in enumerate(layout.stations)}
        for column in ("origin", "destination"):
            known = {name: numbers.get(network.station(str(name))) for name in table[column].unique()}
            table[column] = _checked(
                path, table, column, table[column].map(known), "a station of the network"
            )
        starts = _local_times(table["period_start"], calendar)
        starts = _checked(path, table, "period_start", starts, "a date and time")
        trips = pd.to_numeric(table["trips"], errors="coerce")
        trips = trips.where(trips.between(0, MAX_TRIPS_PER_DAY) & (trips % 1 == 0))
        table["trips"] = _checked(path, table, "trips", trips, "a count")
        midnights = starts.dt.normalize()
        table["second"] = (starts - midnights).dt.total_seconds()
        gaps_s = np.diff(np.unique(table["second"]))
        self._period_s = float(gaps_s.min(initial=HOUR_S))
        self._sample = sample
        rows = table[["second", "origin", "destination", "trips"]].astype(np.int32)
        self._days = {pd.Timestamp(str(day)).date(): part.to_numpy() for day, part in rows.groupby(midnights)}
        for day, part in self._days.items():
            if part[:, 3].sum(dtype=np.int64) * sample > MAX_TRIPS_PER_DAY:
                raise RidecastError(
                    f"{path}: {day} has over {MAX_TRIPS_PER_DAY:,} trips; take a smaller sample"
                )

    @property
    def days(self) -> list[date]:
        return list(self._days)

    def riders(self, day: date, rng: np.random.Generator) -> Riders:
        rows = self._days.get(day, np.zeros((0, 4))).astype(np.int64)
        start, origin, destination, _ = np.repeat(rows, rng.binomial(rows[:, 3], self._sample), axis=0).T
        second = start + rng.uniform(0, self._period_s, len(start))
        category = rng.choice(len(CATEGORIES), len(start), p=CATEGORY_SHARES)
        return Riders(second, origin, destination, category, single_use_cards(day, len(start)))


def _read(path: Path) -> pd.DataFrame:
    try:
        table = pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path, dtype=str)
    except (OSError, ValueError) as error:
        raise RidecastError(f"{path}: cannot read the counts: {error}") from error
    if missing := [column for column in COLUMNS if column not in table]:
        raise RidecastError(f"{path}: a table of counts needs the columns {', '.join(missing)}")
    if table.empty:
        raise RidecastError(f"{path}: the table of counts has no rows")
    return table.reset_index(drop=True)


def _local_times(column: pd.Series, calendar: Calendar) -> pd.Series:
    """What the city's clocks showed, or NaT. A time that states no offset is local already."""
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    times: list[Any] = [pd.to_datetime(str(value), errors="coerce", format="ISO8601") for value in distinct]
    local = [time.tz_convert(calendar.zone).tz_localize(None) if time.tzinfo else time for time in times]
    return pd.Series(pd.DatetimeIndex(local)[codes])


def _checked(path: Path, table: pd.DataFrame, column: str, values: pd.Series, expected: str) -> pd.Series:
    if len(bad := np.flatnonzero(values.isna())):
        found = str(table[column].iloc[bad[0]])[:40]
        raise RidecastError(f"{path}, row {bad[0] + 1}: {column} is {found!r}, which is not {expected}")
    return values
