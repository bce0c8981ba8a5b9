"""Records on their way to a writer, one by one or by column."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import repeat
from operator import itemgetter
from typing import Any, NamedTuple

from state.arrays import Array
from state.columns.coded import Column
from state.columns.json_lines import JsonLines, as_json, json_lines
from state.columns.lists import Field
from state.columns.table import in_order
from state.records import FORMAT_VERSION

# The place in the frame, the topic, the Kafka key and the encoded record.
Published = tuple[int, str, str, Any]
# In the place of an encoded record, for a writer that needs no JSON: its id, the clock, its model and fields.
Unencoded = tuple[str, float, str, Mapping[str, Any]]


def line_of(record: bytes | Unencoded) -> bytes:
    if not isinstance(record, tuple):
        return record
    record_id, now, model, fields = record
    return as_json({"v": FORMAT_VERSION, "id": record_id, "issued_at": now, "model": model, **fields}) + b"\n"


class RecordBlock(NamedTuple):
    """Records of one topic, in order. It has their `fields`, or once it is encoded their `lines`."""

    topic: str
    orders: Array
    keys: Column
    fields: Mapping[str, Field]
    lines: JsonLines | None = None

    def encoded(self) -> "RecordBlock":
        return self._replace(fields={}, lines=self.json())

    def json(self) -> JsonLines:
        return self.lines or json_lines(self.fields, len(self.orders))

    def published(self) -> list[Published]:
        return list(zip(self.orders.tolist(), repeat(self.topic), self.keys.tolist(), self.json().split()))


class Records(Sequence[Published]):
    """All records of a frame, from each step's `published` and blocks. An earlier step wins a tie."""

    def __init__(self, parts: Sequence[tuple[Sequence[Published], Sequence[RecordBlock]]]) -> None:
        self._parts = parts

    def __len__(self) -> int:
        return sum(len(rows) + sum(len(block.orders) for block in blocks) for rows, blocks in self._parts)

    def __getitem__(self, index: Any) -> Any:
        return self._all[index]

    def __iter__(self) -> Iterator[Published]:
        return iter(self._all)

    @cached_property
    def _all(self) -> list[Published]:
        return in_order(some for rows, blocks in self._parts for some in ([*rows], *map(_published, blocks)))

    @cached_property
    def sources(self) -> dict[str, list[Any]]:
        """By topic, each step's list of records and its blocks, yet to be merged."""
        sources: dict[str, list[Any]] = {}
        for rows, blocks in self._parts:
            topics = dict.fromkeys(map(itemgetter(1), rows))
            for topic in topics:
                its_rows = rows if len(topics) == 1 else [row for row in rows if row[1] == topic]
                sources.setdefault(topic, []).append(its_rows)
            for block in blocks:
                sources.setdefault(block.topic, []).append(block)
        return sources

    @cached_property
    def by_topic(self) -> dict[str, list[Published] | list[RecordBlock]]:
        """Blocks stay whole unless their records must be dealt among others."""
        return {topic: _as_one(some) for topic, some in self.sources.items()}

    def counts(self) -> Counter[str]:
        return Counter({topic: sum(map(_count, some)) for topic, some in self.sources.items()})

    def lines(self, topic: str) -> list[bytes]:
        return [*map(line_of, lines_of(_as_one(self.sources.get(topic, []))))]


def as_records(records: Sequence[Published]) -> Records:
    return records if isinstance(records, Records) else Records([(records, ())])


def lines_of(some: Sequence[Any]) -> list[bytes]:
    """Of one topic's records or blocks."""
    if some and isinstance(some[0], RecordBlock):
        return [line for block in some for line in block.json().split()]
    return list(map(itemgetter(3), some))


def texts_of(some: Sequence[Any]) -> list[Any]:
    """The same lines, end to end in a few buffers."""
    return (
        [block.json().text for block in some]
        if isinstance(some[0], RecordBlock)
        else [b"".join(lines_of(some))]
    )


def _as_one(sources: list[Any]) -> list[Any]:
    return sources if _follow_on(sources) else in_order([*map(_published, sources)])


def _count(some: Sequence[Published] | RecordBlock) -> int:
    return len(some.orders if isinstance(some, RecordBlock) else some)


def _published(some: Sequence[Published] | RecordBlock) -> list[Published]:
    return some.published() if isinstance(some, RecordBlock) else list(some)


def _follow_on(sources: list[Any]) -> bool:
    if not all(isinstance(source, RecordBlock) for source in sources):
        return False
    return all(sources[n - 1].orders[-1] <= sources[n].orders[0] for n in range(1, len(sources)))
