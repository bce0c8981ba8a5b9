"""A kind's name, version and field names, which a snapshot states once, and how it is read back."""

import dataclasses
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import Any

from state.errors import RidecastError
from state.stored.kinds import BY_NAME, Kind, import_every_module

# A class that a user added under `state/` without a name is stored as this and its path.
UNNAMED = "unnamed:"


class Layout:
    """Calling it makes an object: whole if it is a value or a named tuple, or else empty, for `fill`."""

    def __init__(self, name: str, version: int, fields: tuple[str, ...]) -> None:
        self.name, self.version, self.fields = name, version, fields
        self.kind = kind_named(name)
        if version != self.kind.version:
            raise RidecastError(
                f"the stored state holds version {version} of {name}, not {self.kind.version}; "
                "use the release that wrote it"
            )
        self._make = self._maker()

    def __call__(self, *values: Any) -> Any:
        return self._make(*values)

    def fill(self, made: Any, values: dict[str, Any] | tuple[Any, ...]) -> None:
        cls: Any = self.kind.cls
        named = values if isinstance(values, dict) else dict(zip(self.fields, values, strict=True))
        if self.kind.upgrade:
            named = self.kind.upgrade(named)
        if has_own(cls, "__setstate__"):
            made.__setstate__(named.get("", named))
        elif hasattr(made, "__dict__"):
            vars(made).update(named)
        else:
            for name, value in (_defaults(cls, named) | named).items():
                object.__setattr__(made, name, value)

    def _maker(self) -> Callable[..., Any]:
        cls: Any = self.kind.cls
        if self.kind.put_together:
            return self.kind.put_together
        if not issubclass(cls, tuple):
            return lambda: cls.__new__(cls)
        if self.fields == cls._fields:
            return lambda *values: tuple.__new__(cls, values)
        return lambda *values: cls(**dict(zip(self.fields, values, strict=True)))


def kind_named(name: str) -> Kind:
    if name.startswith(f"{UNNAMED}state."):
        module, _, class_name = name.removeprefix(UNNAMED).rpartition(".")
        with suppress(ImportError, AttributeError):
            return Kind(name, 1, getattr(import_module(module), class_name))
    if name not in BY_NAME:
        import_every_module()
    if name not in BY_NAME:
        raise RidecastError(f"the stored state holds {name}, which this release never stores")
    return BY_NAME[name]


def has_own(cls: type, method: str) -> bool:
    """Whether its author wrote the method, and not Python or `dataclasses`."""
    return getattr(getattr(cls, method, None), "__module__", None) not in (None, "dataclasses")


def _defaults(cls: type, known: dict[str, Any]) -> dict[str, Any]:
    defaults = {}
    for field in dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ():
        if field.name not in known:
            defaults[field.name] = (
                field.default_factory() if callable(field.default_factory) else field.default
            )
    if lacking := [name for name, value in defaults.items() if value is dataclasses.MISSING]:
        raise RidecastError(f"the stored state lacks {lacking[0]} of {cls.__name__}")
    return defaults
