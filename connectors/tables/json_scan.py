"""Finds the values in lines of flat JSON objects, and keeps each distinct one once.

Only the distinct values are then parsed. Arrow's reader and its dictionaries take several times as long.
"""

from collections.abc import Sequence

import numpy as np
import orjson

from state.arrays import Array
from state.columns.coded import Coded, objects
from state.columns.json_lines import words_of
from state.compiling import compiled, compiled_part

_LINE_END, _SPACE, _QUOTE, _COMMA, _COLON, _BACKSLASH, _OPEN, _CLOSE = b'\n ",:\\{}'
_FAILED = -1
_BYTE_ORDER_MARK = "\ufeff".encode()
_WORD, _ONES, _BYTE_NUMBERS = 8, 0x0101010101010101, 0x0001020304050607
_HASH_FACTOR = 0x5851F42D4C957F2D
# The shortest member is "":0, with its comma.
_FEWEST_BYTES_A_VALUE = 5


class ObjectScanner:
    """It keeps its buffers, as fresh memory costs as much as the scan."""

    def __init__(self) -> None:
        self._data, self._text = bytearray(), np.empty(0, np.uint8)

    def scan(self, runs: Sequence[bytes], lines: int, keys: Sequence[str], skims: bool) -> list[Coded] | None:
        """For runs of lines, a column for each key, with code 0 where a line lacks it.

        Gives None unless each is one object, with no list or object inside and no other key. If it `skims`,
        there is one key, other keys may come before it, and nothing after it is looked at.

        >>> columns = ObjectScanner().scan([b'{"a":1,"b":"x"}', b'{"b": "x"}'], 2, ["a", "b"], False)
        >>> [column.tolist() for column in columns]
        [[1, None], ['x', 'x']]
        """
        length = self._fill(runs)
        if lines * len(keys) > length:
            return None
        labels = [orjson.dumps(key) + b":" for key in keys]
        known, edges = words_of(b"".join([*labels, bytes(_WORD)])), np.cumsum([0, *map(len, labels)])
        most = min(lines * len(keys), length // _FEWEST_BYTES_A_VALUE) + 1
        codes, counts = np.zeros((len(keys), lines), np.int32), np.zeros(len(keys), np.int32)
        slots, found = np.zeros(2 << most.bit_length(), np.int32), np.empty((most + 1, 3), np.int32)
        size = _scan(
            words_of(self._data), known, edges, skims, codes, words_of(self._text), slots, found, counts
        )
        if size == _FAILED:
            return None
        listed = b"".join((b"[", self._text[: max(found[size, 0] - 1, 0)].data, b"]"))
        try:
            values = objects(orjson.loads(listed))
        except orjson.JSONDecodeError:
            return None
        if not listed.isascii() and _BYTE_ORDER_MARK in listed:
            return None
        owners, absent = found[1 : size + 1, 1], objects([None])
        return [Coded(own, np.concatenate((absent, values[owners == key]))) for key, own in enumerate(codes)]

    def _fill(self, runs: Sequence[bytes]) -> int:
        length, at = sum(map(len, runs)) + len(runs), 0
        if len(self._data) < length + 2 * _WORD:
            self._data = bytearray(length + length // 8 + 2 * _WORD)
            self._text = np.empty(len(self._data), np.uint8)
        room = memoryview(self._data)
        for run in runs:
            room[at : at + len(run)] = run
            at += len(run) + 1
            room[at - 1] = _LINE_END
        return length


@compiled
def _scan(
    data: Array,
    labels: Array,
    edges: Array,
    skims: bool,
    codes: Array,
    text: Array,
    slots: Array,
    found: Array,
    counts: Array,
) -> int:
    """Gives the number of distinct values. `text` gets each with a comma after it. Text comes as `words_of`.

    Row n of `found` has where the nth ends in `text`, its key and its code. `slots` is a hash table of rows.
    """
    at = size = key = 0
    found[0, 0] = 0
    for line in range(codes.shape[1]):
        if _byte(data, at) != _OPEN:
            return _FAILED
        after = _COMMA
        while after == _COMMA:
            at += 1 + (_byte(data, at + 1) == _SPACE)
            key, start = _key_at(data, at, labels, edges, key)
            is_known = start != _FAILED
            if not is_known:
                start = _value_end(data, at) if skims else _FAILED
                if start == _FAILED or _byte(data, start) != _COLON:
                    return _FAILED
                start += 1
            start += _byte(data, start) == _SPACE
            at = _value_end(data, start)
            if at == _FAILED or size + 1 == len(found):
                return _FAILED
            after = _byte(data, at)
            if after != _COMMA and after != _CLOSE:
                return _FAILED
            if is_known:
                number = _intern(data, start, at - start, key, text, slots, found, size)
                if number > size:
                    size, counts[key] = number, counts[key] + 1
                    found[number, 2] = counts[key]
                codes[key, line] = found[number, 2]
                if skims:
                    break
        at += 1
        while skims and not _below(data[at] ^ _LINE_END * _ONES, 1):
            at += _WORD
        if skims:
            at += _first(_below(data[at] ^ _LINE_END * _ONES, 1))
        if _byte(data, at) != _LINE_END:
            return _FAILED
        at += 1
    return size


@compiled_part
def _byte(words: Array, at: int) -> int:
    word: int = words[np.uint64(at)]
    return word & 0xFF


@compiled_part
def _start(words: Array, at: int, length: int) -> int:
    """The word there, with no more than so many bytes."""
    word: int = words[np.uint64(at)]
    return word & (-1 if length >= _WORD else (1 << 8 * length) - 1)


@compiled_part
def _below(word: int, limit: int) -> int:
    """Its lowest bit that is set is in the first byte below the limit. It is 0 if there is none."""
    return ((word - limit * _ONES) & ~word) >> 7 & _ONES


@compiled_part
def _first(marks: int) -> int:
    """Which byte that is."""
    return (marks & -marks) * _BYTE_NUMBERS >> 56 & 7


@compiled_part
def _are_equal(one: Array, at: int, other: Array, other_at: int, length: int) -> bool:
    step = 0
    while step < length and _start(one, at + step, length - step) == _start(
        other, other_at + step, length - step
    ):
        step += _WORD
    return step >= length


@compiled_part
def _key_at(data: Array, at: int, labels: Array, edges: Array, key: int) -> tuple[int, int]:
    """The key here, and where its label ends. The search starts after the last key, where it usually is."""
    for _ in range(len(edges) - 1):
        key = key + 1 if key + 2 < len(edges) else 0
        length = edges[key + 1] - edges[key]
        if _are_equal(data, at, labels, edges[key], length):
            return key, at + length
    return key, _FAILED


@compiled_part
def _value_end(data: Array, start: int) -> int:
    """It never passes a line's end."""
    at, byte = start, _byte(data, start)
    if byte != _QUOTE:
        # Digits, letters, signs and the point.
        while _COMMA < byte < _COLON or byte == _COMMA - 1 or 0x61 <= byte | _SPACE <= 0x7A:
            at += 1
            byte = _byte(data, at)
        return at if at > start else _FAILED
    at += 1
    while True:
        word = data[np.uint64(at)]
        marks = _below(word ^ _QUOTE * _ONES, 1) | _below(word ^ _BACKSLASH * _ONES, 1) | _below(word, _SPACE)
        if not marks:
            at += _WORD
            continue
        at += _first(marks)
        if _byte(data, at) == _QUOTE:
            return at + 1
        if _byte(data, at) < _SPACE or _byte(data, at + 1) < _SPACE:
            return _FAILED
        at += 2


@compiled_part
def _intern(
    data: Array, start: int, length: int, key: int, text: Array, slots: Array, found: Array, size: int
) -> int:
    """The value's row in `found`, which is the next one if it is new."""
    mixed = key
    for step in range(0, length, _WORD):
        mixed = (mixed ^ _start(data, start + step, length - step)) * _HASH_FACTOR
        mixed ^= mixed >> 32
    slot, last = mixed * _HASH_FACTOR >> 32, len(slots) - 1
    while slots[slot & last]:
        number = int(slots[slot & last])
        first = int(found[number - 1, 0])
        is_alike = found[number, 1] == key and found[number, 0] - first == length + 1
        if is_alike and _are_equal(data, start, text, first, length):
            return number
        slot += 1
    first = found[size, 0]
    for step in range(0, length, _WORD):
        text[first + step] = data[start + step]
    text[first + length] = _COMMA
    found[size + 1, 0], found[size + 1, 1], slots[slot & last] = first + length + 1, key, size + 1
    return size + 1
