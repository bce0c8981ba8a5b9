"""The names under which classes are stored. A name outlives any renaming or move of its class."""

import pkgutil
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple, TypeVar

Class = TypeVar("Class", bound=type)
Upgrade = Callable[[dict[str, Any]], dict[str, Any]]


class Kind(NamedTuple):
    name: str
    version: int
    cls: type
    # For a value that is rebuilt by a call, and not from named fields.
    take_apart: Callable[[Any], tuple[Any, ...]] | None = None
    put_together: Callable[..., Any] | None = None
    # For a name that is no longer written: from its fields to those of `cls`.
    upgrade: Upgrade | None = None


class _Retired:
    """Only the fields of an object whose class is gone."""


BY_NAME: dict[str, Kind] = {}
BY_CLASS: dict[type, Kind] = {}
# The context of the run, while one of its snapshots is being read.
THAWING_UNDER: ContextVar[Any] = ContextVar("thawing_under")


def stored(name: str, version: int = 1) -> Callable[[Class], Class]:
    """Let a class's instances be stored, as this name and their named fields.

    The fields are its attributes, or the dictionary that its `__getstate__` gives. One that a snapshot
    lacks takes its class-level default. Raise `version` when a released field changes its meaning.

    >>> @stored("example_counter")
    ... class Counter:
    ...     count = 0
    >>> BY_CLASS[Counter].name
    'example_counter'
    """

    def register(cls: Class) -> Class:
        _register(Kind(name, version, cls))
        return cls

    return register


def stored_value(
    name: str, cls: type, take_apart: Callable[[Any], tuple[Any, ...]], put_together: Callable[..., Any]
) -> None:
    """Let values of a class be stored as the plain arguments from which `put_together` makes them."""
    _register(Kind(name, 1, cls, take_apart, put_together))


def superseded(name: str, cls: type) -> Callable[[Upgrade], Upgrade]:
    """Read what was stored as `name` into `cls`, which has another stored name now.

    The function is given the old fields, and gives the new. `THAWING_UNDER` has the context.
    """

    def register(upgrade: Upgrade) -> Upgrade:
        BY_NAME[name] = Kind(name, 1, cls, upgrade=upgrade)
        return upgrade

    return register


def retired(*names: str) -> None:
    """Read what was stored under these names as bare attributes, for the upgrade of whatever holds them."""
    BY_NAME.update({name: Kind(name, 1, _Retired) for name in names})


@cache
def import_every_module() -> None:
    """Kinds and tasks declare themselves as their modules are imported."""
    for module in pkgutil.walk_packages(import_module("state").__path__, "state."):
        # The neural models need an extra.
        with suppress(ImportError):
            import_module(module.name)


def _register(kind: Kind) -> None:
    other = BY_NAME.get(kind.name)
    if other and other.cls.__qualname__ != kind.cls.__qualname__:
        raise TypeError(f"{other.cls.__name__} and {kind.cls.__name__} are both stored as {kind.name}")
    BY_NAME[kind.name] = BY_CLASS[kind.cls] = kind
