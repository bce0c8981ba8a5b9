"""Lasting row numbers for the stops or links that a shard has met."""

from collections.abc import Hashable
from itertools import islice
from typing import Generic, TypeVar

from state.stored import stored

Key = TypeVar("Key", bound=Hashable)


@stored("vehicles.numbering")
class Numbering(Generic[Key]):
    """Row numbers for keys. `trim` frees those of the keys longest unused.

    >>> rows = Numbering()
    >>> rows.add("a"), rows.add("b"), rows.find("a")
    (0, 1, 0)
    >>> rows.trim(1)
    >>> rows.find("b"), rows.add("c")
    (None, 1)
    """

    def __init__(self) -> None:
        self._numbers: dict[Key, int] = {}
        self._free: list[int] = []

    def __len__(self) -> int:
        return len(self._numbers)

    def find(self, key: Key) -> int | None:
        number = self._numbers.pop(key, None)
        if number is not None:
            self._numbers[key] = number
        return number

    def add(self, key: Key) -> int:
        number = self._numbers[key] = self._free.pop() if self._free else len(self._numbers)
        return number

    def trim(self, limit: int) -> None:
        for key in list(islice(self._numbers, max(len(self._numbers) - limit, 0))):
            self._free.append(self._numbers.pop(key))
