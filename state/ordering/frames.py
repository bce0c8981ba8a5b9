"""The unit in which work moves through a dataflow: all that one batch of input released."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from state.columns.records import RecordBlock, Records
from state.columns.table import Messages
from state.events import Checkpoint
from state.outbox import Item, Published


class Tick(NamedTuple):
    order: int
    previous: float
    time: float


class Switch(NamedTuple):
    """The place in the frame at which the timetable changes."""

    order: int
    time: float
    editions: tuple[str, ...]


class Timing(NamedTuple):
    ticks: list[Tick]
    # If the input ends with this frame: the order and the clock at which it does.
    end: tuple[int, float] | None = None
    switches: tuple[Switch, ...] = ()
    checkpoint: Checkpoint | None = None


class Saving(NamedTuple):
    """A snapshot is being written, or has failed for this cause."""

    fault: str = ""


class Totals(NamedTuple):
    """What ordering has seen since this process started."""

    events: int = 0
    late: int = 0
    duplicate: int = 0
    rejected: int = 0
    held: int = 0
    clock: float = 0.0
    # An event before this would now be late.
    released_until: float = 0.0
    # The stored timetables in force.
    editions: tuple[str, ...] = ()
    # What each `Remark` counted, added up.
    remarks: tuple[tuple[str, int], ...] = ()


class Emitted(NamedTuple):
    """What the ordering step, or one shard of a stage, made of one frame. There is one for every frame."""

    frame: int
    # The step's name and the shard. It breaks ties between items of one order.
    origin: tuple[str, int]
    sent: list[Item]
    published: list[Published]
    # From the ordering step only.
    timing: Timing | None = None
    totals: Totals | None = None
    # From a shard only.
    pending: dict[str, int] | None = None
    saving: Saving | None = None
    # From a process that has written its share only: how many records, by topic.
    written: dict[str, int] | None = None
    # Messages and records by column, beside those in `sent` and `published`.
    tables: Sequence[Messages] = ()
    blocks: Sequence[RecordBlock] = ()


class Bundle(NamedTuple):
    """Several parts of one frame, on their way to one shard. Those with nothing for it are only counted."""

    frame: int
    parts_covered: int
    parts: list[Emitted]


class Output(NamedTuple):
    """Every record of one frame, in order. If they are `written` already, only scores and rejections."""

    frame: int
    records: Records
    totals: Totals
    pending: dict[str, int]
    checkpoint: Checkpoint | None = None
    saving: Saving | None = None
    written: dict[str, int] | None = None


class Errand(NamedTuple):
    """What the source asks of another process. It is no frame, and changes no state."""

    process: int
    request: Any
