"""Objects of format 1 as plain named fields, and the converters that bring them up to date."""

from collections.abc import Callable
from typing import Any, ClassVar

from state.context import Context

# Takes an `Old`, or a named tuple with its old fields. Gives what is to be stored in its place.
Converter = Callable[[Any, Context], object]
CONVERTERS: dict[str, Converter] = {}


class Old:
    """One stored object. Its attributes are its fields, and may be read, set and deleted.

    The objects that it holds are old too, and are converted after it, if it keeps them.
    """

    # The name under which it will be stored, and the order of its fields if it was stored without names.
    stored_as: ClassVar[str]
    ordered_fields: ClassVar[tuple[str, ...]] = ()

    def __init__(self, *values: Any) -> None:
        if values:
            self.__setstate__(values)

    def __setstate__(self, state: Any) -> None:
        if isinstance(state, tuple) and len(state) == 2 and state[0] is None:  # slots
            state = state[1]
        if not isinstance(state, dict):
            state = dict(zip(self.ordered_fields, state, strict=True)) if self.ordered_fields else {"": state}
        vars(self).update(state)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"the stored {self.stored_as} has no {name}")

    def __setattr__(self, name: str, value: Any) -> None:
        vars(self)[name] = value


def converter(name: str) -> Callable[[Converter], Converter]:
    """Register the function that converts the old objects of this name, which `classes.py` gives.

    It may change the object and return it, return another by `fields_of`, or return one of today's.
    An object with no converter keeps its name and its fields.
    """

    def register(convert: Converter) -> Converter:
        if CONVERTERS.setdefault(name, convert) is not convert:
            raise TypeError(f"{name} has two converters")
        return convert

    return register


def fields_of(name: str, /, **fields: Any) -> Old:
    """An object of today's kind `name`, from its fields. No converter is applied to it."""
    made: Old = object.__new__(type("Converted", (Converted,), {"stored_as": name}))
    vars(made).update(fields)
    return made


class Converted(Old):
    """Has today's fields already."""


def rename(old: Old, **new_names: str) -> Old:
    """Rename fields, given as old="new"."""
    vars(old).update({new: vars(old).pop(name) for name, new in new_names.items()})
    return old
