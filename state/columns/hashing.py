"""Whole-number keys for ids that seldom repeat. They are the same in every process, unlike `hash`."""

from collections.abc import Sequence

import numpy as np

from state.arrays import Array
from state.compiling import compiled, compiled_part


def hashes(cells: Sequence[bytes]) -> Array:
    """Of 64 bits. Only an empty cell gets 0.

    >>> a, empty, b, again = hashes([b"a", b"", b"b", b"a"]).tolist()
    >>> a == again != b, empty
    (True, 0)
    """
    keys = np.fromiter(map(len, cells), np.int64, len(cells))
    _hash_each(np.frombuffer(b"".join(cells), np.uint8), keys)
    return keys


@compiled_part
def mixed(key: int, value: int) -> int:
    """A key for both. It is never 0."""
    bits = (np.int64(key) ^ value) * 0x2545F4914F6CDD1D
    bits = (bits ^ (bits >> 32 & 0xFFFFFFFF)) * 0x5851F42D4C957F2D
    return int(bits ^ (bits >> 29 & 0x7FFFFFFFF)) or 1


@compiled
def _hash_each(text: Array, sizes: Array) -> None:
    """Replace each size by its cell's key."""
    start = 0
    for cell in range(len(sizes)):
        size = sizes[cell]
        key = mixed(size, 0) if size else 0
        for first in range(start, start + size, 7):
            word = 0
            for place in range(first, min(first + 7, start + size)):
                word = word * 256 + int(np.int64(text[place]))
            key = mixed(key, word)
        sizes[cell], start = key, start + size
