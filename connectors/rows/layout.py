"""Which of the input's columns is which of ours, and so what kind of table it is."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from connectors.input_settings import TableSettings
from connectors.rows.guesses import PLACEHOLDER, Guesses, entries, guess_columns, our_column, stub
from connectors.rows.kinds import ALIASES, COLUMNS, INPUT_KINDS, PICKUPS, POSITIONS, TAPS, Kind
from connectors.tables.block import name_key
from connectors.tables.masking import looks_like_moment, shown_name
from state.errors import RidecastError

_NAMES_SHOWN = 25


class Place(NamedTuple):
    """Where a column is. JSON objects may spell one key in several ways, hence several indexes."""

    indexes: tuple[int, ...]
    date_indexes: tuple[int, ...] = ()  # of the date, where the time of day has a column to itself


Layout = dict[str, Place]


class UnknownTableError(RidecastError):
    """`stub` is a configuration that may make the table known."""

    def __init__(self, message: str, stub: str = "") -> None:
        super().__init__(message)
        self.stub = stub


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


def unused_names(names: Sequence[str], settings: TableSettings) -> list[str]:
    places = find_layout(names, settings).values()
    used = {index for place in places for index in place.indexes + place.date_indexes}
    return [name for index, name in enumerate(names) if name and index not in used]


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


def unrecognised(table: str, names: Sequence[str], settings: TableSettings) -> UnknownTableError:
    """Why a table is of no known kind, and what to do."""
    if not any(names):
        return UnknownTableError(f"{table}: is empty.")
    if not all(name.isprintable() and "\ufffd" not in name for name in names):
        return UnknownTableError(
            f"{table}: is not a table of readable text. If it is in a legacy code page, set input.encoding."
        )
    layout = find_layout(names, settings)
    present = [*layout, *settings.defaults]
    kind, guesses = _likeliest_kind(names, layout, settings)
    missing = missing_columns(kind, present)
    if any(looks_like_moment(name) or name.replace(".", "", 1).isdigit() for name in names):
        # The first row is data, so it may hold a card id.
        return UnknownTableError(
            f"{table}: has no header row with known column names. "
            f"A table of {kind.name} needs {', '.join(missing)}."
        )
    unguessed = {c.split()[0]: (PLACEHOLDER,) for c in missing_columns(kind, [*present, *guesses])}
    listed = ", ".join(shown_name(name) for name in names[:_NAMES_SHOWN] if name)
    wanted = missing[0].split()[0]
    if len(unguessed) >= len(kind.required) + bool(kind.marks) and not settings.columns:
        problem = "has none of the columns that mark taps, rides, stop visits, positions or pick-ups"
    else:
        problem = f"is no known kind of table. As {kind.name}, it lacks {', '.join(missing)}"
    guesses = unguessed | guesses
    if mapped := _theirs(settings, wanted):
        remedy = f"input.columns.{wanted} names {' and '.join(map(repr, mapped))}, which is not there."
    else:
        examples = ", ".join(f"`{entry}`" for entry in entries(guesses))
        remedy = f"Name yours under input.columns in the configuration, such as {examples}."
    return UnknownTableError(f"{table}: {problem}. It has {listed}. {remedy}", stub(guesses))


def refuse_unread_actions(table: str, names: Sequence[str], settings: TableSettings) -> None:
    """Taps with no fare_action are all entries, which must not happen to tap-offs under another name."""
    present = [*find_layout(names, settings), *settings.defaults]
    guesses = guess_columns(TAPS, unused_names(names, settings), present)
    if "fare_action" in guesses:
        raise UnknownTableError(
            f"{table}: is no known kind of table. As taps, it lacks fare_action. Name yours under "
            f"input.columns, such as `fare_action: {guesses['fare_action'][0]}`, or, if every tap is a "
            "tap-on, set input.defaults.fare_action to Enter.",
            stub(guesses),
        )


def _likeliest_kind(names: Sequence[str], layout: Layout, settings: TableSettings) -> tuple[Kind, Guesses]:
    """The kind that the table comes closest to once its own names are guessed at."""
    nearest, present = nearest_kind(layout, settings)[0], [*layout, *settings.defaults]
    kinds = [nearest] if settings.kind else [nearest, *INPUT_KINDS.values()]
    unused = unused_names(names, settings)

    def fit(pair: tuple[Kind, Guesses]) -> tuple[int, int]:
        kind, found = pair[0], {*present, *pair[1]}
        lacking = len(missing_columns(kind, found))
        return len(kind.required) + bool(kind.marks) - 2 * lacking, len(found.intersection(kind.columns))

    return max(((kind, guess_columns(kind, unused, present)) for kind in kinds), key=fit)
