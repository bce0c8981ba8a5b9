"""Settings that say how input is read."""

from dataclasses import dataclass, fields, replace
from fnmatch import fnmatch
from typing import Any, Literal

from state.setting import setting


@dataclass(frozen=True)
class TableSettings:
    kind: Literal["", "taps", "rides", "stop_visits", "positions", "pickups"] = setting(
        "", "What a table holds. Default: recognised from its columns."
    )
    columns: dict[str, str | tuple[str, ...]] = setting(
        {}, "Ridecast's column name, and yours. For a time, yours may be a pair: [date, time of day]."
    )
    values: dict[str, dict[str, str]] = setting({}, "For a column, your words and what each means.")
    defaults: dict[str, str] = setting({}, "For a column, the value to use where the input has none.")
    encoding: str = setting("", "The encoding of text that has no byte-order mark, such as cp1251.")
    delimiter: str = setting("", "The character between cells. Default: comma, semicolon, tab or bar.")
    date_order: Literal["", "day_first", "month_first"] = setting(
        "", "How to read 01/02/2024. Default: as the file's other dates show."
    )
    time_format: str = setting(
        "", "A strptime pattern, `spreadsheet` (day numbers) or `seconds` (into the service date)."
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

    def for_table(self, name: str) -> "InputSettings":
        """These settings, with those of every entry of `files` that matches the name."""
        changes: dict[str, Any] = {}
        for entry in self.files:
            if entry.matches(name):
                for key in (field.name for field in fields(TableSettings)):
                    value, before = getattr(entry, key), changes.get(key, getattr(self, key))
                    changes[key] = before | value if isinstance(value, dict) else value or before
        return replace(self, **changes)
