"""Which of the input's columns is which of ours, and so what kind of table it is."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from connectors.input_settings import TableSettings
from connectors.rows.kinds import ALIASES, COLUMNS, INPUT_KINDS, PICKUPS, POSITIONS, TAPS, Kind
from connectors.rows.names import is_card_name, lookalikes, our_column
from connectors.rows.parts import PART_COUNTS
from connectors.tables.block import name_key
from state.calendar import DAY_S, HOUR_S
from state.errors import RidecastError


class Place(NamedTuple):
    """Where a column is. JSON objects may spell one key in several ways, hence several indexes."""

    indexes: tuple[int, ...]
    # The columns before it, where one value is spread over several, as a date and a time of day are.
    leading: tuple[tuple[int, ...], ...] = ()

    @property
    def parts(self) -> tuple[tuple[int, ...], ...]:
        return (*self.leading, self.indexes)

    @property
    def all_indexes(self) -> tuple[int, ...]:
        return tuple(index for part in self.parts for index in part)


Layout = dict[str, Place]


def mapped_names(given: str | Sequence[str]) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(given)


def _theirs(settings: TableSettings, column: str) -> tuple[str, ...]:
    return mapped_names(settings.columns.get(column, ()))


def check_mappings(settings: TableSettings) -> None:
    for key in ("columns", "values", "defaults"):
        for column in getattr(settings, key):
            if column not in COLUMNS:
                close = our_column(column)
                hint = f"Did you mean {close}? " if close else ""
                hint += "Ridecast's name goes first, then yours."
                raise RidecastError(f"input.{key}: Ridecast has no column {column!r}. {hint}")
    for column in settings.columns:
        counts, remedy = PART_COUNTS.get(COLUMNS[column].type, ((1,), "give one name"))
        if len(_theirs(settings, column)) not in counts:
            raise RidecastError(f"input.columns.{column}: {remedy}.")
    if settings.count_period_s and (DAY_S % settings.count_period_s or settings.count_period_s % HOUR_S):
        raise RidecastError("input.count_period_s: must be a whole number of hours that divides a day.")
    for column, names in settings.columns.items():
        card = set(map(name_key, _theirs(settings, "token_id") or ("token_id",)))
        if column != "token_id" and card.intersection(map(name_key, _theirs(settings, column))):
            raise RidecastError(f"input.columns.{column}: {names!r} holds card ids, which must stay private.")


def known_keys(settings: TableSettings) -> frozenset[str]:
    theirs = (name for column in COLUMNS for name in (*_theirs(settings, column), *ALIASES.get(column, ())))
    return frozenset(map(name_key, (*COLUMNS, *theirs)))


def find_layout(names: Sequence[str], settings: TableSettings) -> Layout:
    """A mapping counts where the input has its columns, so one configuration can serve several files."""
    indexes: dict[str, tuple[int, ...]] = {}
    for index, key in enumerate(map(name_key, names)):
        indexes[key] = (*indexes.get(key, ()), index)
    layout: Layout = {}
    taken = set(map(name_key, settings.ignore))
    for column in settings.columns:
        keys = [name_key(name) for name in _theirs(settings, column)]
        if all(key in indexes for key in keys):
            layout[column] = Place(indexes[keys[-1]], tuple(indexes[key] for key in keys[:-1]))
            if len(keys) == 1 or COLUMNS[column].type == "time":
                taken.add(keys[-1])
    for column, key in _OWN_KEYS:
        if column not in layout and key in indexes and key not in taken:
            layout[column] = Place(indexes[key])
    return layout


_OWN_KEYS = [(column, name_key(name)) for column in COLUMNS for name in (column, *ALIASES.get(column, ()))]


def unused_names(names: Sequence[str], settings: TableSettings) -> list[str]:
    places = find_layout(names, settings).values()
    used = {index for place in places for index in place.all_indexes}
    return [name for index, name in enumerate(names) if name and index not in used]


def card_indexes(names: Sequence[str], layout: Layout) -> list[int]:
    """The card's column, and any unread one that is named like a card."""
    used = {index for place in layout.values() for index in place.all_indexes}
    unread = [index for index, name in enumerate(names) if index not in used and is_card_name(name)]
    return [*(layout["token_id"].indexes if "token_id" in layout else ()), *unread]


def missing_columns(kind: Kind, present: Iterable[str], is_stated: bool = False) -> list[str]:
    present = set(present)
    choices = kind.required if is_stated or not kind.marks else (*kind.required, kind.marks)
    return [" or ".join(choice) for choice in choices if present.isdisjoint(choice)]


def nearest_kind(
    layout: Layout, settings: TableSettings, kinds: Iterable[Kind] = ()
) -> tuple[Kind, list[str]]:
    """The kind that the columns fit, or come closest to, and the columns that it lacks."""
    stated = [INPUT_KINDS[settings.kind]] if settings.kind else list(INPUT_KINDS.values())
    if (
        not settings.kind
        and "stop_id" in layout
        and not layout.keys().isdisjoint(("token_id", "fare_action"))
    ):
        stated = [kind for kind in stated if kind is not PICKUPS]  # its zone is a fare zone
    if not settings.kind and not layout.keys().isdisjoint((*TAPS.marks, "zone_id", "pickups")):
        stated = [kind for kind in stated if kind is not POSITIONS]  # they say where a rider was
    present, is_stated = [*layout, *settings.defaults], bool(settings.kind or kinds)
    lacks = [(kind, missing_columns(kind, present, is_stated)) for kind in kinds or stated]
    return min(
        lacks,
        key=lambda pair: (bool(pair[1]), 2 * len(pair[1]) - len(pair[0].required) - bool(pair[0].marks)),
    )


def unread_columns(kind: Kind, names: Sequence[str], settings: TableSettings) -> dict[str, str]:
    """Our name and the input's, for each unread column that looks like one of ours."""
    ignored = set(map(name_key, settings.ignore))
    unused = [name for name in unused_names(names, settings) if name_key(name) not in ignored]
    return lookalikes(kind, unused, [*find_layout(names, settings), *settings.defaults])
