"""The difference between two snapshots of one shard, found as rsync finds it.

Both are cut into chunks where their own bytes say, so that what has only moved is cut alike. A patch starts
with a count of steps. Each step is two numbers: where in the base to copy from, or -1 for the patch's next
bytes, and how many.
"""

from collections.abc import Iterator

import numpy as np

from state.arrays import Array

_NUMBER = np.dtype("<i8")
_FROM_PATCH = -1
_MEAN_CHUNK_BYTES = 192
_LEAST_CHUNK_BYTES = 16
# Small enough to stay in the processor's cache.
_BLOCK_BYTES = 2**18
_MIX = np.uint32(0x9E3779B1)


def _chunks(content: bytes) -> tuple[Array, Array]:
    """Where each starts, and a weak hash of it. A block's edge also cuts, which costs two chunks."""
    starts, hashes = [np.zeros(0, _NUMBER)], [np.zeros(0, _NUMBER)]
    for first in range(0, len(content) - 3, _BLOCK_BYTES):
        count = min(_BLOCK_BYTES, len(content) - 3 - first)
        mixed = (np.ndarray(count, "<u4", content, first, (1,)) + _MIX) * _MIX
        cuts = np.flatnonzero(mixed < 2**32 // _MEAN_CHUNK_BYTES)
        cuts = np.r_[0, cuts[np.diff(cuts, prepend=0) >= _LEAST_CHUNK_BYTES]]
        starts.append(first + cuts)
        hashes.append(np.add.reduceat(mixed ^ (mixed >> 15), cuts, dtype=_NUMBER))
    return np.concatenate(starts), np.concatenate(hashes)


def index_of(base: bytes) -> bytes:
    """Its chunks' hashes in order, and then where each of those starts."""
    starts, hashes = _chunks(base)
    hashes, firsts = np.unique(hashes, return_index=True)
    return np.concatenate([hashes, starts[firsts]], dtype=_NUMBER).tobytes()


def make_patch(content: bytes, base: bytes, index: bytes) -> bytes:
    starts, hashes = _chunks(content)
    known, known_starts = np.frombuffer(index, _NUMBER).reshape(2, -1)
    if not (len(starts) and len(known)):
        starts, sources = np.zeros(1, _NUMBER), np.array([_FROM_PATCH])
    else:
        found = known.searchsorted(hashes).clip(max=len(known) - 1)
        sources = np.where(known[found] == hashes, known_starts[found], _FROM_PATCH)
    # Chunks that have moved by as much, or are all new, are one step.
    moves = np.where(sources == _FROM_PATCH, np.iinfo(_NUMBER).max, sources - starts)
    firsts = np.flatnonzero(np.r_[True, moves[1:] != moves[:-1]])
    steps = np.c_[sources[firsts], np.diff(starts[firsts], append=len(content))].astype(_NUMBER)
    new, start, pieces = [], 0, memoryview(content)
    for number, (source, size) in enumerate(steps.tolist()):
        piece, start = pieces[start : start + size], start + size
        if source == _FROM_PATCH or not base.startswith(piece, source):
            steps[number, 0] = _FROM_PATCH
            new.append(piece)
    return b"".join([np.array([len(steps)], _NUMBER).tobytes(), steps.tobytes(), *new])


def apply_patch(patch: bytes, base: bytes) -> bytes:
    """
    >>> apply_patch(make_patch(b"to be or not", b"to be", index_of(b"to be")), b"to be")
    b'to be or not'
    """
    return b"".join(_pieces(patch, memoryview(base)))


def _pieces(patch: bytes, base: memoryview) -> Iterator[memoryview]:
    count = int(np.frombuffer(patch, _NUMBER, 1)[0])
    steps = np.frombuffer(patch, _NUMBER, 2 * count, _NUMBER.itemsize).reshape(count, 2)
    new = memoryview(patch)[_NUMBER.itemsize + steps.nbytes :]
    for source, size in steps.tolist():
        if source == _FROM_PATCH:
            yield new[:size]
            new = new[size:]
        else:
            yield base[source : source + size]
