"""State format 2: plain values, arrays and named fields, with no path of any class.

The bytes are a pickle, as it is fast and keeps shared references. But it can call one function only,
by a number, and that function looks up the names given by `state.stored.stored`.

River's objects are refused, as their pickles break between versions. A class that holds one gives
its weights as plain data in `__getstate__`, or holds it in a `state.learning.river_adapter`.
"""

import copyreg
import dataclasses
import io
import pickle
from collections.abc import Callable
from operator import attrgetter
from types import FunctionType
from typing import Any

import numpy as np

import state.stored.values  # noqa: F401 (registers them)
from state.context import Context
from state.errors import RidecastError
from state.stored.kinds import BY_CLASS, THAWING_UNDER, Kind
from state.stored.layouts import UNNAMED, Layout, has_own

MARK = b"ridecast state 2\n"
# Pickle keeps the extension codes from 240 to 255 for private use.
_EXTENSION_CODE = 240

Reduced = tuple[Any, ...]


class RecordSet(set[Any]):
    """Named tuples in bulk, which are stored several times faster so. They come back as a plain set."""


def freeze(value: object, context: Context) -> bytes:
    return Freezer(context).freeze(value)


def thaw(frozen: bytes, context: Context) -> Any:
    """Restored state sees this context, and not the one under which it was stored."""
    if not frozen.startswith(MARK):
        # A part of the state folder on another host is migrated only now. That module imports this one.
        from state.stored.format_1.migration import migrate

        frozen = migrate(frozen, context)
    buffer = io.BytesIO(frozen)
    buffer.seek(len(MARK))
    token = THAWING_UNDER.set(context)
    try:
        return _Thawer(buffer).load()
    finally:
        THAWING_UNDER.reset(token)


def context_parts(context: Context) -> dict[str, object]:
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


def restore(what: str, *parts: Any) -> Any:
    """The one function that a snapshot calls."""
    match what:
        case "layout":
            return Layout(*parts)
        case "filler":
            return parts[0].fill
        case "context":
            return context_parts(THAWING_UNDER.get())[parts[0]]
        case "records":
            return {layout(*values) for layout, rows in parts for values in rows}
        case "same":
            return parts[0]
    raise RidecastError(f"the stored state holds {what}, which this release never stores")


copyreg.add_extension(__name__, restore.__name__, _EXTENSION_CODE)


class _Call:
    """Is stored as a call of `restore`, once, however often it is referred to."""

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __call__(self) -> None:
        """Pickle accepts only a callable where this stands."""


class Freezer(pickle.Pickler):
    def __init__(self, context: Context) -> None:
        self._buffer = io.BytesIO()
        super().__init__(self._buffer, protocol=5)
        self._part_names = {id(part): name for name, part in context_parts(context).items()}
        self._layouts: dict[tuple[str, tuple[str, ...]], tuple[_Call, _Call]] = {}
        self._reducers: dict[type, Callable[[Any], Any]] = {
            _Call: lambda call: (restore, call.arguments),
            RecordSet: self._reduce_records,
        }

    def freeze(self, value: object) -> bytes:
        """It can be called once."""
        self._buffer.write(MARK)
        self.dump(value)
        # They refer to this object, which holds all that it wrote, and a forked copy collects no cycles.
        self._reducers.clear()
        return self._buffer.getvalue()

    def reducer_override(self, obj: Any) -> Any:
        if obj is restore:
            return NotImplemented
        if id(obj) in self._part_names:
            return restore, ("context", self._part_names[id(obj)])
        reducer = self._reducers.get(type(obj))
        if reducer is None:
            reducer = self._reducers[type(obj)] = self._reducer(_kind_of(obj))
        return reducer(obj)

    def layout(self, kind: Kind, fields: tuple[str, ...] = ()) -> tuple[_Call, _Call]:
        """What makes an object of this kind, and what fills it."""
        if (kind.name, fields) not in self._layouts:
            maker = _Call("layout", kind.name, kind.version, fields)
            self._layouts[kind.name, fields] = maker, _Call("filler", maker)
        return self._layouts[kind.name, fields]

    def _reducer(self, kind: Kind) -> Callable[[Any], Reduced]:
        cls: Any = kind.cls
        if take_apart := kind.take_apart:
            maker, _ = self.layout(kind)
            return lambda value: (maker, take_apart(value))
        if issubclass(cls, tuple):
            maker, _ = self.layout(kind, cls._fields)
            return lambda record: (maker, tuple(record))
        fields: tuple[str, ...] = ()
        state_of: Callable[[Any], Any] = vars
        if has_own(cls, "__getstate__"):
            state_of = _named_state
        elif slots := tuple(name for base in cls.__mro__ for name in vars(base).get("__slots__", ())):
            # There can be 200,000 of one such class, so its names are not repeated for each.
            fields = slots
            state_of = attrgetter(*slots) if len(slots) > 1 else lambda obj: (getattr(obj, slots[0]),)
        maker, filler = self.layout(kind, fields)
        return lambda obj: (maker, (), state_of(obj), None, None, filler)

    def _reduce_records(self, records: RecordSet) -> Reduced:
        by_type: dict[Any, list[tuple[Any, ...]]] = {}
        for record in records:
            by_type.setdefault(type(record), []).append(tuple(record))
        groups = [(self.layout(BY_CLASS[cls], cls._fields)[0], rows) for cls, rows in by_type.items()]
        return restore, ("records", *groups)


class _Thawer(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if (module, name) != (__name__, restore.__name__):
            raise RidecastError(f"the stored state holds {module}.{name}, which Ridecast never stores")
        return restore


def _kind_of(obj: object) -> Kind:
    cls = np.generic if isinstance(obj, np.generic) else type(obj)
    if cls in BY_CLASS:
        return BY_CLASS[cls]
    named = obj if isinstance(obj, type | FunctionType) else cls
    path = f"{named.__module__}.{named.__qualname__}"
    if named is not cls or not path.startswith("state."):
        raise TypeError(f"{path} is not plain data, so it cannot be stored")
    return Kind(UNNAMED + path, 1, cls)


def _named_state(obj: Any) -> Any:
    fields = obj.__getstate__()
    if not isinstance(fields, dict):
        # Only a user's own class may give anything else, as it could in format 1.
        if type(obj) in BY_CLASS:
            raise TypeError(f"{type(obj).__name__}.__getstate__ must give a dictionary of named fields")
        return {"": fields}
    return fields
