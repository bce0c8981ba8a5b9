"""What the source, the sink and whoever watches a run share within one process."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NoReturn

import orjson

from connectors.errands import Errands
from connectors.tables.tally import RejectionTally
from state.calendar import Calendar
from state.ordering.frames import Output, Totals

log = logging.getLogger("ridecast")


@dataclass
class Progress:
    # Set to end the run cleanly.
    stop: threading.Event = field(default_factory=threading.Event)
    is_running: bool = False
    # Of the run, once its time zone is settled.
    calendar: Calendar = field(default_factory=lambda: Calendar("UTC"))
    elapsed_s: float = 0.0
    frames_read: int = 0
    frames_written: int = 0
    # When a frame last left the dataflow, or entered an empty one, by the monotonic clock.
    moved_at: float = 0.0
    rows_read: int = 0
    # From 0 to 1, where the input has an end.
    share_read: float = 0.0
    # Files that the state folder had already read, or that repeat another.
    skipped_inputs: list[str] = field(default_factory=list)
    # Messages not yet read, by topic and partition.
    lag: dict[tuple[str, int], int] = field(default_factory=dict)
    # Messages that the brokers deleted before they were read, by topic and partition.
    lost: Counter[tuple[str, int]] = field(default_factory=Counter)
    # Times that a topic had to be read again from its start.
    restarts: Counter[str] = field(default_factory=Counter)
    brokers_reachable: bool = True
    # What fails the health check now: a short status, and its cause.
    problems: dict[str, str] = field(default_factory=dict)
    # What needs attention, but fails nothing.
    warnings: list[str] = field(default_factory=list)
    has_backlog: bool = False
    # Whether a snapshot is being written, as of the last frame out.
    is_saving: bool = False
    totals: Totals = field(default_factory=Totals)
    pending: dict[str, int] = field(default_factory=dict)
    records: Counter[str] = field(default_factory=Counter)
    rejections: RejectionTally = field(default_factory=RejectionTally)
    # Of a sample of the files: their kinds, and the traits of `Contents`.
    kinds: set[str] = field(default_factory=set)
    traits: set[str] = field(default_factory=set)
    # Set where a cluster's processes share the reading.
    errands: Errands | None = None
    watchers: list[Callable[[Output], None]] = field(default_factory=list)
    # Bytewax wraps what a step raises, so a fault that the user should read is left here.
    fault: Exception | None = None
    # Reports a fault and exits, which spares the user the engine's traceback.
    abort: Callable[[Exception], None] | None = None

    def next_frame(self) -> int:
        if self.frames_read == self.frames_written:
            self.moved_at = time.monotonic()
        self.frames_read += 1
        return self.frames_read - 1

    def wrote(self, output: Output) -> None:
        if output.totals.rejected != self.totals.rejected:
            for record in map(orjson.loads, output.records.lines("rejected")):
                self.rejections.note(record["reason"], record["position"])
        self.totals, self.pending = output.totals, output.pending
        self.is_saving = output.saving is not None
        self.records.update(output.written or output.records.counts())
        for watch in self.watchers:
            watch(output)
        self.frames_written, self.moved_at = output.frame + 1, time.monotonic()

    def set_problem(self, status: str, cause: str) -> None:
        """Logs when it begins and ends. An empty cause ends it."""
        if not cause:
            if self.problems.pop(status, None):
                log.info(f"no longer so: {status}")
            return
        if status not in self.problems:
            log.warning(cause)
        self.problems[status] = cause

    def fail(self, fault: Exception) -> NoReturn:
        """End the run at once, before any snapshot can cover output that was not written."""
        self.fault = fault
        if self.abort:
            self.abort(fault)
        raise fault
