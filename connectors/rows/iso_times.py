"""A column of ISO 8601 times, parsed by Arrow in one call."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from state.arrays import Array

# Fewer do not repay the call.
_FEWEST_CELLS = 64
# The first colon, and the least that follows: 2024-03-14T08:00.
_COLON_AT, _SHORTEST = 13, 16


class IsoSeconds(NamedTuple):
    # Since 1970, by the clock on the wall if they are local.
    seconds: Array
    is_local: bool


def iso_seconds(cells: Sequence[Any]) -> IsoSeconds | None:
    """None unless each is a date with a time of day, and either all or none state their offset."""
    if len(cells) < _FEWEST_CELLS or type(cells[0]) is not str or cells[0][4:5] != "-":
        return None
    try:
        data = "".join(cells).encode("ascii")
    except (TypeError, UnicodeError):
        return None
    lengths = np.fromiter(map(len, cells), np.int64, len(cells))
    starts = np.concatenate([[0], lengths.cumsum()])
    if (
        lengths.min() < _SHORTEST
        or (np.frombuffer(data, np.uint8)[starts[:-1] + _COLON_AT] != ord(":")).any()
    ):
        return None
    import pyarrow as pa

    # `pa.array` would import pandas.
    texts = pa.LargeStringArray.from_buffers(len(cells), pa.py_buffer(starts), pa.py_buffer(data))
    is_local = {*"Z+-"}.isdisjoint(cells[0][_SHORTEST:])
    try:
        stamps = texts.cast(pa.timestamp("us", None if is_local else "UTC"))
    except pa.ArrowException:
        return None
    return IsoSeconds(np.frombuffer(stamps.buffers()[1], np.int64, len(cells)) / 1e6, is_local)
