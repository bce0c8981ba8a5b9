"""Where a stage puts what it makes."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import orjson

from state.arrays import Array
from state.columns.coded import Coded, Column, objects
from state.columns.lists import Field
from state.columns.records import Published as Published
from state.columns.records import RecordBlock
from state.columns.table import Item as Item
from state.columns.table import Messages
from state.events import Rejection
from state.records import FORMAT_VERSION, RejectedFields


class Stamps(NamedTuple):
    orders: Array
    nows: Array
    ids: Array

    def take(self, rows: Array) -> "Stamps":
        return Stamps(*(column[rows] for column in self))


class Outbox:
    """With no arguments it keeps records as dictionaries, which suits a test.

    >>> out = Outbox()
    >>> out.now = 60.0
    >>> out.publish("demand", "poisson", "zone 4", {"pickups": 3})
    >>> out.records("demand")
    [{'v': 1, 'id': '60-stage-0', 'issued_at': 60.0, 'model': 'poisson', 'pickups': 3}]
    """

    def __init__(
        self,
        origin: str = "stage",
        wanted: frozenset[type] | None = None,
        encode: Callable[[dict[str, Any]], Any] = dict,
        unwritten: frozenset[str] = frozenset(),
        *,
        keeps_fields: bool = False,
    ) -> None:
        self.order = 0
        self.now = 0.0
        self.sent: list[Item] = []
        self.published: list[Published] = []
        self.tables: list[Messages] = []
        self.blocks: list[RecordBlock] = []
        self.counts: dict[str, int] = {}
        # Predictions awaiting their outcome at the last tick, by task. For monitoring only.
        self.pending: dict[str, int] = {}
        self.origin = origin
        self._wanted = wanted
        self._encode, self._unwritten, self._keeps_fields = encode, unwritten, keeps_fields
        self._stamped_at = -1.0
        self._stamp = ""
        self._serial = 0
        self._score_serial = 0

    def wants(self, message_type: type) -> bool:
        """Whether a later stage takes this type, so that costly messages need not be built."""
        return self._wanted is None or message_type in self._wanted

    def send(self, message: object) -> None:
        """Pass a message to the later stages that take its type."""
        self.sent.append((self.order, self.now, message))

    def publish(
        self, topic: str, model: str, key: str, fields: Mapping[str, object], *, is_final: bool = False
    ) -> None:
        """Write a record. `key` is its Kafka key. NumPy values are allowed, and NaN becomes null.

        `is_final` promises a dictionary that never changes and has no 32-bit float. It spares Parquet JSON.
        """
        now = self.now
        if topic == "scores":
            # Numbered apart, so that scores flushed at the end of a file shift no other record's id.
            record_id = f"{now:.15g}-{self.origin}-s{self._score_serial}"
            self._score_serial += 1
        else:
            if now != self._stamped_at:
                self._stamped_at, self._serial = now, 0
                self._stamp = f"{now:.15g}-{self.origin}-"
            record_id = f"{self._stamp}{self._serial}"
            self._serial += 1
        # It has used up its id, so that the choice of topics changes no other record.
        if topic in self._unwritten:
            return
        if is_final and self._keeps_fields:
            self.published.append((self.order, topic, key, (record_id, now, model, fields)))
            return
        record = {"v": FORMAT_VERSION, "id": record_id, "issued_at": now, "model": model, **fields}
        self.published.append((self.order, topic, key, self._encode(record)))

    def send_columns(self, messages: Messages) -> None:
        """Pass on many messages of a type that the stage never gives to `send`."""
        if len(messages):
            self.tables.append(messages)

    def stamp(self, orders: Array, nows: Array) -> Stamps:
        """Give ids to some records, on whichever topics. They follow all that were published before."""
        is_first = np.concatenate(([True], nows[1:] != nows[:-1]))
        firsts, moments = np.flatnonzero(is_first), is_first.cumsum() - 1
        serials = np.arange(len(nows)) - firsts.take(moments)
        if nows[0] == self._stamped_at:
            serials[moments == 0] += self._serial
        stamps = [f"{now:.15g}-{self.origin}-" for now in nows.take(firsts).tolist()]
        self._stamped_at, self._stamp, self._serial = nows.item(-1), stamps[-1], serials.item(-1) + 1
        numbers = objects([*map(str, range(serials.max() + 1))])
        return Stamps(orders, nows, objects(stamps).take(moments) + numbers.take(serials))

    def writes(self, topic: str) -> bool:
        """If not, its records need only their stamps."""
        return topic not in self._unwritten

    def publish_columns(
        self, topic: str, stamps: Stamps, models: Column, keys: Column, fields: Mapping[str, Field]
    ) -> None:
        """Write many records on a topic that the stage never gives to `publish`. Leave the columns alone."""
        if (size := len(stamps.ids)) and self.writes(topic):
            version = Coded.repeated(FORMAT_VERSION, size)
            envelope: dict[str, Field] = {
                "v": version,
                "id": stamps.ids,
                "issued_at": stamps.nows,
                "model": models,
            }
            self.blocks.append(RecordBlock(topic, stamps.orders, keys, {**envelope, **fields}))

    def reject(self, rejection: Rejection, source: str, position: int) -> None:
        fields = RejectedFields(source=source, position=position, reason=rejection.reason, row=rejection.row)
        self.publish("rejected", "input", source, fields)

    def count(self, name: str, amount: int = 1) -> None:
        """Count an oddity of the data, such as `exit_without_entry`, for the report's data quality."""
        self.counts[name] = self.counts.get(name, 0) + amount

    def records(self, topic: str) -> list[Any]:
        lines = (line for block in self.blocks if block.topic == topic for line in block.json().split())
        return [record for _, name, _, record in self.published if name == topic] + [
            *map(orjson.loads, lines)
        ]

    def clear(self) -> None:
        """Start the next frame."""
        self.sent, self.published, self.tables, self.blocks = [], [], [], []

    def snapshot(self) -> tuple[Any, ...]:
        return (self.now, dict(self.counts), self._stamped_at, self._stamp, self._serial, self._score_serial)

    def restore(self, snapshot: tuple[Any, ...]) -> None:
        self.now, self.counts, self._stamped_at, self._stamp, self._serial, self._score_serial = snapshot
