"""Which of the input's columns is which of ours, and so what kind of table it is."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import NamedTuple

from connectors.input_settings import TableSettings
from connectors.rows.kinds import ALIASES, COLUMNS, INPUT_KINDS, PICKUPS, Kind
from connectors.tables.block import name_key
from connectors.tables.masking import looks_like_moment, shown_name
from state.errors import RidecastError

_NAMES_SHOWN = 25


class Place(NamedTuple):
    """Where a column is. JSON objects may spell one key in several ways, hence several indexes."""

    indexes: tuple[int, ...]
    date_indexes: tuple[int, ...] = ()  # of the date, where the time of day has a column to itself


Layout = dict[str, Place]


def _theirs(settings: TableSettings, column: str) -> tuple[str, ...]:
    names = settings.columns.get(column, ())
    return (names,) if isinstance(names, str) else tuple(names)


def check_mappings(settings: TableSettings) -> None:
    for key in ("columns", "values", "defaults"):
        for column in getattr(settings, key):
            if column not in COLUMNS:
                close = get_close_matches(column, COLUMNS, 1)
                hint = f"Did you mean {close[0]}?" if close else "Ridecast's name goes first, then yours."
                raise RidecastError(f"input.{key}: Ridecast has no column {column!r}. {hint}")
    for column in settings.columns:
        if not 1 <= len(_theirs(settings, column)) <= (2 if COLUMNS[column].type == "time" else 1):
            raise RidecastError(f"input.columns.{column}: give one name or, for a time, [date, time of day].")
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
    taken: set[str] = set()
    for column in settings.columns:
        keys = [name_key(name) for name in _theirs(settings, column)]
        if all(key in indexes for key in keys):
            layout[column] = Place(*(indexes[key] for key in reversed(keys)))
            taken.add(keys[-1])
    for column, key in _OWN_KEYS:
        if column not in layout and key in indexes and key not in taken:
            layout[column] = Place(indexes[key])
    return layout


_OWN_KEYS = [(column, name_key(name)) for column in COLUMNS for name in (column, *ALIASES.get(column, ()))]


def missing_columns(kind: Kind, present: Iterable[str]) -> list[str]:
    present = set(present)
    return [" or ".join(choice) for choice in kind.required if present.isdisjoint(choice)]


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
    lacks = [(kind, missing_columns(kind, [*layout, *settings.defaults])) for kind in kinds or stated]
    return min(lacks, key=lambda pair: (bool(pair[1]), 2 * len(pair[1]) - len(pair[0].required)))


def unrecognised(names: Sequence[str], kind: Kind, missing: list[str], settings: TableSettings) -> str:
    """Why a table is of no known kind, and what to do."""
    if not any(names):
        return "is empty."
    if not all(name.isprintable() and "\ufffd" not in name for name in names):
        return "is not a table of readable text. If it is in a legacy code page, set input.encoding."
    if any(looks_like_moment(name) or name.replace(".", "", 1).isdigit() for name in names):
        # The first row is data, so it may hold a card id.
        return (
            f"has no header row with known column names. A table of {kind.name} needs {', '.join(missing)}."
        )
    listed = ", ".join(shown_name(name) for name in names[:_NAMES_SHOWN] if name)
    if len(missing) == len(kind.required) and not settings.columns:
        return (
            f"has none of the columns that mark taps, rides, stop visits or pick-ups. It has {listed}. "
            "Map them under input.columns in the configuration."
        )
    wanted = missing[0].split()[0]
    if mapped := _theirs(settings, wanted):
        remedy = f"input.columns.{wanted} names {' and '.join(map(repr, mapped))}, which is not there."
    else:
        close = get_close_matches(wanted, [name for name in names if name not in COLUMNS], 1, 0.5)
        example = shown_name(close[0]) if close else "YOUR_COLUMN"
        remedy = f"Name yours under input.columns in the configuration, such as `{wanted}: {example}`."
    return (
        f"is no known kind of table. As {kind.name}, it lacks {', '.join(missing)}. It has {listed}. {remedy}"
    )
