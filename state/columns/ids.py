"""Ids interned to numbers that last, for state that is kept in arrays."""

from collections.abc import Iterable
from itertools import repeat
from typing import Any

import numpy as np

from state.arrays import Array, widened
from state.columns.coded import Coded, Column, as_coded, objects
from state.stored import stored

_FEWEST_SWEPT = 64


@stored("columns.ids")
class Ids:
    """The empty id is 0. Which number another gets depends on how frames were cut, so no result may.

    >>> ids = Ids()
    >>> numbers = ids.numbers(Coded.of(["a", "", "b", "a"]))
    >>> numbers.tolist(), ids.column(numbers[2:]).tolist()
    ([1, 0, 2, 1], ['b', 'a'])
    """

    def __init__(self) -> None:
        self.__setstate__({"texts": [""], "sweep_at": _FEWEST_SWEPT})

    def __getstate__(self) -> dict[str, Any]:
        return {"texts": self.texts.tolist(), "sweep_at": self._sweep_at}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        # A number that is free has 0 for its text.
        texts, self._sweep_at = fields["texts"], fields["sweep_at"]
        self.texts = objects(texts)
        self._numbers = {text: number for number, text in enumerate(texts) if text != 0}
        self._free = [number for number in reversed(range(len(texts))) if texts[number] == 0]

    def number(self, text: str) -> int:
        if (number := self._numbers.get(text)) is None:
            if not self._free:
                known = len(self.texts)
                self.texts = widened(self.texts, known * 3 // 2 + 1)
                self._free = [*reversed(range(known, len(self.texts)))]
            number = self._numbers[text] = self._free.pop()
            self.texts[number] = text
        return number

    def numbers(self, column: Column) -> Array:
        coded = as_coded(column)
        coded = coded.trimmed() if len(coded.values) > len(coded) else coded
        return self.numbers_of(coded.values.tolist()).take(coded.codes)

    def numbers_of(self, texts: list[str]) -> Array:
        numbers = np.fromiter(map(self._numbers.get, texts, repeat(-1)), np.int32, len(texts))
        for place in np.flatnonzero(numbers < 0).tolist():
            numbers[place] = self.number(texts[place])
        return numbers

    def column(self, numbers: Array) -> Coded:
        """It stays as it is when numbers are given out or freed."""
        coded = Coded(np.ascontiguousarray(numbers), self.texts).trimmed()
        return Coded(coded.codes, coded.values.copy())

    @property
    def needs_sweep(self) -> bool:
        return bool(len(self._numbers) >= self._sweep_at)

    def sweep(self, in_use: Iterable[Array]) -> None:
        """Free every number but these."""
        texts = np.zeros_like(self.texts)
        for numbers in (np.zeros(1, int), *in_use):
            texts[numbers] = self.texts[numbers]
        self.__setstate__({"texts": texts.tolist(), "sweep_at": 0})
        self._sweep_at = 2 * len(self._numbers) + _FEWEST_SWEPT
