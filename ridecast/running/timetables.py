"""The network that a run starts with, and where those that follow it come from."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from connectors.archive.folder import archive_of, days_of, first_editions, timetables_of, timezone_of
from connectors.progress import Progress
from connectors.source import Feed, Positions
from connectors.timetables.editions import start_with
from connectors.timetables.store import FOLDER, store_at
from connectors.timetables.switching import SwitchingFeed, forget_switches, logged_switches
from connectors.timetables.watch import TimetableWatch
from ridecast.config import Config
from ridecast.logs import log
from state.context import Context
from state.errors import RidecastError
from state.ordering.shard import Contexts


class Following(NamedTuple):
    """A timetable that is watched while a run reads Kafka."""

    watch: TimetableWatch
    editions: tuple[str, ...]
    # What the user gave, if it was a path. The run's own configuration names the stored copy.
    path: Path | None

    def switching(
        self, open_feed: Callable[[Positions], Feed], config: Config, progress: Progress
    ) -> Callable[[Positions], Feed]:
        assert config.timetable.folder
        store = store_at(config.timetable.folder)
        return lambda positions: SwitchingFeed(
            open_feed(positions), self.watch, store, self.editions, progress
        )


def starting_from(config: Config, folder: Path, editions: tuple[str, ...]) -> Config:
    """Every process of the run then loads the same stored timetable, whatever becomes of its source."""
    timetable = replace(config.timetable, url="", folder=folder)
    return replace(config, network=store_at(folder).path(editions[0]), timetable=timetable)


def with_archived_timetables(config: Config) -> Config:
    """An archive brings its own time zone and timetables."""
    archives = {path: folder for path in config.run.inputs if (folder := archive_of(path))}
    if not archives:
        return config
    folder, *others = {folder.resolve() for folder in archives.values()}
    if others:
        raise RidecastError("give one archive at a time, as each has its own timetables")
    config = replace(config, timezone=config.timezone or timezone_of(folder))
    days = sorted((day for path in archives for day in days_of(path)), key=lambda day: day.name)
    config = replace(config, timetable=replace(config.timetable, folder=timetables_of(folder).folder))
    if not days or not (editions := first_editions(days[0])):
        return config
    if config.network or config.timetable.url:
        log.info("the archive has its own timetables, which are used in place of --network")
    return starting_from(config, timetables_of(folder).folder, editions)


@contextmanager
def following_timetable(config: Config, *, is_cluster: bool) -> Iterator[tuple[Config, Following | None]]:
    """For process 0. Only a run that reads Kafka looks for a new timetable."""
    run, source = config.run, config.timetable_source()
    if run.inputs or not config.kafka.brokers or source is None:
        yield config, None
        return
    if is_cluster and not config.timetable.folder:
        log.info("a cluster switches timetables only if timetable.folder is one that all its hosts share")
        yield config, None
        return
    with ExitStack() as stack:
        if not (folder := config.timetable.folder):
            state = run.state if run.state and _may_be_state(run.state) else None
            home = state or Path(stack.enter_context(tempfile.TemporaryDirectory()))
            home.mkdir(mode=0o700, parents=True, exist_ok=True)
            folder = home / FOLDER
        store, watch = store_at(folder), TimetableWatch(source, config.timetable.every_s)
        if not (run.state and any(run.state.glob("part-*.sqlite3"))):
            forget_switches(store)
        switches = logged_switches(store)
        editions = start_with(watch, store, switches[-1].editions if switches else ())
        if switches:
            watch.look()
        yield starting_from(config, folder, editions), Following(watch, editions, config.network)


def _may_be_state(path: Path) -> bool:
    """Any other folder is about to be refused, and must be left as it is."""
    if not path.is_dir():
        return not path.exists()
    return any(path.glob("part-*")) or all(p.name in (FOLDER, "lost+found") for p in path.glob("[!.]*"))


def timetable_contexts(config: Config, context: Context) -> Contexts | None:
    """None for a run whose timetable cannot change."""
    if not config.timetable.folder:
        return None
    store = store_at(config.timetable.folder)

    @lru_cache(maxsize=2)
    def context_of(editions: tuple[str, ...]) -> Context:
        try:
            return replace(context, network=store.network(editions))
        except RidecastError as fault:
            log.warning(f"{str(fault).rstrip('.')}; the timetable that the run started with is used instead")
            return context

    return context_of
