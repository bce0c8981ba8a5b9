"""How the values of Python and NumPy that state may hold are written as plain data."""

import math
from array import array
from collections import Counter, OrderedDict, defaultdict, deque
from datetime import date
from functools import cache
from pickle import PickleBuffer
from typing import Any, Literal

import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr
from numpy.typing import NDArray

from state.stored.kinds import stored_value

_FACTORIES = {factory.__name__: factory for factory in (list, dict, set, int, float, Counter, deque)}
# Pickle holds on to all that it has written, and a copy of a small array is less than a view of it.
_SMALL_BYTES = 512
# Tables by time of week, and those with room to grow, are mostly zeros. Such blocks are left out.
_LARGE_BYTES, _BLOCK_BYTES, _MOST_FILLED = 2**16, 256, 0.5
_descr = cache(dtype_to_descr)


def _array_parts(values: NDArray[Any]) -> tuple[Any, ...]:
    flags = values.flags
    # The order is kept, as it can change the last digit of a sum.
    order: Literal["C", "F"] = "F" if flags.f_contiguous and not flags.c_contiguous else "C"
    head = _descr(values.dtype), values.shape, order
    if values.dtype.hasobject:
        return *head, values.ravel(order).tolist()
    if values.nbytes <= _SMALL_BYTES:
        return *head, bytearray(values.tobytes(order))
    content = values.ravel(order).view(np.uint8)
    if len(content) >= _LARGE_BYTES:
        whole = len(content) - len(content) % _BLOCK_BYTES
        blocks = content[:whole].view(np.uint64).reshape(whole // _BLOCK_BYTES, -1)
        is_filled = np.bitwise_or.reduce(blocks, 1) != 0
        if is_filled.mean() <= _MOST_FILLED:
            filled = np.concatenate((blocks[is_filled].view(np.uint8), content[whole:]), None)
            return *head, PickleBuffer(filled.data), np.packbits(is_filled).tobytes()
    return *head, PickleBuffer(content.data)


def _array(
    descr: Any, shape: tuple[int, ...], order: Literal["C", "F"], cells: Any, filled_blocks: bytes = b""
) -> NDArray[Any]:
    dtype = descr_to_dtype(descr)
    if filled_blocks:
        filled, cells = np.frombuffer(cells, np.uint8), np.zeros(math.prod(shape) * dtype.itemsize, np.uint8)
        count, rest = divmod(len(cells), _BLOCK_BYTES)
        is_filled = np.unpackbits(np.frombuffer(filled_blocks, np.uint8), count=count).view(bool)
        blocks = cells[: len(cells) - rest].reshape(count, _BLOCK_BYTES)
        blocks[is_filled] = filled[: len(filled) - rest].reshape(-1, _BLOCK_BYTES)
        cells[len(cells) - rest :] = filled[len(filled) - rest :]
    flat = np.fromiter(cells, dtype, len(cells)) if dtype.hasobject else np.frombuffer(cells, dtype)
    return flat.reshape(shape, order=order)


def _generator(state: dict[str, Any]) -> np.random.Generator:
    generator = np.random.default_rng(0)
    generator.bit_generator.state = state
    return generator


stored_value("array", np.ndarray, _array_parts, _array)
stored_value(
    "number",
    np.generic,
    lambda number: (number.dtype.str, number.item()),
    lambda dtype, value: np.dtype(dtype).type(value),
)
stored_value("random_generator", np.random.Generator, lambda g: (g.bit_generator.state,), _generator)
stored_value("packed_list", array, lambda values: (values.typecode, values.tobytes()), array)
stored_value("deque", deque, lambda values: (list(values), values.maxlen), deque)
stored_value("counter", Counter, lambda counts: (dict(counts),), Counter)
stored_value("ordered_dict", OrderedDict, lambda values: (dict(values),), OrderedDict)
stored_value(
    "default_dict",
    defaultdict,
    lambda values: (_FACTORIES[values.default_factory.__name__].__name__, dict(values)),
    lambda factory, values: defaultdict(_FACTORIES[factory], values),
)
stored_value("slice", slice, lambda span: (span.start, span.stop, span.step), slice)
stored_value("range", range, lambda span: (span.start, span.stop, span.step), range)
stored_value("date", date, lambda day: (day.isoformat(),), date.fromisoformat)
