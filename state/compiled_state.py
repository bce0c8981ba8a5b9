"""Objects that Python and compiled loops share, attribute by attribute.

A loop is handed one pointer, however many arrays lie behind it. So a call stays cheap, and so does compiling.
"""

from functools import cache, cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numba import typeof, types

from state.arrays import Array
from state.compiled_types import MEMBER_CELLS, StateType

_SCALARS: dict[Any, tuple[str, Any]] = {
    int: ("q", types.int64),
    float: ("d", types.float64),
    bool: ("q", types.boolean),
}


def row_type(**fields: Any) -> np.dtype[Any]:
    """The type of an array whose rows have attributes, in a compiled loop and in Python."""
    return _with_attributes(np.dtype([*fields.items()]))


@cache
def _with_attributes(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Equal types become one object. Numba and NumPy would otherwise compare their fields at every call."""
    return np.dtype((np.record, dtype))


class CompiledState:
    """Loops see the attributes that are annotated as `int`, `float`, `bool`, `Array` or a `CompiledState`.

    They may set numbers, which start at 0, and cells of arrays. Python may also replace an array by a
    contiguous one of the same type. Attributes named in `derived` are not stored: make them in `derive`.
    """

    derived: ClassVar[tuple[str, ...]] = ()
    _members: ClassVar[dict[str, tuple[int, Any]]] = {}

    def __init_subclass__(cls) -> None:
        hints = {
            name: hint for base in cls.__mro__ for name, hint in vars(base).get("__annotations__", {}).items()
        }
        shared = {name: hint for name, hint in hints.items() if _is_shared(hint)}
        cls._members = {
            name: (place * MEMBER_CELLS, hint) for place, (name, hint) in enumerate(shared.items())
        }
        for name, (place, hint) in cls._members.items():
            if hint in _SCALARS:
                setattr(cls, name, _number(place, hint))

    def __new__(cls, *_arguments: Any, **_options: Any) -> Self:
        made, cells = super().__new__(cls), np.zeros(len(cls._members) * MEMBER_CELLS, np.int64)
        views = {code: cells.data.cast("B").cast(code) for code in ("q", "d")}
        vars(made).update(_views=views, _address=cells.ctypes.data)
        return made

    def __setattr__(self, name: str, value: Any) -> None:
        place, hint = self._members.get(name, (0, None))
        if hint is not None and hint not in _SCALARS:
            if hint is Array:
                value = value.view(_with_attributes(value.dtype)) if value.dtype.names else value
                earlier = vars(self).get(name, value)
                assert value.flags.c_contiguous and (value.dtype, value.ndim) == (earlier.dtype, earlier.ndim)
            cells = (value.ctypes.data, *value.shape) if hint is Array else (value._address,)
            for offset, cell in enumerate(cells):
                vars(self)["_views"]["q"][place + offset] = cell
        super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, Any]:
        unstored = ("_views", "_address", "_numba_type_", *self.derived)
        names = [*vars(self), *(name for name, (_, hint) in self._members.items() if hint in _SCALARS)]
        return {name: getattr(self, name) for name in sorted(names) if name not in unstored}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        for name, value in fields.items():
            setattr(self, name, value)
        self.derive()

    @cached_property
    def _numba_type_(self) -> StateType:
        members = tuple(
            (member, _SCALARS[hint][1] if hint in _SCALARS else typeof(getattr(self, member)))
            for member, (_, hint) in self._members.items()
        )
        return StateType(type(self).__name__, members)

    def derive(self) -> None:
        """Called once the stored attributes are back."""


def _is_shared(hint: Any) -> bool:
    return hint is Array or hint in _SCALARS or (isinstance(hint, type) and issubclass(hint, CompiledState))


def _number(place: int, kind: type) -> property:
    code = _SCALARS[kind][0]

    def write(state: Any, value: Any) -> None:
        state._views[code][place] = kind(value)

    return property(lambda state: kind(state._views[code][place]), write)
