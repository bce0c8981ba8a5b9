"""Replaces a transaction id that holds the card id, since transaction ids are published."""

import re
from collections.abc import Iterable, Sequence
from itertools import compress, islice
from typing import Any

import numpy as np

from connectors.rows.cells import CellError, clean_id
from connectors.rows.columns import Columns, Times
from state.arrays import Array

REPLACED = "transaction_id replaced: it holds the card id"
REPLACED_ALL = "transaction_id replaced, as others hold the card id or input.transaction_ids says so"
# A card id this long is not inside another id by chance. A shorter one must stand between separators.
_TELLING_CHARS, _TELLING_WORD_CHARS = 7, 4
# Any card id gives itself away by being in nearly every row's transaction id.
_FEWEST_ROWS, _TELLING_SHARE = 5, 0.9
_REMEMBERED_MOMENTS = 100_000
_PUNCTUATION = re.compile(r"[^\w\0]+|_")
_ASCII_PUNCTUATION = bytes(code for code in range(128) if _PUNCTUATION.match(chr(code)))
_LEADING_ZEROS = re.compile(b"\\x0000*")
_FEWEST_SIEVED = 8
_PLACES = {"taps": "stop_id", "rides": "board_stop_id", "pickups": "zone_id"}


def _bare(text: str) -> str:
    return (text if text.isalnum() else _PUNCTUATION.sub("", text)).lower()


def _card_text(cell: object) -> str:
    try:
        return clean_id(cell)
    except CellError:
        return ""


def holds_card(transaction_id: str, card: object) -> bool:
    """Whatever the letter case, the punctuation and the leading zeros.

    >>> holds_card("49291177-0800", "4929 1177"), holds_card("c417:3", "C417"), holds_card("T94170", "417")
    (True, True, False)
    """
    text = _card_text(card)
    core = _bare(text).lstrip("0")
    if len(core) < _TELLING_WORD_CHARS or core not in _bare(transaction_id):
        return False
    word = rf"(?<![^\W_])0*{re.escape(text.lstrip('0'))}(?![^\W_])"
    return len(core) >= _TELLING_CHARS or bool(re.search(word, transaction_id, re.IGNORECASE))


def are_made_from_cards(transaction_ids: Sequence[object], cards: Sequence[object]) -> bool:
    pairs = [
        (_bare(_card_text(a)), _bare(_card_text(b))) for a, b in zip(transaction_ids, cards, strict=True)
    ]
    pairs = [(transaction_id, card) for transaction_id, card in pairs if transaction_id and card]
    # Cards renumbered 1, 2, 3 in the order of rows that are numbered so too are no one's cards.
    holding = sum(card in transaction_id and len(transaction_id) > 3 for transaction_id, card in pairs)
    return len(pairs) >= _FEWEST_ROWS and holding >= _TELLING_SHARE * len(pairs)


class TransactionIds:
    """The new id is `time/vehicle/stop/n`: the tap's card is the nth to tap there in that second.

    It is the same on every run and under any key, and a repeated row gets it again. Where a large table is
    not in time order, the count of a second may be forgotten, and the row's position stands for n.
    """

    def __init__(self, replaces_all: bool) -> None:
        self._replaces_all = replaces_all
        self._moments: dict[tuple[int, str, str], dict[object, str]] = {}
        self._forgotten_until = -1

    def __call__(self, columns: Columns, times: Times) -> None:
        if "transaction_id" not in columns.layout:
            return
        ids, block = columns["transaction_id"], columns.block
        holding = {
            index
            for cards in columns.card_cells
            for index in _suspects(ids, cards)
            if holds_card(ids[index] or "", cards[index])
        }
        rows: Iterable[int] = compress(range(len(ids)), ids) if self._replaces_all else sorted(holding)
        if not (holding or self._replaces_all):
            return
        ids = columns["transaction_id"] = list(ids)
        vehicles, places = columns["vehicle_id"], columns[_PLACES[columns.kind.name]]
        for index in rows:
            moment = int(times[index] or 0), vehicles[index] or "", places[index] or ""
            number = self._number(moment, columns["token_id"][index] or ids[index], block.positions[index])
            ids[index] = "/".join((*map(str, moment), number))
            columns.private.add((index, "transaction_id"))
            columns.remark(index, REPLACED if index in holding else REPLACED_ALL)

    def _number(self, moment: tuple[int, str, str], payer: object, position: int) -> str:
        if len(self._moments) >= _REMEMBERED_MOMENTS:
            for old in list(islice(self._moments, _REMEMBERED_MOMENTS // 2)):
                self._forgotten_until = max(self._forgotten_until, old[0])
                del self._moments[old]
        seen = self._moments.setdefault(moment, {})
        is_counted = moment[0] > self._forgotten_until
        return seen.setdefault(payer, str(len(seen) + 1) if is_counted else f"row{position}")


def _bare_column(cells: Sequence[Any]) -> bytes:
    """Each cell comes after a zero byte."""
    try:
        joined = "\0" + "\0".join(cells)
    except TypeError:
        joined = "\0" + "\0".join([cell if type(cell) is str else str(cell or "") for cell in cells])
    if joined.isascii():
        return joined.encode().translate(None, _ASCII_PUNCTUATION).lower()
    return _PUNCTUATION.sub("", joined).lower().encode(errors="replace")


def _windows(column: bytes) -> tuple[Array, Array]:
    """The four bytes after each byte as one number, and where the zero bytes are."""
    windows = np.ndarray(len(column), np.uint32, column + bytes(_TELLING_WORD_CHARS), 1, (1,))
    return windows, np.flatnonzero(np.frombuffer(column, np.uint8) == 0)


def _suspects(ids: Sequence[Any], cards: Sequence[Any]) -> Sequence[int]:
    """A quick sieve of a whole block, for the rows that `holds_card` should look at."""
    if len(ids) < _FEWEST_SIEVED:
        return range(len(ids))
    in_ids, id_starts = _windows(_bare_column(ids))
    in_cards, card_starts = _windows(_LEADING_ZEROS.sub(b"\0", _bare_column(cards)))
    if not len(id_starts) == len(card_starts) == len(ids):
        return range(len(ids))
    # The start of a card id is safe from a trailing ".0", and from most that `clean_id` does.
    sought = in_cards[card_starts].repeat(np.diff(id_starts, append=len(in_ids)))
    rows: list[int] = np.unique(
        id_starts.searchsorted(np.flatnonzero(in_ids == sought), "right") - 1
    ).tolist()
    return rows
