"""The contract between a model and the engine that hosts it.

A stage is split into a fixed number of shards, and each shard is one instance of the class. A shard
sees its messages and the clock's ticks in one order, whatever the batch size or the worker count.
It keeps the same results only if it

- reads no wall clock, draws only from generators that it seeds and keeps, and never iterates a set;
- changes no message that it has sent or received, as threads share them;
- keeps only what `state.stored.snapshots` can store.
"""

import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple

from state.arrays import Array
from state.columns.table import ColumnTable, Messages
from state.context import Context
from state.outbox import Item, Outbox

# Takes a message and gives a whole number (its shard is that modulo `shards`), EVERY_SHARD, or None
# for a message that the stage does not want.
Route = Callable[[Any], int | Array | None]
EVERY_SHARD, NO_SHARD = -1, -2
# A table that is split by card gains this column: each row's place among those of its order. Pass it on, as
# the next stage would otherwise take such rows in the order of their cards' hashes.
TURN = "turn"


@lru_cache(maxsize=65_536)
def shard_of(key: str) -> int:
    """A number for a key that is the same in every process, unlike `hash`."""
    return zlib.crc32(key.encode(errors="replace")) >> 8


def first_shard(_message: object) -> int:
    return 0


def every_shard(_message: object) -> int:
    return EVERY_SHARD


class Stage:
    # Names the step, its stored state and its record ids: renaming it orphans users' state.
    name: ClassVar[str]
    # Shard k runs on worker k * worker_step, modulo the workers, unless `operators/placement.py` moves it.
    # Both numbers are part of the stored format too, and their product is at most 32.
    shards: ClassVar[int] = 8
    worker_step: ClassVar[int] = 1
    # A multiple of 60 that divides 900, so that ticks fall on local quarter hours.
    tick_s: ClassVar[int] = 60
    # Sharded by card hash. Such a stage only passes messages on, one event at a time: what it
    # published, counted or sent on a tick would depend on the hash key.
    is_keyed_by_card: ClassVar[bool] = False

    def __init__(self, context: Context) -> None:
        """Called just before the shard's first message. Until then it gets no ticks."""
        self.context = context

    @classmethod
    def routes(cls, context: Context) -> Mapping[type, Route]:
        """The types of message that this stage takes, and how each finds its shard."""
        raise NotImplementedError

    @classmethod
    def sieves(cls, context: Context) -> Mapping[type, Callable[[ColumnTable], Array]]:
        """For a type that comes by column, which rows its route could want. The others cost nothing."""
        return {}

    def on_message(self, message: Any, out: Outbox) -> None:
        raise NotImplementedError

    def on_messages(self, items: list[Item], out: Outbox) -> None:
        """Messages with no tick among them. An override must not depend on where the list is cut."""
        handle = self.on_message
        for out.order, out.now, message in items:
            handle(message, out)

    def on_tick(self, out: Outbox) -> None:
        """Every event before `out.now` has been seen, as has what earlier stages sent on this tick.

        Ticks pause six hours into a silence. The next one comes just before the next event, on any
        whole minute.
        """

    def on_frame_end(self, out: Outbox) -> None:
        """Publish what was held back to make one block of records. It comes before any snapshot."""

    def on_timetable(self, out: Outbox) -> None:
        """The network has changed, and the stage has been stored and restored with the new context.

        Trips of the last timetable can still be looked up, but run on no date.
        """

    def on_end(self, out: Outbox) -> None:
        """The input has ended: flush the ledgers, and nothing else. A later run may go on from here."""


class Inbox(NamedTuple):
    """One shard's messages of one frame."""

    # Where two have the same order, the earlier table's message comes first.
    tables: Sequence[Messages]
    # Takes the orders of those messages, merged, and gives each range of them that has no tick inside.
    # The stage's `on_tick` is called between one range and the next.
    between_ticks: Callable[[Array], Iterator[range]]


class ColumnStage(Stage):
    """It takes its messages by column. Each route takes a `ColumnTable` and gives a new array of shards.

    `NO_SHARD` there stands for a message that it does not want.
    """

    def on_frame(self, inbox: Inbox, out: Outbox) -> None:
        """Go through all of `inbox.between_ticks`. The results must not depend on where frames are cut."""
        raise NotImplementedError
