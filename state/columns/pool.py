"""Rows that come and go: a dictionary in order of age, for compiled loops."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from state.arrays import Array
from state.compiled_state import CompiledState, row_type
from state.compiling import compiled, compiled_part
from state.stored import stored

# The first slots head three rings. No row is kept in slot 0, so it also stands for none.
LISTED, _FREE, _RETIRED, FIRST_SLOT = range(4)
# `bucket` is the newest slot whose key leads here, and `chain` the one before that.
_LINK = row_type(key="i8", older="i4", newer="i4", bucket="i4", chain="i4")
_FIRST_SIZE = 16
_SPREADING = 0x2545F4914F6CDD1D


@stored("columns.pool")
class Pool(CompiledState):
    """A row keeps its slot, and a retired one stays readable until `recycle`. Keys may repeat.

    Which slot a row gets depends on when that is called, so no result may depend on it.

    >>> pool = Pool.of(np.array([7, 9]), np.array([1.5, 2.5]))
    >>> [pool.rows.item(slot) for slot in pool], pool.rows.item(find(pool.links, 9)), find(pool.links, 8)
    ([1.5, 2.5], 2.5, 0)
    """

    links: Array
    rows: Array

    def __init__(self, dtype: Any, size: int = _FIRST_SIZE) -> None:
        self.links, self.rows = np.zeros(FIRST_SLOT, _LINK), np.zeros(FIRST_SLOT, dtype)
        self.links["older"] = self.links["newer"] = range(FIRST_SLOT)
        self._grow(size)

    @classmethod
    def of(cls, keys: Array, rows: Array) -> "Pool":
        """They get the slots from `FIRST_SLOT` on."""
        pool = cls(rows.dtype, len(rows) + _FIRST_SIZE)
        pool.rows[FIRST_SLOT : FIRST_SLOT + len(rows)] = rows
        _add_all(pool.links, keys.astype(np.int64))
        return pool

    def __iter__(self) -> Iterator[int]:
        yield from self.listed().tolist()

    def listed(self) -> Array:
        """The slots of the rows that can be found, oldest first."""
        slots = np.empty(len(self.links), np.int64)
        return slots[: _walk(self.links, LISTED, slots)]

    def reserve(self, count: int) -> None:
        """Have so many slots free."""
        if lacking := count - _walk(self.links, _FREE, np.empty(count, np.int64)):
            self._grow(len(self.links) * 3 // 2 + lacking)

    def recycle(self) -> None:
        slots = np.empty(len(self.links), np.int64)
        if count := _walk(self.links, _RETIRED, slots):
            # So that a snapshot holds nothing of them, and can leave their zeros out.
            self.rows.view(np.uint8).reshape(len(self.rows), -1)[slots[:count]] = 0
            _recycle(self.links)

    def _grow(self, size: int) -> None:
        known = len(self.links)
        self.links, self.rows = _longer(self.links, size), _longer(self.rows, size)
        _take_in(self.links, known)


def _longer(rows: Array, size: int) -> Array:
    longer = np.zeros(size, rows.dtype)
    longer[: len(rows)] = rows
    return longer


@compiled
def find(links: Array, key: int) -> int:
    """The slot of the newest row with this key."""
    return find_from(links, links[_bucket(links, key)].bucket, key)


@compiled_part
def find_from(links: Array, slot: int, key: int) -> int:
    """Given a found slot's `chain`, the next older row with the key."""
    while slot and links[slot].key != key:
        slot = links[slot].chain
    return slot


@compiled_part
def has_free(links: Array) -> bool:
    return bool(links[_FREE].newer != _FREE)


@compiled
def add(links: Array, key: int) -> int:
    """List a free slot, as the newest."""
    slot: int = links[_FREE].newer
    move_before(links, slot, LISTED)
    links[slot].key = key
    _enter(links, slot)
    return slot


@compiled
def unlist(links: Array, slot: int) -> None:
    """The row is kept, but can no longer be found."""
    head = links[_bucket(links, links[slot].key)]
    if head.bucket == slot:
        head.bucket = links[slot].chain
    else:
        later = head.bucket
        while links[later].chain != slot:
            later = links[later].chain
        links[later].chain = links[slot].chain
    _unlink(links, slot)
    links[slot].older = links[slot].newer = slot
    # It may be a card's, which must not outlast its profile.
    links[slot].key = 0


@compiled
def retire(links: Array, slot: int) -> None:
    """Of a row that is not listed."""
    move_before(links, slot, _RETIRED)


@compiled_part
def move_before(links: Array, slot: int, other: int) -> None:
    """Before `LISTED` is the place of the newest."""
    _unlink(links, slot)
    older = links[other].older
    links[slot].older, links[slot].newer = older, other
    links[older].newer = links[other].older = slot


@compiled_part
def _unlink(links: Array, slot: int) -> None:
    older, newer = links[slot].older, links[slot].newer
    links[older].newer, links[newer].older = newer, older


@compiled_part
def _bucket(links: Array, key: int) -> int:
    return int((((key ^ key >> 29) * _SPREADING >> 32 & 0x7FFFFFFF) * len(links)) >> 31)


@compiled_part
def _enter(links: Array, slot: int) -> None:
    head = links[_bucket(links, links[slot].key)]
    links[slot].chain, head.bucket = head.bucket, slot


@compiled
def _take_in(links: Array, first: int) -> None:
    """Free the slots from `first` on, and spread the listed rows over all buckets."""
    for slot in range(len(links)):
        links[slot].bucket = 0
        if slot >= first:
            links[slot].older = links[slot].newer = slot
            move_before(links, slot, _FREE)
    slot = links[LISTED].newer
    while slot:
        _enter(links, slot)
        slot = links[slot].newer


@compiled
def _add_all(links: Array, keys: Array) -> None:
    for key in keys:
        add(links, key)


@compiled
def _walk(links: Array, ring: int, slots: Array) -> int:
    count, slot = 0, links[ring].newer
    while slot != ring and count < len(slots):
        slots[count], count, slot = slot, count + 1, links[slot].newer
    return count


@compiled
def _recycle(links: Array) -> None:
    # To the front, as their memory is the likeliest to be at hand.
    while links[_RETIRED].newer != _RETIRED:
        move_before(links, links[_RETIRED].newer, links[_FREE].newer)
