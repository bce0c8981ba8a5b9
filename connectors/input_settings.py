"""Settings that say how input is read."""

from dataclasses import dataclass, fields, replace
from fnmatch import fnmatch
from pathlib import Path
from typing import Any, Literal

from state.setting import setting


@dataclass(frozen=True)
class TableSettings:
    kind: Literal["", "taps", "rides", "stop_visits", "positions", "pickups"] = setting(
        "", "What a table holds. Default: recognised from its columns."
    )
    columns: dict[str, str | tuple[str, ...]] = setting(
        {}, "Ridecast's column name, and yours. Yours may be a list, such as [date, time of day]."
    )
    values: dict[str, dict[str, str]] = setting({}, "For a column, your words and what each means.")
    defaults: dict[str, str] = setting({}, "For a column, the value to use where the input has none.")
    ignore: tuple[str, ...] = setting((), "Your columns that are left unread on purpose.")
    wide: Literal["", "zones", "times"] = setting(
        "", "For counts with one column for each zone or station, or for each hour or date."
    )
    count_period_s: int = setting(
        0,
        "The period of each count, if longer than an hour. Default: as the file's times show.",
        low=0,
        high=86_400,
    )
    transaction_ids: Literal["", "replace"] = setting(
        "", "`replace` replaces every transaction id. Default: those that are seen to hold the card id."
    )
    encoding: str = setting("", "The encoding of text that has no byte-order mark, such as cp1251.")
    delimiter: str = setting("", "The character between cells. Default: comma, semicolon, tab or bar.")
    date_order: Literal["", "day_first", "month_first"] = setting(
        "", "How to read 01/02/2024. Default: as the file's other dates show."
    )
    time_format: str = setting(
        "", "A strptime pattern, `spreadsheet` (day numbers) or `seconds` (into the service date)."
    )
    dummy_date: str = setting(
        "", "The date, such as 1900-01-01, that stands for the service date. Default: as the file shows."
    )
    decimal_mark: Literal["", ".", ","] = setting(
        "", "Settles whether a count of 1.234 is a fraction. Default: as the file's other counts show."
    )
    local_timezone: str = setting("", "The zone of times that state none, where it is not the city's.")
    repeated_hour: Literal["", "earlier", "later"] = setting(
        "", "Which to take when a local time occurs twice. Default: as the order of the rows shows."
    )


@dataclass(frozen=True)
class FileSettings(TableSettings):
    match: str = setting("*", "A pattern for file names, such as `gates_*.csv`, or a kind of Kafka message.")

    def matches(self, name: str) -> bool:
        name, pattern = name.casefold(), self.match.casefold()
        return fnmatch(name, pattern) or fnmatch(name, f"*/{pattern}")


@dataclass(frozen=True)
class InputSettings(TableSettings):
    files: tuple[FileSettings, ...] = setting((), "Settings for some files only. They add to those above.")
    max_rejected_share: float = setting(
        0.5, "A file with a greater share of unusable rows fails the run.", low=0, high=1
    )
    max_riders: int = setting(900, "A door count or load above this is treated as unknown.", low=1)
    max_clock_lead_s: float = setting(
        3000.0, "A device this far ahead of the rows around it, in an ordered file, is rejected.", low=60
    )
    reject_stray_dates: bool = setting(True, "Reject the odd row dated far from the rest of its file.")
    h3_resolution: int = setting(
        8, "Pick-ups with coordinates go into H3 cells of this resolution; 8 is 0.7 km².", low=0, high=15
    )
    zones: Path | None = setting(None, "A GeoJSON file whose polygons are the zones, in place of H3 cells.")
    zone_property: str = setting("", "The property that names each of them. Default: an id or a name.")

    def for_table(self, name: str) -> "InputSettings":
        """These settings, with those of every entry of `files` that matches the name."""
        changes: dict[str, Any] = {}
        for entry in self.files:
            if entry.matches(name):
                for key in (field.name for field in fields(TableSettings)):
                    value, before = getattr(entry, key), changes.get(key, getattr(self, key))
                    changes[key] = before | value if isinstance(value, dict) else value or before
        return replace(self, **changes)
