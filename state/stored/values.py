"""How the values of Python and NumPy that state may hold are written as plain data."""

from array import array
from collections import Counter, OrderedDict, defaultdict, deque
from datetime import date
from pickle import PickleBuffer
from typing import Any, Literal

import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr
from numpy.typing import NDArray

from state.stored.kinds import stored_value

_FACTORIES = {factory.__name__: factory for factory in (list, dict, set, int, float, Counter, deque)}


def _array_parts(values: NDArray[Any]) -> tuple[Any, ...]:
    # The order is kept, as it can change the last digit of a sum.
    order: Literal["C", "F"] = "F" if values.flags.f_contiguous and not values.flags.c_contiguous else "C"
    flat = values.ravel(order)
    cells = flat.tolist() if values.dtype.hasobject else PickleBuffer(flat.view(np.uint8).data)
    return dtype_to_descr(values.dtype), values.shape, order, cells


def _array(descr: Any, shape: tuple[int, ...], order: Literal["C", "F"], cells: Any) -> NDArray[Any]:
    dtype = descr_to_dtype(descr)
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
