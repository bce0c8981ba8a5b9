"""Finds the times of a table, in one column or spread over several."""

from collections.abc import Collection
from typing import NamedTuple

from connectors.guessing.draft import Draft
from connectors.guessing.sample import Values
from connectors.rows.cells import CellError
from connectors.rows.dates import split_date
from connectors.rows.names import likeness
from connectors.rows.parts import joined_date
from connectors.tables.block import name_key
from state.calendar import DAY_S, HOUR_S

_DATE_WORDS = {"date", "datum", "fecha", "data", "day", "dia", "jour", "tag"}
_TIME_WORDS = {
    *("time", "timestamp", "datetime", "zeit", "hora", "heure", "arrival", "departure", "arr", "dep"),
    *("actual", "scheduled", "secs", "seconds", "ts"),
}
_NOT_TIME_WORDS = {
    "dwell",
    "delay",
    "travel",
    "run",
    "running",
    "headway",
    "duration",
    "point",
    "zone",
    "load",
}
_PARTS = (
    {"year", "yyyy", "yy", "y", "jahr", "ano", "annee"},
    {"month", "mm", "mon", "m", "monat", "mes", "mois"},
    {"day", "dd", "d", "tag", "dia", "jour"},
)
_HOURS = {"hour", "hh", "h", "hr", "hourofday", "stunde", "hora", "heure"}
_MINUTES, _SECONDS = {"minute", "mi", "min", "minuto"}, {"second", "ss", "sec"}
# Times that are about the record or the whole trip, and not the event.
_ASIDE = {
    "created",
    "updated",
    "modified",
    "upload",
    "uploaded",
    "received",
    "import",
    "processed",
    "end",
    "dropoff",
}


class Moment(NamedTuple):
    """`date` is empty for a full time, and `clock` for a date alone."""

    date: tuple[Values, ...]
    clock: tuple[Values, ...]
    seconds: list[float | None]
    time_format: str = ""

    def has(self, words: Collection[str]) -> bool:
        return any(not values.words.isdisjoint(words) for values in self.clock)

    @property
    def is_rounded(self) -> bool:
        known = [at for at in self.seconds if at is not None]
        return sum(at % 60 == 0 for at in known) >= 0.95 * len(known) > 0

    def assign(self, draft: Draft, column: str, by_values: bool = False) -> None:
        counts_from_service_date = self.date and self.date == draft["service_date"] and len(self.clock) == 1
        is_hour = self.clock and name_key(self.clock[0].name) in _HOURS and self.clock[0].is_number
        date = () if counts_from_service_date and not is_hour else self.date
        draft.assign(column, *date, *self.clock, by_values=by_values)
        if self.time_format and not draft.settings.time_format:
            draft.options["time_format"] = self.time_format


def _part(free: list[Values], names: set[str]) -> tuple[Values, ...]:
    return tuple(values for values in free if name_key(values.name) in names and values.shape == "whole")[:1]


def find_date(draft: Draft) -> tuple[Values, ...]:
    free = draft.free()
    dates = [v for v in free if v.shape == "date" or (v.shape == "empty" and v.words & _DATE_WORDS)]
    if "service_date" in draft.given or dates:
        dates.sort(key=lambda values: (-likeness(values.name, "service_date"), bool(values.words & _ASIDE)))
        return draft["service_date"] or (dates[0],)
    parts = tuple(values for names in _PARTS for values in _part(free, names))
    return parts if len(parts) == 3 else ()


def _day_starts(date: tuple[Values, ...], size: int) -> list[float | None]:
    if len(date) < 3:
        return date[0].times if date else [0.0] * size

    def start(*cells: object) -> float | None:
        try:
            found = split_date(joined_date(*cells), "")
        except CellError:
            return None
        return found and found[0].toordinal() * float(DAY_S)

    return list(map(start, *(values.cells for values in date)))


def is_numeric_clock(values: Values) -> bool:
    return values.shape == "whole" and values.range[0] >= 0 and 100 < values.range[1] < 240_000


def numeric_clock(values: Values) -> tuple[list[float | None], str]:
    """Seconds into the day, and the `time_format` that says how the numbers spell them."""
    known = [int(value) for value in values.numbers if value is not None]
    for pattern, digits in (("%H%M", 4), ("%H%M%S", 6)):
        pairs = [[number // 100**place % 100 for place in range(digits // 2)] for number in known]
        if 3 * 10 ** (digits - 2) <= max(known) < 24 * 10 ** (digits - 2) and all(
            max(pair[:-1]) < 60 for pair in pairs
        ):
            scale = 10 ** (6 - digits)
            spelled = [None if value is None else int(value) * scale for value in values.numbers]
            return [n and n // 10_000 * HOUR_S + n // 100 % 100 * 60 + n % 100 for n in spelled], pattern
    return values.numbers, "seconds"


def find_moments(draft: Draft) -> list[Moment]:
    """Those most likely to be the time of the event come first."""
    date, free = find_date(draft), draft.free()
    days = _day_starts(date, draft.size)

    def dated(clock: tuple[Values, ...], seconds: list[float | None], time_format: str = "") -> Moment:
        sums = [None if a is None or b is None else a + b for a, b in zip(days, seconds, strict=True)]
        return Moment(date, clock, sums, time_format)

    found = []
    for values in free:
        is_named = bool(values.words & _TIME_WORDS) and not values.words & _NOT_TIME_WORDS
        if values.shape == "moment" and not likeness(values.name, "token_id"):
            found.append(Moment((), (values,), values.times))
        elif values.shape == "empty" and is_named and not draft.size:
            found.append(Moment(date if values.words & {"time", "zeit"} else (), (values,), []))
        elif date and values.shape == "clock" and not values.words & _NOT_TIME_WORDS:
            found.append(dated((values,), values.times))
        elif date and is_named and is_numeric_clock(values):
            found.append(dated((values,), *numeric_clock(values)))
    if not found and date and (hour := _part(free, _HOURS)):
        minute = _part([values for values in free if values not in date], {*_MINUTES, "mm"})
        clock = (*hour, *minute, *(_part(free, _SECONDS) if minute else ()))
        rows = zip(*(values.numbers for values in clock), strict=True)
        found.append(dated(clock, [sum((n or 0) * 60 ** (2 - i) for i, n in enumerate(row)) for row in rows]))
    return sorted(
        found,
        key=lambda m: (m.has(_ASIDE), -likeness(m.clock[0].name, "event_timestamp"), m.is_rounded),
    )


def given_moment(draft: Draft, *columns: str) -> list[float | None]:
    """The times of the first of these that needs no guess."""
    parts = next((draft.given[column] for column in columns if column in draft.given), ())
    if not parts:
        return []
    if parts[-1].shape == "moment":
        return parts[-1].times
    days = _day_starts(parts[:-1][:3] or draft["service_date"], draft.size)
    return [None if at is None else (day or 0) + at for day, at in zip(days, parts[-1].times, strict=True)]
