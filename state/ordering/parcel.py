"""Messages on their way to a step that may be in another process."""

import pickle
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import compress, repeat
from operator import is_
from typing import Any

# Packing has a fixed cost, which so few values do not repay.
_FEWEST_PACKED = 8

# A function that rebuilds a list, and its arguments.
Packed = tuple[Callable[..., Iterable[Any]], tuple[Any, ...]]


class Parcel(list[Any]):
    """Pickled by column, as pickling named tuples one by one costs three Python calls for each.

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
    if len(values) < _FEWEST_PACKED or not isinstance(values[0], tuple):
        return iter, (values,)
    kinds = list(map(type, values))
    distinct = dict.fromkeys(kinds)
    if len(distinct) > 1:
        groups = {kind: _pack(list(compress(values, map(is_, kinds, repeat(kind))))) for kind in distinct}
        return _interleave, (kinds, groups)
    if len(set(map(len, values))) > 1 or not values[0]:
        return iter, (values,)
    return _from_columns, (kinds[0], [_pack(column) for column in zip(*values, strict=True)])


def _unpack(pickled: bytes) -> list[Any]:
    rebuild, arguments = pickle.loads(pickled)
    return list(rebuild(*arguments))


def _from_columns(kind: type[tuple[Any, ...]], columns: list[Packed]) -> Iterable[Any]:
    rows = zip(*(rebuild(*arguments) for rebuild, arguments in columns), strict=True)
    return rows if kind is tuple else map(tuple.__new__, repeat(kind), rows)


def _interleave(kinds: list[type], groups: dict[type, Packed]) -> Iterable[Any]:
    rebuilt: dict[type, Any] = {kind: rebuild(*arguments) for kind, (rebuild, arguments) in groups.items()}
    return map(next, map(rebuilt.__getitem__, kinds))
