"""Finds the values in lines of flat JSON objects, and keeps each distinct one once.

Only the distinct values are then parsed. Arrow's reader and its dictionaries take several times as long.
"""

from collections.abc import Sequence

import numpy as np
import orjson

from state.arrays import Array
from state.columns.coded import Coded, objects
from state.compiling import compiled, compiled_part

_LINE_END, _SPACE, _QUOTE, _COMMA, _COLON, _BACKSLASH, _OPEN, _CLOSE = b'\n ",:\\{}'
_FAILED = -1
_BYTE_ORDER_MARK = "\ufeff".encode()
_HASH_FACTOR = 0x5851F42D4C957F2D
# The shortest member is "":0, with its comma.
_FEWEST_BYTES_A_VALUE = 5


def scan_objects(data: bytes, lines: int, keys: Sequence[str], *, skims: bool = False) -> list[Coded] | None:
    """A column for each key, with code 0 where a line lacks it. Each line must end in a line feed.

    Gives None unless each is one object, with no list or object inside and no other key. If it `skims`,
    there is one key, and nothing after it in a line is looked at.

    >>> [one.tolist() for one in scan_objects(b'{"a":1,"b":"x"}\\n{"b": "x"}\\n', 2, ["a", "b"])]
    [[1, None], ['x', 'x']]
    """
    if lines * len(keys) > len(data):
        return None
    labels = [orjson.dumps(key) + b":" for key in keys]
    edges = np.cumsum([0, *map(len, labels)])
    most = min(lines * len(keys), len(data) // _FEWEST_BYTES_A_VALUE) + 1
    codes, text = np.zeros((len(keys), lines), np.int32), np.empty(len(data) + 1, np.uint8)
    slots = np.zeros(2 << most.bit_length(), np.int32)
    found, counts = np.empty((most + 1, 3), np.int32), np.zeros(len(keys), np.int32)
    characters, known = np.frombuffer(data, np.uint8), np.frombuffer(b"".join(labels), np.uint8)
    size = _scan(characters, known, edges, skims, codes, text, slots, found, counts)
    if size == _FAILED:
        return None
    listed = b"[%b]" % text[: max(found[size, 0] - 1, 0)].tobytes()
    try:
        values = objects(orjson.loads(listed))
    except orjson.JSONDecodeError:
        return None
    if not listed.isascii() and _BYTE_ORDER_MARK in listed:
        return None
    owners, absent = found[1 : size + 1, 1], objects([None])
    return [Coded(codes[key], np.concatenate((absent, values[owners == key]))) for key in range(len(keys))]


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
    """Gives the number of distinct values. `text` gets each with a comma after it.

    Row n of `found` has where the nth ends in `text`, its key and its code. `slots` is a hash table of rows.
    """
    at = size = key = 0
    found[0, 0] = 0
    for line in range(codes.shape[1]):
        if data[at] != _OPEN:
            return _FAILED
        while data[at] != _CLOSE:
            at += 1 + (data[at + 1] == _SPACE)
            key, start = _key_at(data, at, labels, edges, key)
            is_known = start != _FAILED
            if not is_known:
                start = _value_end(data, at) if skims else _FAILED
                if start == _FAILED or data[start] != _COLON:
                    return _FAILED
                start += 1
            start += data[start] == _SPACE
            at = _value_end(data, start)
            if at == _FAILED or (data[at] != _COMMA and data[at] != _CLOSE) or size + 1 == len(found):
                return _FAILED
            if is_known:
                number = _intern(data, start, at, key, text, slots, found, size)
                if number > size:
                    size, counts[key] = number, counts[key] + 1
                    found[number, 2] = counts[key]
                codes[key, line] = found[number, 2]
                if skims:
                    break
        at += 1
        while skims and data[at] != _LINE_END:
            at += 1
        if data[at] != _LINE_END:
            return _FAILED
        at += 1
    return size


@compiled_part
def _key_at(data: Array, at: int, labels: Array, edges: Array, key: int) -> tuple[int, int]:
    """The key here, and where its label ends. The search starts after the last key, where it usually is."""
    for _ in range(len(edges) - 1):
        key = key + 1 if key + 2 < len(edges) else 0
        own, end, last = np.uint64(edges[key]), np.uint64(at), np.uint64(edges[key + 1])
        while own < last and labels[own] == data[end]:
            own, end = own + np.uint64(1), end + np.uint64(1)
        if own == last:
            return key, np.int64(end)
    return key, _FAILED


@compiled_part
def _value_end(data: Array, start: int) -> int:
    """It never passes a line's end."""
    at = start + 1
    if data[start] != _QUOTE:
        at = start
        # Digits, letters, signs and the point.
        while _COMMA < data[at] < _COLON or data[at] == _COMMA - 1 or 0x61 <= data[at] | _SPACE <= 0x7A:
            at += 1
        return at if at > start else _FAILED
    while data[np.uint64(at)] != _QUOTE:
        if data[np.uint64(at)] == _BACKSLASH:
            at += 1
        if data[np.uint64(at)] < _SPACE:
            return _FAILED
        at += 1
    return at + 1


@compiled_part
def _intern(
    data: Array, start: int, end: int, key: int, text: Array, slots: Array, found: Array, size: int
) -> int:
    """The value's row in `found`, which is the next one if it is new."""
    mixed, length = key, end - start
    for at in range(start, end):
        mixed = mixed * 129 + np.int64(data[np.uint64(at)])
    slot = mixed * _HASH_FACTOR >> 32
    while slots[slot & (len(slots) - 1)]:
        number = np.int64(slots[slot & (len(slots) - 1)])
        first = found[number - 1, 0]
        if found[number, 1] == key and found[number, 0] - first == length + 1:
            differences = 0
            for step in range(length):
                differences |= text[np.uint64(first + step)] ^ data[np.uint64(start + step)]
            if not differences:
                return number
        slot += 1
    first = found[size, 0]
    for step in range(length):
        text[np.uint64(first + step)] = data[np.uint64(start + step)]
    text[first + length] = _COMMA
    found[size + 1, 0], found[size + 1, 1], slots[slot & (len(slots) - 1)] = first + length + 1, key, size + 1
    return size + 1
