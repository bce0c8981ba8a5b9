"""Records by column as JSON Lines, with the very bytes that they would have one by one.

orjson writes each column as one array. A compiled loop then finds the cells, and deals them out to the lines.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import orjson

from state.arrays import Array
from state.columns.coded import Coded, Column
from state.columns.lists import Field, Lists
from state.compiled_state import row_type
from state.compiling import compiled

_QUOTE, _BACKSLASH, _COMMA, _OPEN_LIST, _CLOSE_LIST, _CLOSE_OBJECT = b'"\\,[]}'
_LINE_END = ord("\n")
# Cells are copied a word at a time, which runs past their ends.
_WORD = 8
_NOWHERE = -1
# Where one field is in the loop's arrays.
_PLACES = row_type(label="i8", label_end="i8", text_end="i8", cells="i8", codes="i8", edges="i8")


class JsonLines(NamedTuple):
    text: Array  # of bytes
    ends: Array

    def split(self) -> list[bytes]:
        text, ends = self.text.tobytes(), self.ends.tolist()
        return list(map(text.__getitem__, map(slice, [0, *ends], ends)))


def as_json(value: Any) -> bytes:
    return orjson.dumps(value, _as_list, orjson.OPT_SERIALIZE_NUMPY)


def json_lines(fields: Mapping[str, Field], size: int) -> JsonLines:
    """
    >>> stops = Lists(np.array([0, 2, 2]), Coded.of(["a,", 'b"']))
    >>> json_lines({"n": np.array([1.5, np.nan]), "stops": stops}, 2).split()
    [b'{"n":1.5,"stops":["a,","b\\\\""]}\\n', b'{"n":null,"stops":[]}\\n']
    """
    places: list[tuple[int, ...]] = []
    texts: list[bytes] = []
    numbers: list[Array] = [np.zeros(0, np.int64)]
    length = cells = numbered = 0
    for name, field in fields.items():
        column, edges_at, codes_at = field, _NOWHERE, _NOWHERE
        if isinstance(column, Lists):
            numbers.append(column.edges)
            edges_at, numbered, column = numbered, numbered + len(column.edges), column.cells
        if isinstance(column, Coded):
            column = column.trimmed() if len(column.values) > len(column) else column
            numbers.append(column.codes)
            codes_at, numbered, column = numbered, numbered + len(column), column.values
        texts += (label := (b"," if places else b"{") + orjson.dumps(name) + b":", text := _array(column))
        places.append(
            (length, length + len(label), length + len(label) + len(text), cells, codes_at, edges_at)
        )
        length, cells = length + len(label) + len(text), cells + len(column) + 1
    source, table = np.frombuffer(b"".join([*texts, bytes(_WORD)]), np.uint8), np.array(places, _PLACES)
    starts, indexes = np.empty(cells + 1, np.int64), np.concatenate(numbers, dtype=np.int64)
    length = _measure(source, table, starts, indexes, size)
    lines, ends = np.empty(length + _WORD, np.uint8), np.empty(size, np.int64)
    _write(words_of(source), table, starts, indexes, words_of(lines), ends)
    return JsonLines(lines[:length], ends)


def _array(column: Column) -> bytes:
    assert not isinstance(column, Coded)
    return as_json(column.tolist() if column.dtype.hasobject else np.ascontiguousarray(column))


def _as_list(value: Any) -> Any:
    # orjson takes only contiguous arrays itself.
    return value.tolist()


def words_of(text: bytes | bytearray | Array) -> Array:
    """Item n is the eight bytes from byte n on, with the first as the lowest."""
    return np.ndarray(len(text) - _WORD + 1, "<i8", text, 0, (1,))


@compiled
def _measure(source: Array, fields: Array, starts: Array, indexes: Array, size: int) -> int:
    """Write where each cell starts, and where one more would. Give the length of all lines."""
    length = 2 * size
    for field in fields:
        cell, depth, at = field.cells, 0, field.label_end + 1
        starts[cell] = at
        while at < field.text_end - 1:
            byte = source[at]
            if byte == _QUOTE:
                at += 1
                while source[at] != _QUOTE:
                    at += 1 + (source[at] == _BACKSLASH)
            elif byte > _COMMA:
                # A brace differs from a bracket in one bit.
                depth += (byte & 0xDF == _OPEN_LIST) - (byte & 0xDF == _CLOSE_LIST)
            elif byte == _COMMA and not depth:
                cell += 1
                starts[cell] = at + 1
            at += 1
        starts[cell + 1] = field.text_end
        length += size * (field.label_end - field.label)
        first, last = 0, size
        if field.edges != _NOWHERE:
            first, last = indexes[field.edges], indexes[field.edges + size]
            for row in range(size):
                length += 1 + (indexes[field.edges + row] == indexes[field.edges + row + 1])
        else:
            length -= size
        for place in range(first, last):
            cell = field.cells + (place if field.codes == _NOWHERE else indexes[field.codes + place])
            length += starts[cell + 1] - starts[cell]
    return length


@compiled
def _write(source: Array, fields: Array, starts: Array, indexes: Array, lines: Array, ends: Array) -> None:
    at = 0
    for row in range(len(ends)):
        for field in fields:
            for step in range(0, field.label_end - field.label, _WORD):
                lines[at + step] = source[field.label + step]
            at += field.label_end - field.label
            first, last = row, row + 1
            if field.edges != _NOWHERE:
                first, last = indexes[field.edges + row], indexes[field.edges + row + 1]
                lines[at] = _OPEN_LIST
                at += 1
            for place in range(first, last):
                cell = field.cells + (place if field.codes == _NOWHERE else indexes[field.codes + place])
                start, length = starts[cell], starts[cell + 1] - starts[cell] - 1
                for step in range(0, length, _WORD):
                    lines[at + step] = source[start + step]
                at += length
                if place + 1 < last:
                    lines[at] = _COMMA
                    at += 1
            if field.edges != _NOWHERE:
                lines[at] = _CLOSE_LIST
                at += 1
        lines[at] = _CLOSE_OBJECT + (_LINE_END << 8)
        at += 2
        ends[row] = at
