"""The service report as one HTML file with nothing outside it."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from ridecast.observations import LINE
from ridecast.report import charts
from ridecast.report.charts import Series
from ridecast.report.page import write_template
from ridecast.service.sections import headlines, sections, stop_labels
from ridecast.service.tables import Standards, Tables

_MOST_ROWS = 25
# Each has up to three charts. `--route` reaches the others.
_MOST_LINES = 16

# A few night buses would give the charts their wildest points.
_THIN_SHARE = 0.05

Chart = tuple[str, str]


def write_page(path: Path, tables: Tables, standards: Standards, source: str, notes: list[str]) -> None:
    trips = tables["segments"].groupby(LINE).trips.max()
    busiest = sorted(trips.nlargest(_MOST_LINES).index)
    write_template(
        path,
        "service.html",
        source=source,
        notes=notes,
        headlines=headlines(tables, standards),
        charts=list(_by_hour(tables["hours"])),
        sections=list(sections(tables, standards, _MOST_ROWS)),
        lines=[(route, direction, list(_of_line(tables, route, direction))) for route, direction in busiest],
        lines_left_out=len(trips) - len(busiest),
    )


def _values(column: "pd.Series[float]", factor: float = 1) -> list[float | None]:
    return [None if pd.isna(value) else value * factor for value in column]


def _by_hour(hours: pd.DataFrame) -> Iterator[Chart]:
    hours = hours[hours.visits >= hours.visits.max() * _THIN_SHARE]
    if len(hours) < 2:
        return
    hours = hours.set_index("hour").reindex(range(hours.hour.min(), hours.hour.max() + 1))
    labels = [f"{hour:02}:00" for hour in hours.index]
    for title, unit, factor, columns in (
        ("Punctuality", "% of timed visits", 100, {"on time": "on_time", "late": "late", "early": "early"}),
        ("Waiting", "minutes", 1 / 60, {"mean wait": "mean_wait_s", "excess wait": "excess_wait_s"}),
        ("Regularity", "% of headways", 100, {"bunched": "bunched", "gaps": "gaps"}),
    ):
        series = _series(hours, columns, factor)
        if series:
            yield f"{title} by hour", charts.line_chart(labels, series, unit)


def _of_line(tables: Tables, route_id: str, direction_id: str) -> Iterator[Chart]:
    def rows(name: str) -> pd.DataFrame:
        return tables[name][(tables[name].route_id == route_id) & (tables[name].direction_id == direction_id)]

    def main_path(table: pd.DataFrame, count: str) -> pd.DataFrame:
        """Skipped stops and rare branches would make the lines jump."""
        return table.loc[table[count].ge(table[count].max() / 3)]

    for title, unit, table, columns in (
        (
            "Running time to each stop",
            "seconds",
            main_path(rows("segments"), "trips"),
            {"median": "median_s", "slowest tenth": "slowest_tenth_s", "timetable": "scheduled_s"},
        ),
        (
            "Load on leaving each stop",
            "riders",
            main_path(rows("loads"), "visits"),
            {"mean": "mean_load", "fullest tenth": "fullest_tenth_load"},
        ),
    ):
        if series := _series(table, columns):
            yield title, charts.line_chart(list(stop_labels(table, "stop")), series, unit)
    hours = rows("regularity").merge(rows("punctuality"), "outer").sort_values("hour")
    if len(hours) > 1 and (series := _series(hours, {"on time": "on_time", "bunched": "bunched"}, 100)):
        yield "By hour", charts.line_chart([f"{hour:02}:00" for hour in hours.hour], series, "% of visits")


def _series(table: pd.DataFrame, columns: dict[str, str], factor: float = 1) -> list[Series]:
    colours = (charts.SERVED, charts.OTHER_RUN, charts.BASELINE)
    return [
        Series(label, colour, _values(table[column], factor))
        for (label, column), colour in zip(columns.items(), colours, strict=False)
        if table[column].notna().any()
    ]
