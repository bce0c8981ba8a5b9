"""The parts of `ridecast live`, and the order in which they start and stop.

polls -> archive -> dataflow -> output folder (and Kafka) -> page, API and feeds
"""

import threading
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from connectors.archive.feed import ArchiveFeed
from connectors.archive.recorder import Recorder
from connectors.archive.writer import ArchiveWriter
from connectors.progress import Progress
from connectors.realtime.polling import Poller
from connectors.realtime.polls import PollClock, Polls
from connectors.sink import Both, Writer
from connectors.source import Feed, Positions
from connectors.timetables.editions import start_with
from connectors.timetables.watch import TimetableWatch
from ridecast.config import Config
from ridecast.live.supervisor import supervising
from ridecast.logs import log
from ridecast.running.assembly import OpenFeed, OpenWriter, prepare_writer
from ridecast.running.engine import run_dataflow
from ridecast.running.state_folder import StateFolder
from ridecast.running.timetables import starting_from
from state.calendar import HOUR_S
from state.context import Context

# A poll under way is abandoned after this long, when the run has ended by a fault.
_STOP_WAIT_S = 5.0
_FIRST_LOOK_S = 30.0
_SHORTEST_QUIET_S = 1.0


class LiveService:
    """Runs until `stop` is set, or for `polls` polls of each URL. What was polled is predicted first."""

    def __init__(
        self,
        config: Config,
        pollers: Sequence[Poller],
        polls: int | None,
        progress: Progress,
        stop: threading.Event,
    ) -> None:
        assert config.run.out and config.live.archive
        self._out: Path = config.run.out
        self._stop, self._most_polls, self._stack = stop, polls, ExitStack()
        # While a failing URL is left alone, the clock still moves about as often as it would be polled.
        self._quiet_s = max(1.5 * min(poller.every_s for poller in pollers), _SHORTEST_QUIET_S)
        self._progress, self._archive = progress, ArchiveWriter(config.live.archive)
        archive, last = self._archive, self._archive.last
        self._watch: TimetableWatch | None = None
        self._editions = archive.editions
        if source := config.timetable_source():
            self._watch = TimetableWatch(source, config.timetable.every_s)
            self._editions = start_with(self._watch, archive.timetables, archive.editions)
        elif self._editions:
            log.warning("no --network was given, so the archive's last timetable stays in use")
        if self._editions:
            config = starting_from(config, archive.timetables.folder, self._editions)
        self.config, self.context = config, config.load_context()
        clock = PollClock(last.time, last.wall_time) if last else PollClock()
        self.polls = Polls(pollers, clock, config.live.stale_s, has_worked=last is not None)
        # Set once the output folder says how this service is doing, and not how the last one was.
        self.has_started = threading.Event()
        self._ended = threading.Event()
        self._feed: ArchiveFeed | None = None

    def close(self) -> None:
        self._archive.close()

    def run(self) -> None:
        with self._stack:
            run_dataflow(self.config, self.context, self._progress, prepare=self._prepare)

    def _prepare(
        self, config: Config, context: Context, progress: Progress, state: StateFolder | None
    ) -> tuple[OpenFeed, OpenWriter]:
        """Polling starts only now that the state folder has been found to fit."""
        open_writer = self._prepare_writer()
        self._archive.start(context.calendar)
        if state and state.has_learned:
            log.info(f"resuming from {state.path}")
        if not config.reading(context, str.encode).timezone:
            log.info("no --timezone was given, so days and hours are counted in UTC")
        if self._watch:
            self._stack.enter_context(self._watch.looking())
        self._stack.enter_context(supervising(self._out, self.polls, self._watch, progress, self._stop))
        self.has_started.set()
        thread = threading.Thread(target=self._poll, daemon=True)
        thread.start()
        self._stack.callback(thread.join, _STOP_WAIT_S)
        self._stack.callback(self._stop.set)
        return self._open_feed, open_writer

    def _prepare_writer(self) -> OpenWriter:
        config, context = self.config, self.context
        openers = [prepare_writer(config, context, self._progress, durable=True)]
        if config.kafka.brokers:
            openers.append(
                prepare_writer(
                    replace(config, run=replace(config.run, out=None)), context, self._progress, durable=True
                )
            )

        def open_writer(positions: Positions) -> Writer:
            files, *kafka = (opener(positions) for opener in openers)
            return Both(files, kafka[0]) if kafka else files

        return open_writer

    def _open_feed(self, positions: Positions) -> Feed:
        reading = self.config.reading(self.context, str.encode)
        self._feed = ArchiveFeed(self._archive, reading, self._progress, self._ended, positions)
        return self._feed

    def _poll(self) -> None:
        archive, watch = self._archive, self._watch
        recorder = Recorder(archive, self.context.calendar, watch, self._editions)
        expired_at = 0.0
        try:
            if watch and archive.editions:
                # The timetable may have changed while the service was down.
                watch.look_now(_FIRST_LOOK_S)
            for poll in self.polls.run(self._stop, self._most_polls, self._quiet_s):
                recorder.record(poll)
                if self._feed and poll.time >= expired_at + HOUR_S:
                    archive.expire(self.config.live.archive_days, self._feed.needed_from)
                    expired_at = poll.time
        except Exception as fault:
            self._progress.fault = fault
        finally:
            self._ended.set()
