"""A mapping in the making: which of a table's columns has been given which part."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from connectors.guessing.sample import Values
from connectors.input_settings import InputSettings
from connectors.rows.kinds import COLUMNS, Kind
from connectors.rows.layout import find_layout, missing_columns
from connectors.rows.names import LIKELY, SURE, likeness
from connectors.tables.block import name_key
from connectors.tables.masking import shown_name
from state.network import Network

# A column is the network's stops, routes or trips if it has this share of its values from them.
_NAMED_SHARE, _UNNAMED_SHARE = 0.5, 0.9
_FEWEST_TELLING_VALUES = 3


class Draft:
    def __init__(
        self, sample: list[Values], settings: InputSettings, network: Network, timezone: str
    ) -> None:
        self.settings, self.network, self.timezone = settings, network, timezone
        self.kind: Kind | None = None
        # Ridecast's name, and the table's. `given` needs no guess.
        self.given = {
            column: tuple(sample[part[0]] for part in place.parts)
            for column, place in find_layout([values.name for values in sample], settings).items()
        }
        self.guessed: dict[str, tuple[Values, ...]] = {}
        # The guesses that no name bears out.
        self.by_values: set[str] = set()
        # Other keys of `input`, such as `time_format`.
        self.options: dict[str, Any] = {}
        # Why no mapping can help, if so.
        self.obstacle = ""
        ignored = set(map(name_key, settings.ignore))
        # A name that cannot be shown may be a cell of data.
        self.sample = [v for v in sample if name_key(v.name) not in ignored and shown_name(v.name) == v.name]
        self.size = len(sample[0].cells) if sample else 0

    def __contains__(self, column: str) -> bool:
        return column in self.given or column in self.guessed or column in self.settings.defaults

    def __getitem__(self, column: str) -> tuple[Values, ...]:
        return self.guessed.get(column) or self.given.get(column, ())

    def texts(self, column: str) -> list[str]:
        parts = [values.texts for values in self[column]]
        return list(map("_".join, zip(*parts, strict=True))) if parts else [""] * self.size

    def free(self) -> list[Values]:
        used = {id(v) for parts in (*self.given.values(), *self.guessed.values()) for v in parts}
        return [values for values in self.sample if id(values) not in used]

    def free_ids(self) -> list[Values]:
        """Those that could be published: what may be a card is never among them."""
        return [
            values
            for values in self.free()
            if values.is_id and values.counts and not likeness(values.name, "token_id")
        ]

    def assign(self, column: str, *parts: Values, by_values: bool = False) -> None:
        self.guessed[column] = parts
        if by_values:
            self.by_values.add(column)

    def named(self, column: str, least: float = LIKELY) -> list[Values]:
        """The free columns whose name and sort of value fit, the likeliest first."""
        fits = _FITS.get(COLUMNS[column].type, _FITS["id"])
        found = [v for v in self.free() if likeness(v.name, column) >= least and fits(v)]
        if column != "token_id":
            found = [v for v in found if likeness(v.name, "token_id") < max(likeness(v.name, column), LIKELY)]
        return sorted(found, key=lambda values: (values.shape == "empty", -likeness(values.name, column)))

    def match_names(self, columns: Iterable[str], least: float = LIKELY) -> None:
        """A sure name is placed before any likely one can take its column."""
        columns = [c for c in columns if COLUMNS[c].type != "time"]
        for level in dict.fromkeys((SURE, least)):
            for column in columns:
                if column not in self and (found := self.named(column, level)):
                    known = self._known_ids(column)
                    self.assign(
                        column, next((v for v in found if v.share_in(known) >= _NAMED_SHARE), found[0])
                    )

    def match_network(self, columns: Iterable[str]) -> None:
        for column in columns:
            known = self._known_ids(column)
            found = [
                values
                for values in self.free_ids()
                if values.share_in(known) >= _UNNAMED_SHARE
                and (len(values.counts) >= _FEWEST_TELLING_VALUES or values.shape == "text")
            ]
            if column not in self and found:
                self.assign(column, max(found, key=lambda values: len(values.counts)), by_values=True)

    def _known_ids(self, column: str) -> Any:
        if column.endswith("stop_id"):
            return self.network.stops
        if column == "route_id":
            return self.network.route_names
        return self.network.timetable.trips if column == "trip_id_performed" else ()

    def missing(self) -> list[str]:
        present = [*self.given, *self.guessed, *self.settings.defaults]
        return missing_columns(self.kind, present, is_stated=True) if self.kind else []

    def entries(self) -> dict[str, Any]:
        """The keys to add under `input`."""
        order = self.kind.columns if self.kind else ()
        names = {
            column: tuple(v.name for v in self.guessed[column]) for column in order if column in self.guessed
        }
        columns = {column: parts[0] if len(parts) == 1 else parts for column, parts in names.items()}
        return ({"columns": columns} if columns else {}) | self.options

    def applied(self) -> InputSettings:
        entries = self.entries()
        for key, value in entries.items():
            if isinstance(value, dict | tuple):
                before = getattr(self.settings, key)
                entries[key] = before | value if isinstance(value, dict) else (*before, *value)
        return replace(self.settings, **entries)


_FITS: dict[str, Callable[[Values], bool]] = {
    "id": lambda values: values.is_id,
    "card": lambda values: values.is_id or values.shape == "moment",
    "date": lambda values: values.shape in ("date", "empty"),
    "whole": lambda values: values.shape in ("whole", "empty"),
    "count": lambda values: values.is_number,
    "amount": lambda values: values.is_number and values.range[0] >= 0,
    "gauge": lambda values: values.is_number,
    "degrees": lambda values: values.is_number and max(map(abs, values.range)) <= 180,
}
