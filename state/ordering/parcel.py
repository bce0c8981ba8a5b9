"""Messages on their way to a step that may be in another process."""

import pickle
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import accumulate, compress, count, repeat
from operator import attrgetter
from typing import Any

import numpy as np

from state.arrays import Array

# Packing has a fixed cost, which so few values do not repay.
_FEWEST_PACKED = 8
_TAKEN_APART, _ARRAY_FORM = (tuple, dict, np.ndarray), attrgetter("dtype", "ndim")

# A function that rebuilds a list, and its arguments.
Packed = tuple[Callable[..., Iterable[Any]], tuple[Any, ...]]


class Parcel(list[Any]):
    """Pickled by column, as pickling named tuples and arrays one by one costs Python calls for each.

    The engine pickles all that it sends twice, first to learn its size. So never change one that was pickled.

    >>> from state.events import Pickup, Tap
    >>> items = [(n, 5.0, Tap(5.0, True, "A") if n % 3 else Pickup(5.0, "Z")) for n in range(30)]
    >>> repr(pickle.loads(pickle.dumps(Parcel(items)))) == repr(items)
    True
    """

    def __reduce__(self) -> Any:
        return _unpack, (self._pickled,)

    @cached_property
    def _pickled(self) -> bytes:
        return pickle.dumps(_pack(self[:]), pickle.HIGHEST_PROTOCOL)


def _pack(values: Sequence[Any]) -> Packed:
    kinds: list[Any] = list(map(type, values))
    if len(values) < _FEWEST_PACKED or not any(issubclass(kind, _TAKEN_APART) for kind in set(kinds)):
        return iter, (values,)
    kind = kinds[0]
    if len(set(kinds)) == 1 and kind in (dict, np.ndarray):
        kinds = list(map(tuple if kind is dict else _ARRAY_FORM, values))
    if len(numbers := dict(zip(dict.fromkeys(kinds), count()))) > 1:
        codes = list(map(numbers.__getitem__, kinds))
        groups = [_pack(list(compress(values, map(code.__eq__, codes)))) for code in numbers.values()]
        return _interleave, (codes, groups)
    if kind is np.ndarray and values[0].ndim == 1:
        return _from_cells, (np.concatenate(values), [*accumulate(map(len, values))])
    if kind is dict and values[0]:
        return _from_fields, (kinds[0], [*map(_pack, zip(*map(dict.values, values), strict=True))])
    if not issubclass(kind, tuple) or len(set(map(len, values))) > 1 or not values[0]:
        return iter, (values,)
    return _from_columns, (kind, [_pack(column) for column in zip(*values, strict=True)])


def _unpack(pickled: bytes) -> list[Any]:
    rebuild, arguments = pickle.loads(pickled)
    return list(rebuild(*arguments))


def _rows(columns: list[Packed]) -> Iterable[tuple[Any, ...]]:
    return zip(*(rebuild(*arguments) for rebuild, arguments in columns), strict=True)


def _from_columns(kind: type[tuple[Any, ...]], columns: list[Packed]) -> Iterable[Any]:
    return _rows(columns) if kind is tuple else map(tuple.__new__, repeat(kind), _rows(columns))


def _from_fields(names: tuple[Any, ...], columns: list[Packed]) -> Iterable[Any]:
    return map(dict, map(zip, repeat(names), _rows(columns)))


def _from_cells(cells: Array, ends: list[int]) -> Iterable[Any]:
    """Copies, so that one which is kept does not keep them all."""
    return map(np.ndarray.copy, map(cells.__getitem__, map(slice, [0, *ends], ends)))


def _interleave(codes: list[int], groups: list[Packed]) -> Iterable[Any]:
    rebuilt: list[Any] = [rebuild(*arguments) for rebuild, arguments in groups]
    return map(next, map(rebuilt.__getitem__, codes))
