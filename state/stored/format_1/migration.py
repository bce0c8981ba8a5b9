"""Turns a snapshot of format 1 into one of today's format, without the code that wrote it."""

import io
import pickle
import pkgutil
from collections import namedtuple
from functools import cache
from importlib import import_module
from typing import Any

from state.context import Context
from state.errors import RidecastError
from state.stored import format_1
from state.stored.format_1.classes import ORDERED_FIELDS, STORED_AS, TUPLE_FIELDS
from state.stored.format_1.old import CONVERTERS, Converted, Old
from state.stored.layouts import UNNAMED, kind_named
from state.stored.snapshots import Freezer, context_parts, restore, thaw

_PACKAGES = ("numpy", "collections", "array", "copyreg")
_BUILTINS = ("list", "dict", "set", "frozenset", "tuple", "int", "float", "bytearray", "slice", "range")


def migrate(frozen: bytes, context: Context) -> bytes:
    for module in pkgutil.iter_modules(format_1.__path__, f"{format_1.__name__}."):
        import_module(module.name)
    old = _Reader(frozen, context).load()
    # A step's snapshot is a plain dictionary, which has no name of its own.
    if isinstance(old, dict) and "remembered" in old:
        old = CONVERTERS["sequencer"](old, context)
    return _Migrator(context).freeze(old)


def revive(old: object, context: Context) -> Any:
    """A converted copy that can be used at once. It shares nothing with the rest of the snapshot."""
    return thaw(_Migrator(context).freeze(old), context)


@cache
def old_class(path: str) -> Any:
    name = STORED_AS.get(path, UNNAMED + path)
    if path in TUPLE_FIELDS:
        fields = namedtuple("Fields", TUPLE_FIELDS[path])  # type: ignore[misc]
        return type("OldTuple", (fields,), {"stored_as": name})
    if path not in STORED_AS and issubclass(own := kind_named(name).cls, tuple):
        return own
    return type(
        "Old", (Old,), {"stored_as": name, "ordered_fields": (*ORDERED_FIELDS.get(path, "").split(),)}
    )


class _Reader(pickle.Unpickler):
    def __init__(self, frozen: bytes, context: Context) -> None:
        super().__init__(io.BytesIO(frozen))
        self._parts = context_parts(context)

    def find_class(self, module: str, name: str) -> Any:
        path, package = f"{module}.{name}", module.partition(".")[0]
        if path == "state.snapshots.from_context":
            return self._parts.__getitem__
        if package == "state":
            return old_class(path)
        if package in _PACKAGES or (module == "builtins" and name in _BUILTINS):
            return super().find_class(module, name)
        raise RidecastError(f"the stored state holds {path}, which Ridecast never stores")


class _Migrator(Freezer):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._context = context
        # By id, with the old object itself so that its id is not used again.
        self._converted: dict[int, tuple[object, object]] = {}

    def reducer_override(self, obj: Any) -> Any:
        if not hasattr(type(obj), "stored_as"):
            return super().reducer_override(obj)
        if id(obj) not in self._converted:
            convert = None if isinstance(obj, Converted) else CONVERTERS.get(obj.stored_as)
            self._converted[id(obj)] = obj, convert(obj, self._context) if convert else obj
        if (new := self._converted[id(obj)][1]) is not obj:
            return restore, ("same", new)
        old: Any = obj
        kind, fields = kind_named(old.stored_as), old._asdict() if hasattr(old, "_asdict") else vars(old)
        if kind.put_together or issubclass(kind.cls, tuple):
            return self.layout(kind, tuple(fields))[0], tuple(fields.values())
        maker, filler = self.layout(kind)
        return maker, (), fields, None, None, filler
