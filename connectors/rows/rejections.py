"""A faulty row as a rejection that cannot give away a card id."""

import re
from collections.abc import Collection
from typing import Any

from connectors.rows.cells import CellError, SetAside, is_missing
from connectors.rows.columns import Columns
from connectors.rows.kinds import COLUMNS, Kind
from connectors.rows.transaction_ids import holds_card
from connectors.tables.limits import MAX_ID_CHARS
from connectors.tables.masking import HIDDEN, is_short_number, looks_like_moment, outline, shown
from state.events import Rejection

SET_ASIDE = "set aside: "
# A shorter card id turns up inside other values by chance.
_SHORTEST_TELLING_ID = 4


def _text(cell: object) -> str:
    if isinstance(cell, list | dict):
        return HIDDEN
    return "" if cell is None else str(cell).strip()[:MAX_ID_CHARS].encode(errors="replace").decode()


def _is_long_number(name: str, text: str) -> bool:
    return COLUMNS[name].type != "time" and bool(re.search(r"\d{10}", text))


def _fits(columns: Columns, name: str, cell: object) -> bool:
    if COLUMNS[name].type not in ("time", "date", "word", "whole") or is_missing(cell):
        return False
    try:
        columns.converters[name](cell)
    except (CellError, TypeError):
        return False
    return True


def _suspect_columns(kind: Kind, columns: Columns, index: int, cells: dict[str, Any]) -> Collection[str]:
    """The columns into which a card id may have slipped, judging by the row's faults."""
    layout = columns.layout
    faults = {name: f for name, f in columns.faults[index].items() if not isinstance(f, SetAside)}
    if kind.topic != "taps" and "token_id" not in layout:
        return ()
    if len(set(map(str, faults.values()))) > 1 or any(
        _fits(columns, n, cells.get("token_id")) for n in faults
    ):
        return cells
    odd = [
        n for n in faults if not (_fits(columns, n, cells.get(n)) or looks_like_moment(_text(cells.get(n))))
    ]
    if not odd or columns.block.is_keyed:
        return ()
    used = {place for name in layout for place in layout[name].all_indexes}
    cards = (
        layout["token_id"].indexes if "token_id" in layout else set(range(len(columns.block.names))) - used
    )
    beside = {place + step for place in cards for step in (-1, 1)}
    return [name for name in cells if name not in faults and beside.intersection(layout[name].indexes)]


def reject(kind: Kind, columns: Columns, index: int) -> Rejection:
    """Shows known columns only, since any other may be a card number under another name."""
    faults, layout = columns.faults[index], columns.layout
    name, error = next((f for f in faults.items() if isinstance(f[1], SetAside)), next(iter(faults.items())))
    cells = {c: columns.cells(c)[index] for c in (*kind.columns, "token_id") if c in layout}
    card = "" if is_missing(cells.get("token_id")) else _text(cells["token_id"])
    cards = [column[index] for column in columns.card_cells]
    suspects = _suspect_columns(kind, columns, index, cells)
    has_cards = kind.topic == "taps" or "token_id" in layout
    row: dict[str, object] = {}
    for column, cell in cells.items():
        text = _text(cell)
        repeats_card = text == card or (len(card) >= _SHORTEST_TELLING_ID and card in text)
        repeats_card |= (index, column) in columns.private or any(holds_card(text, c) for c in cards)
        # With no card cell to compare against, a long number in any column could be the card.
        repeats_card |= not card and kind.topic == "taps" and _is_long_number(column, text)
        is_understood = _fits(columns, column, cell) or looks_like_moment(text)
        if text and (repeats_card or (column in suspects and not is_understood)):
            text = HIDDEN
        elif column in faults and not is_understood and (has_cards or not is_short_number(text)):
            text = shown(text)
        if days := columns.date_cells(column):
            day = _text(days[index])
            text = f"{day if looks_like_moment(day) else outline(day)} {text}"
        row[column] = text
    value = f" {row[name]!r}" if row.get(name) else ""
    return Rejection(f"{SET_ASIDE if isinstance(error, SetAside) else ''}{name}{value} {error}", row)
