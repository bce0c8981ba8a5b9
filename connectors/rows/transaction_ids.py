"""Replaces a transaction id that holds the card id, since transaction ids are published."""

import re
from collections.abc import Sequence
from itertools import compress
from operator import contains
from typing import Any

from connectors.rows.cells import CellError, Memo, clean_id
from connectors.rows.columns import Columns, Times

REPLACED = "transaction_id replaced: it holds the card id"
# A card id this long is not inside another id by chance. A shorter one must stand between separators.
_TELLING_CHARS, _TELLING_WORD_CHARS = 7, 4
# Any card id gives itself away by being in nearly every row's transaction id.
_FEWEST_ROWS, _TELLING_SHARE = 5, 0.9
_REMEMBERED_MOMENTS = 50_000
_PUNCTUATION = re.compile(r"[^\w\0]+|_")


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

    It is the same on every run and under any key, and a repeated row gets it again.
    """

    def __init__(self, replaces_all: bool, is_rides: bool) -> None:
        self._is_rides = is_rides
        self._replaces_all = replaces_all
        self._cards = Memo(lambda _: {}, _REMEMBERED_MOMENTS)

    def __call__(self, columns: Columns, times: Times) -> None:
        if "transaction_id" not in columns.layout or "token_id" not in columns.layout:
            return
        ids, cards = columns["transaction_id"], columns.cells("token_id")
        if self._replaces_all:
            rows = [index for index in range(columns.size) if ids[index]]
        else:
            rows = [index for index in _suspects(ids, cards) if holds_card(ids[index] or "", cards[index])]
        if not rows:
            return
        ids = columns["transaction_id"] = list(ids)
        stops = columns["board_stop_id" if self._is_rides else "stop_id"]
        for index in rows:
            moment = f"{int(times[index] or 0)}/{columns['vehicle_id'][index]}/{stops[index]}"
            seen = self._cards[moment]
            ids[index] = (
                f"{moment}/{seen.setdefault(columns['token_id'][index] or ids[index], len(seen) + 1)}"
            )
            columns.remark(index, REPLACED)


def _suspects(ids: Sequence[Any], cards: Sequence[Any]) -> Sequence[int]:
    """A quick sieve of a whole block, for the rows that `holds_card` should look at."""
    rows = range(len(ids))
    ids, cards = (
        _PUNCTUATION.sub("", "\0".join([str(cell or "") for cell in cells])).lower().split("\0")
        for cells in (ids, cards)
    )
    if not len(ids) == len(cards) == len(rows):
        return rows
    # The start of a card id is safe from a trailing ".0", and from most that `clean_id` does.
    starts = [card.lstrip("0")[:_TELLING_WORD_CHARS] or "\0" for card in cards]
    return list(compress(rows, map(contains, ids, starts)))
