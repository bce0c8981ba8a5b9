"""A faulty row as a rejection that cannot give away a card id."""

from connectors.rows.cells import CellError, SetAside, is_missing
from connectors.rows.columns import Columns
from connectors.rows.kinds import COLUMNS, Kind
from connectors.tables.limits import MAX_ID_CHARS
from connectors.tables.masking import HIDDEN, shown
from state.events import Rejection

SET_ASIDE = "set aside: "
# A shorter card id turns up inside other values by chance.
_SHORTEST_TELLING_ID = 4


def _text(cell: object) -> str:
    if isinstance(cell, list | dict):
        return HIDDEN
    return str(cell).strip()[:MAX_ID_CHARS].encode(errors="replace").decode()


def _fits(columns: Columns, name: str, cell: object) -> bool:
    if COLUMNS[name].type not in ("time", "date", "word", "whole") or is_missing(cell):
        return False
    try:
        columns.converters[name](cell)
    except (CellError, TypeError):
        return False
    return True


def reject(kind: Kind, columns: Columns, index: int) -> Rejection:
    """Shows known columns only, since any other may be a card number under another name.

    Where cells may have slipped into each other's columns, ids and faulty cells are hidden too.
    """
    faults, layout = columns.faults[index], columns.layout
    name, error = next((f for f in faults.items() if isinstance(f[1], SetAside)), next(iter(faults.items())))
    cells = {c: columns.raw(layout[c].indexes)[index] for c in (*kind.columns, "token_id") if c in layout}
    card = cells.get("token_id")
    card_text = "" if is_missing(card) else _text(card)
    causes = {str(fault) for fault in faults.values() if not isinstance(fault, SetAside)}
    has_slipped = "token_id" in layout and (
        len(causes) > 1 or any(_fits(columns, faulty, card) for faulty in faults)
    )
    row: dict[str, object] = {}
    for column, cell in cells.items():
        text = "" if cell is None else _text(cell)
        repeats_card = text == card_text or (len(card_text) >= _SHORTEST_TELLING_ID and card_text in text)
        if text and (repeats_card or (has_slipped and not _fits(columns, column, cell))):
            text = HIDDEN
        elif column in faults and not _fits(columns, column, cell):
            text = shown(text)
        if column in layout and layout[column].date_indexes and not has_slipped:
            text = f"{shown(columns.raw(layout[column].date_indexes)[index])} {text}"
        row[column] = text
    if "token_id" in row and not is_missing(card):
        row["token_id"] = HIDDEN
    value = f" {row[name]!r}" if row.get(name) else ""
    return Rejection(f"{SET_ASIDE if isinstance(error, SetAside) else ''}{name}{value} {error}", row)
