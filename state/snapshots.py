"""Stored state: built-in values, NumPy arrays and this package's own classes, and nothing else.

River's objects are refused, as their pickles break between versions. A class that holds a River
learner gives its weights or its training buffer as plain data in `__getstate__`, and rebuilds the
learner in `__setstate__`. Class and attribute names are part of the stored format.
"""

import dataclasses
import io
import pickle
from types import BuiltinFunctionType, FunctionType
from typing import Any

from state.context import Context
from state.errors import RidecastError

_PACKAGES = ("state", "numpy", "collections", "array", "copyreg")
_BUILTINS = ("list", "dict", "set", "frozenset", "tuple", "int", "float", "bytearray", "slice", "range")


def _is_storable(module: str, name: str) -> bool:
    return module.partition(".")[0] in _PACKAGES or (module == "builtins" and name in _BUILTINS)


def _shared(context: Context) -> dict[str, object]:
    """The parts of the context that state may refer to. They are stored by name."""
    settings, network = context.settings, context.network
    sections = {name: value for name, value in vars(settings).items() if dataclasses.is_dataclass(value)}
    return sections | {
        "context": context,
        "settings": settings,
        "calendar": context.calendar,
        "network": network,
        "timetable": network.timetable,
    }


def from_context(name: str) -> object:
    """Stands in a snapshot for a part of the context; `thaw` swaps it for a look-up."""
    raise pickle.UnpicklingError(f"{name} can only be restored by state.snapshots.thaw")


def freeze(value: object, context: Context) -> bytes:
    names = {id(part): name for name, part in _shared(context).items()}

    class Freezer(pickle.Pickler):
        def reducer_override(self, obj: Any) -> Any:
            if id(obj) in names:
                return from_context, (names[id(obj)],)
            if isinstance(obj, type | FunctionType | BuiltinFunctionType):
                module = obj.__module__ or ""
                if not _is_storable(module, obj.__name__):
                    raise TypeError(f"{module}.{obj.__name__} is not plain data, so it cannot be stored")
            return NotImplemented

    buffer = io.BytesIO()
    Freezer(buffer, protocol=5).dump(value)
    return buffer.getvalue()


def thaw(frozen: bytes, context: Context) -> Any:
    parts = _shared(context)

    class Thawer(pickle.Unpickler):
        def find_class(self, module: str, name: str) -> Any:
            if (module, name) == (__name__, from_context.__name__):
                return parts.__getitem__
            if not _is_storable(module, name):
                raise RidecastError(f"the stored state holds {module}.{name}, which Ridecast never stores")
            return super().find_class(module, name)

    return Thawer(io.BytesIO(frozen)).load()
