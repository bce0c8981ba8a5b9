"""What the terminal and the page say of the service, in the same words."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import pandas as pd

from ridecast.service.journeys import SUPPRESSED
from ridecast.service.tables import Standards, Tables

# A segment run fewer times than this is among the slowest by chance.
_FEWEST_TRIPS = 5


class Section(NamedTuple):
    title: str
    note: str
    rows: list[list[str]]
    text_columns: int


def _share(value: float) -> str:
    return f"{value:.1%}"


def _minutes(seconds: float) -> str:
    return f"{seconds / 60:.1f}"


def _whole(value: float) -> str:
    return f"{round(value):,}"


# Each column's heading, and how its values are written. Text has no writer.
_COLUMNS: dict[str, tuple[str, Callable[[Any], str] | None]] = {
    "route_id": ("route", None),
    "direction_id": ("direction", None),
    "service_date": ("day", None),
    "trip_id": ("trip", None),
    "stop": ("stop", None),
    "from_stop": ("from", None),
    "board_stop": ("from", None),
    "alight_stop": ("to", None),
    "due_at": ("due", lambda at: at.strftime("%H:%M")),
    "trips": ("trips", _whole),
    "trips_not_seen": ("not seen", _whole),
    "early": ("early", _share),
    "on_time": ("on time", _share),
    "late": ("late", _share),
    "mean_headway_s": ("headway, min", _minutes),
    "headway_variation": ("variation", "{:.2f}".format),
    "excess_wait_s": ("excess wait, min", _minutes),
    "bunched": ("bunched", _share),
    "gaps": ("gaps", _share),
    "onsets": ("became bunched", _whole),
    "worst_hour": ("most often at", "{:02.0f}:00".format),
    "hour": ("hour", "{:02.0f}:00".format),
    "median_s": ("median, s", _whole),
    "slowest_tenth_s": ("slowest tenth, s", _whole),
    "scheduled_s": ("timetable, s", _whole),
    "mean_load": ("mean load", _whole),
    "fullest_tenth_load": ("fullest tenth", _whole),
    "highest_load": ("highest load", _whole),
    "riders": ("riders", _whole),
    "inferred_riders": ("inferred", _whole),
}
_OVERVIEW = (
    "trips trips_not_seen early on_time late mean_headway_s headway_variation excess_wait_s bunched gaps"
)


def headlines(tables: Tables, standards: Standards) -> list[str]:
    if tables["overall"].empty:
        return ["There are no stop visits, so there is nothing to say of punctuality or headways."]
    whole, days, routes = tables["overall"].iloc[0], tables["days"].service_date, tables["routes"]
    span = f"on {days.min()}" if len(days) == 1 else f"from {days.min()} to {days.max()}"
    lines = [
        f"{_whole(whole.trips)} trips were seen on {len(routes)} route{'s' * (len(routes) != 1)} {span}."
    ]
    if pd.notna(whole.trips_not_seen):
        unseen = {0: "Every timetabled trip was seen.", 1: "One timetabled trip was not seen."}
        many = f"{_whole(whole.trips_not_seen)} timetabled trips were not seen."
        lines[0] += " " + unseen.get(whole.trips_not_seen, many)
    if pd.notna(whole.on_time):
        window = f"{standards.early_s / 60:g} min early to {standards.late_s / 60:g} min late"
        shares = f"{_share(whole.early)} were early and {_share(whole.late)} late"
        lines.append(f"{_share(whole.on_time)} of timed visits were on time ({window}); {shares}.")
    else:
        lines.append("No visit has a timetabled time, so punctuality is unknown.")
    if pd.notna(whole.mean_wait_s):
        promise = "the timetable" if pd.notna(whole.on_time) else "even spacing"
        excess = f"{_minutes(abs(whole.excess_wait_s))} min {'more' if whole.excess_wait_s >= 0 else 'less'}"
        lines.append(
            f"A rider who came at random waited {_minutes(whole.mean_wait_s)} min, {excess} than {promise} "
            f"would give. Buses were bunched at {_share(whole.bunched)} of visits."
        )
    return lines


def sections(tables: Tables, standards: Standards, most: int) -> Iterator[Section]:
    """The lists of worst cases are cut to `most` rows. A section with no data is left out."""
    segments = tables["segments_by_hour"].query(f"trips >= {_FEWEST_TRIPS}")
    if segments.over_schedule_s.notna().any():
        slow_title, slow = "Segments furthest over their timetabled time", segments.over_schedule_s
    else:
        slow_title, slow = "Least reliable segments", segments.slowest_tenth_s - segments.median_s
    loads = (
        tables["loads"].dropna(subset="mean_load").sort_values("mean_load", ascending=False, kind="stable")
    )
    pairs = tables["origin_destination"]
    pairs = pairs[pairs.board_stop_id != SUPPRESSED].sort_values("riders", ascending=False, kind="stable")
    missing = tables["trips_not_seen"]
    line = "route_id direction_id"
    for title, note, table, columns in (
        ("Routes", "", tables["routes"], f"route_id {_OVERVIEW}"),
        ("Days", "", tables["days"] if len(tables["days"]) > 1 else None, f"service_date {_OVERVIEW}"),
        (
            slow_title,
            "From arrival to arrival, so it includes the time spent at the earlier stop.",
            segments.loc[slow.dropna().nlargest(most).index],
            f"{line} from_stop stop hour trips median_s slowest_tenth_s scheduled_s",
        ),
        (
            "Where bunching starts",
            "Buses that were bunched here, and not at their stop before.",
            tables["bunching_hot_spots"].head(most),
            f"{line} stop onsets bunched worst_hour",
        ),
        (
            "Each line's fullest stop",
            "Riders aboard on leaving.",
            loads.drop_duplicates(line.split()).head(most),
            f"{line} stop mean_load fullest_tenth_load highest_load",
        ),
        (
            "Trips not seen",
            f"The first {min(most, len(missing))} of {len(missing):,}. A bus may have run without reporting.",
            missing.head(most),
            f"service_date {line} trip_id stop due_at",
        ),
        (
            "Busiest journeys",
            f"Pairs of stops with under {standards.fewest_rides} rides are suppressed.",
            pairs.head(most),
            "route_id board_stop alight_stop riders" + " inferred_riders" * bool(pairs.inferred_riders.any()),
        ),
    ):
        if table is not None and len(table):
            yield _section(title, note, table, columns.split())


def stop_labels(table: pd.DataFrame, column: str) -> "pd.Series[str]":
    names = table[f"{column}_name"]
    return names.where(names != "", table[f"{column}_id"])


def _section(title: str, note: str, table: pd.DataFrame, names: list[str]) -> Section:
    columns, text_columns = [], 0
    for name in names:
        heading, write = _COLUMNS[name]
        values = table[name] if name in table else stop_labels(table, name)
        if values.notna().any() and (write or (values != "").any()):
            heading = "to" if name == "stop" and "from_stop" in names else heading
            columns.append([heading, *("-" if pd.isna(value) else (write or str)(value) for value in values)])
            text_columns += write is None
    return Section(title, note, [list(row) for row in zip(*columns, strict=True)], text_columns)
