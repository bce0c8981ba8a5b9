"""The polls of several URLs as one sequence in time, with what is wrong with each URL."""

import logging
import queue
import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from connectors.fetching import FetchError
from connectors.realtime.messages import Snapshot
from connectors.realtime.polling import Poller
from connectors.tables.screens import duration_text
from state.errors import RidecastError

log = logging.getLogger("ridecast")

# A snapshot older than this is frozen or a recording.
FRESH_S = 300.0
# Times are whole milliseconds, and no two polls share one.
STEP_S = 0.001
_LOOK_FOR_STOP_S = 0.2


class Poll(NamedTuple):
    """With no snapshot, it says only that time has passed."""

    time: float
    # Its URL's place on the command line, from 1. With no snapshot, 0.
    number: int = 0
    snapshot: Snapshot | None = None
    body: bytes = b""


class PollClock:
    """The wall clock. For a recording, the time of its newest snapshot and the wall time since.

    >>> clock = PollClock()
    >>> clock.read(wall=9000, header=1000), clock.read(wall=9001, header=1030), clock.read(wall=9004)
    (1000.0, 1030.0, 1033.0)
    >>> clock.read(wall=9010, header=8990), clock.read(wall=9030)
    (9010.0, 9030.0)
    """

    def __init__(self, last: float = 0.0, wall_then: float = 0.0) -> None:
        self.last = last
        self._behind_s = max(wall_then - last, 0.0) if last else None

    def read(self, wall: float, header: float | None = None) -> float:
        """0 until there has been a snapshot."""
        if header is not None:
            age_s = wall - header if wall - header > FRESH_S else 0.0
            self._behind_s = age_s if self._behind_s is None else min(self._behind_s, age_s)
        if self._behind_s is None:
            return 0.0
        self.last = round(float(max(wall - self._behind_s, header or 0.0, self.last + STEP_S)), 3)
        return self.last


@dataclass
class Source:
    """What is known of one URL."""

    poller: Poller
    successes: int = 0
    failure: str = ""
    failures_in_a_row: int = 0
    header_time: float = 0.0
    # Whether its header's time has been seen to move, which tells a recording from a frozen feed.
    has_moved: bool = False
    age_s: float = 0.0


class Polls:
    """Each URL has its own thread, so a slow one holds no other back.

    A URL that is refused before it has ever worked ends the polling, unless `has_worked` says that it did
    in an earlier run.
    """

    def __init__(
        self,
        pollers: Sequence[Poller],
        clock: PollClock,
        stale_s: float = FRESH_S,
        *,
        has_worked: bool = False,
    ) -> None:
        self.sources = [Source(poller) for poller in pollers]
        self._clock, self.stale_s, self._has_worked = clock, stale_s, has_worked
        # Every URL has been polled as often as was asked.
        self.is_complete = False
        self._began = clock.last
        self._answers: queue.Queue[tuple[int, Snapshot | FetchError | None, bytes, float] | None]
        self._answers = queue.Queue(len(pollers))

    def run(self, stop: threading.Event, polls: int | None, quiet_s: float) -> Iterator[Poll]:
        """Until `stop`, or `polls` polls of each URL. The clock is also read after `quiet_s` with no poll."""
        ended, running = threading.Event(), len(self.sources)
        for number in range(1, running + 1):
            threading.Thread(target=self._keep_polling, args=(number, polls, ended), daemon=True).start()
        try:
            due_at = time.monotonic() + quiet_s
            while running and not (stop.is_set() and self._answers.empty()):
                try:
                    answer = self._answers.get(
                        timeout=min(max(due_at - time.monotonic(), 0), _LOOK_FOR_STOP_S)
                    )
                except queue.Empty:
                    if time.monotonic() < due_at:
                        continue
                    poll = Poll(self._clock.read(time.time()))
                else:
                    if answer is None:
                        running -= 1
                        continue
                    poll = self._take(*answer)
                due_at = time.monotonic() + quiet_s
                self._note_ages(poll.time)
                if stop.is_set():
                    ended.set()
                if poll.time:
                    yield poll
            self.is_complete = not stop.is_set()
        finally:
            ended.set()

    @property
    def time(self) -> float:
        return self._clock.last

    @property
    def is_blind(self) -> bool:
        """No URL has given anything new for `stale_s`."""
        newest = max(self._began, *(source.header_time for source in self.sources))
        return self.time - newest > self.stale_s

    def trouble(self, source: Source) -> str:
        """Why a URL gives nothing new, if so. One failed poll is no trouble yet."""
        if source.failures_in_a_row > 1:
            return f"{source.poller.name}: {source.failure}"
        if source.age_s > self.stale_s:
            return f"{source.poller.name}: its newest snapshot is over {self.stale_s:g} s old"
        return ""

    def _keep_polling(self, number: int, polls: int | None, ended: threading.Event) -> None:
        source, made = self.sources[number - 1], 0
        poller, is_refused = source.poller, False
        may_give_up = not self._has_worked
        while made != polls and not is_refused and not ended.wait(max(poller.due_at - time.monotonic(), 0)):
            made += 1
            answer: Snapshot | FetchError | None
            try:
                answer, may_give_up = poller.poll(), False
            except FetchError as fault:
                answer, is_refused = fault, fault.lasting and may_give_up
            self._answers.put((number, answer, poller.body, time.time()))
        self._answers.put(None)

    def _take(self, number: int, answer: Snapshot | FetchError | None, body: bytes, wall: float) -> Poll:
        source = self.sources[number - 1]
        name = source.poller.name
        if isinstance(answer, FetchError):
            if answer.lasting and not source.successes and not self._has_worked:
                raise RidecastError(f"{name}: {answer}")
            if str(answer) != source.failure:
                log.warning("%s: %s; trying again", name, answer)
            source.failure, source.failures_in_a_row = str(answer), source.failures_in_a_row + 1
            return Poll(self._clock.read(wall))
        if source.failure or not source.successes:
            log.info("%s: receiving", name)
        source.successes, source.failure, source.failures_in_a_row = source.successes + 1, "", 0
        if answer is None:
            return Poll(self._clock.read(wall))
        source.has_moved |= 0 < source.header_time < answer.time
        source.header_time = max(source.header_time, answer.time)
        return Poll(self._clock.read(wall, answer.time), number, answer, body)

    def _note_ages(self, now: float) -> None:
        for source in self.sources:
            if source.header_time:
                age_s = (now if source.has_moved else time.time()) - source.header_time
                if source.age_s <= self.stale_s < age_s and not source.failure:
                    log.warning("%s: its newest snapshot is %s old", source.poller.name, _span(age_s))
                source.age_s = age_s


def _span(seconds: float) -> str:
    return duration_text(seconds) if seconds >= 120 else f"{seconds:.0f} s"
