"""JSON Lines, and a file that holds one JSON array."""

import json
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain, compress, islice, repeat
from operator import itemgetter
from typing import Any

import numpy as np
import orjson

from connectors.tables.block import BLOCK_ROWS, Block, Cut, name_key
from connectors.tables.limits import MAX_COLUMNS, MAX_JSON_ARRAY_BYTES, MAX_NESTING, MIB
from connectors.tables.masking import malformed
from connectors.tables.slabs import JsonSlab, JsonSlabs, in_slabs
from connectors.tables.text import LONG_LINE, LONG_LINE_REASON, LineRun, Text
from state.errors import RidecastError
from state.events import Rejection

_NOT_AN_OBJECT = "the JSON value is not an object"
_COMMENT_STARTS = ("//", "#", "```")
_NOT_FINITE = re.compile(r"NaN|Infinity")


def _loads(text: str) -> Any:
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError as error:
        if re.search("depth|recursion", error.msg):
            raise ValueError(f"the JSON is nested deeper than the limit of {MAX_NESTING}") from None
        try:
            # Python and pandas write NaN for a missing number, which strict JSON forbids.
            if _NOT_FINITE.search(text):
                return json.loads(text)
        except (ValueError, RecursionError):
            pass
        place = f"line {error.lineno}, " if error.lineno > 1 else ""
        raise ValueError(f"not valid JSON at {place}character {error.colno}") from None


def parse_object(text: str) -> dict[str, Any] | Rejection:
    try:
        value = _loads(text.strip().removesuffix(","))
    except ValueError as error:
        return malformed(str(error), text)
    if not isinstance(value, dict):
        return malformed(_NOT_AN_OBJECT, text)
    if len(value) > MAX_COLUMNS:
        return malformed(f"the object has more than {MAX_COLUMNS:,} keys, the limit", text)
    return value


def _block_of_objects(
    positions: Sequence[int], objects: list[dict[str, Any]], broken: Sequence[tuple[int, Rejection]] = ()
) -> Block:
    if len(set(map(len, objects))) == 1 and len(names := tuple(objects[0])) > 1:
        with suppress(KeyError):  # the quick way, where all have the same keys
            columns = list(zip(*map(itemgetter(*names), objects), strict=True))
            return Block(names, positions, columns.__getitem__, broken, is_keyed=True)
    names = tuple(sorted(set().union(*objects)))

    def column(index: int) -> list[Any]:
        return list(map(dict.get, objects, repeat(names[index])))

    return Block(names, positions, column, broken, is_keyed=True)


def _skimmed(names: tuple[str, ...], key: str, text: Text, run: LineRun) -> Block | None:
    """Finds one key's values without parsing the lines, if there is one for each."""
    found = re.findall(rf'"{re.escape(key)}": ?("[^"]++"|[\d.]++(?=[,}}]))', text.whole(run))
    if len(found) != len(run.numbers):
        return None
    try:
        values = orjson.loads(f"[{','.join(found)}]")
    except orjson.JSONDecodeError:
        return None
    return _one_key_block(names, key, lambda: values, text, run) if len(values) == len(found) else None


def _one_key_block(
    names: tuple[str, ...], key: str, values: Callable[[], list[Any]], text: Text, run: LineRun
) -> Block:
    """Its lines are parsed only if another key is asked for."""
    objects: list[dict[str, Any]] = []

    def column(index: int) -> Any:
        if names[index] == key:
            return values()
        if not objects:
            parsed = map(parse_object, text.split(run))
            objects.extend(value if isinstance(value, dict) else {} for value in parsed)
        return [value.get(names[index]) for value in objects]

    return Block(names, run.numbers, column, is_keyed=True)


def _are_plain(keys: Collection[str]) -> bool:
    """Not if two are spellings of one."""
    return 0 < len(set(map(name_key, keys))) == len(keys) <= MAX_COLUMNS and all(map(str.isprintable, keys))


def _cut_blocks(runs: list[LineRun], slab: JsonSlab, keys: dict[int, str]) -> Iterator[Block]:
    """Like a parsed block, each has only the keys that are in its own lines."""
    cuts, by_name = [run.rows_from(runs[0]) for run in runs], sorted(keys, key=keys.__getitem__)
    starts = [rows.start for rows in cuts]
    has_key = np.array([np.maximum.reduceat(slab.columns[index].codes, starts) for index in by_name])
    for run, rows, has in zip(runs, cuts, has_key.T.tolist(), strict=True):
        cut = Cut(slab, rows, list(compress(by_name, has)))
        yield Block(tuple(map(keys.__getitem__, cut.indexes)), run.numbers, cut.cells, is_keyed=True, cut=cut)


def _sorted_out(parsed: list[tuple[int, dict[str, Any] | Rejection]]) -> Block:
    good = {position: value for position, value in parsed if isinstance(value, dict)}
    broken = [(position, value) for position, value in parsed if isinstance(value, Rejection)]
    return _block_of_objects(list(good), list(good.values()), broken)


class JsonTable:
    """Keys may differ from one object to the next. `names` has those of the first objects."""

    def __init__(self, text: Text, is_array: bool) -> None:
        self.name = text.source.name
        self.unit = "item" if is_array else "line"
        self._text = text
        self._is_array = is_array
        first = next((block for block in islice(self.blocks(), 8) if block.positions), None)
        if first is None and (broken := next(chain.from_iterable(b.malformed for b in self.blocks()), None)):
            raise RidecastError(f"{self.name}, {self.unit} {broken[0]}: {broken[1].reason}.")
        self.names = first.names if first else ()

    def describe(self) -> str:
        return f"{'a JSON array' if self._is_array else 'JSON Lines'}, {self._text.describe()}"

    def blocks(self, skim: str = "", *, every_column: bool = False) -> Iterator[Block]:
        if self._is_array:
            return self._array_blocks()
        return self._skimmed_blocks(skim) if skim else self._whole_blocks()

    def _whole_blocks(self) -> Iterator[Block]:
        # The keys of the lines that were parsed one by one, in the order in which a scan should expect them.
        seen: dict[str, None] = {}
        slabs = JsonSlabs()
        for runs in in_slabs(self._text.runs()):
            keys = dict(enumerate(seen))
            if _are_plain(seen) and (slab := slabs.of(runs, keys)):
                yield from _cut_blocks(runs, slab, keys)
                continue
            for run in runs:
                yield (block := self._parsed_block(run))
                if len(seen) <= MAX_COLUMNS and seen.keys() < {*seen, *block.names}:
                    seen = dict.fromkeys([*self._fullest_keys(run), *seen, *block.names])

    def _fullest_keys(self, run: LineRun) -> Collection[str]:
        fullest = parse_object(max(self._text.split(run), key=lambda line: line.count('":')))
        return fullest if isinstance(fullest, dict) else ()

    def _skimmed_blocks(self, key: str) -> Iterator[Block]:
        index, slabs = self.names.index(key), JsonSlabs()
        for runs in in_slabs(self._text.runs()):
            slab = slabs.of(runs, {index: key}, skims=True)
            # A line without the key may spell it in another way.
            if not slab or not slab.columns[index].codes.all():
                yield from (self._parsed_block(run, key) for run in runs)
                continue
            for run in runs:
                cut = Cut(slab, run.rows_from(runs[0]), range(len(self.names)))
                block = _one_key_block(self.names, key, partial(cut.cells, index), self._text, run)
                yield block._replace(cut=cut)

    def _parsed_block(self, run: LineRun, skim: str = "") -> Block:
        if skim and (block := _skimmed(self.names, skim, self._text, run)):
            return block
        first, lines = run.numbers.start, self._text.split(run)
        try:
            objects = list(map(orjson.loads, lines))
        except orjson.JSONDecodeError:
            objects = []
        if set(map(type, objects)) == {dict} and max(map(len, objects)) <= MAX_COLUMNS:
            return _block_of_objects(run.numbers, objects)
        return _sorted_out(
            [
                (number, Rejection(LONG_LINE_REASON, "") if line == LONG_LINE else parse_object(line))
                for number, line in enumerate(lines, first)
                if line.strip() and not line.startswith(_COMMENT_STARTS)
            ]
        )

    def _array_blocks(self) -> Iterator[Block]:
        data = bytearray()
        for chunk in self._text.chunks():
            data += chunk
            if len(data) > MAX_JSON_ARRAY_BYTES:
                raise RidecastError(
                    f"{self.name}: a JSON array is limited to {MAX_JSON_ARRAY_BYTES // MIB} MiB. "
                    "Save it as JSON Lines, one object a line, which has no limit."
                )
        try:
            items = _loads(self._text.decode(bytes(data)).lstrip("\ufeff"))
        except ValueError as error:
            raise RidecastError(f"{self.name}: {error}.") from None
        for start in range(0, len(items), BLOCK_ROWS):
            yield _sorted_out(
                [
                    (number, item if isinstance(item, dict) else Rejection(_NOT_AN_OBJECT, ""))
                    for number, item in enumerate(items[start : start + BLOCK_ROWS], start + 1)
                ]
            )


def json_shape(start: str) -> str:
    """`lines`, `array` or nothing, from the first text of a file."""
    lines = [line.strip() for line in start.lstrip("\ufeff").splitlines()[:50]]
    lines = [line for line in lines if line and not line.startswith(_COMMENT_STARTS)]
    if re.match(r"\[\s*(\{|\]$)", "".join(lines[:2])):
        return "array"
    # Most lines decide, since the first may be the tail of a line that was cut.
    starts = Counter(bool(re.match(r'\{\s*("|\}|$)', line)) for line in lines)
    return "lines" if lines and (starts[True] >= starts[False] or lines[0] == "{") else ""
