"""Looks for a new timetable, and says when to switch to it."""

import logging
import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from connectors.timetables.source import Edition, TimetableSource
from state.editions import service_span
from state.errors import RidecastError
from state.network import Network

log = logging.getLogger("ridecast")

# Looking at a path costs next to nothing.
_PATH_EVERY_S = 2.0
_RETRY_S = 300.0


class TimetableWatch:
    """A broken or expired timetable draws one warning, and the last good one stays."""

    def __init__(self, source: TimetableSource, every_s: float) -> None:
        self.source = source
        self._every_s = every_s if source.is_remote else min(every_s, _PATH_EVERY_S)
        self._name, self._network = "", Network()
        self._span: tuple[str, str] | None = None
        self._waiting: tuple[Edition, tuple[str, str] | None] | None = None
        # The last edition that could be read but not used, and why.
        self._refused: dict[str, str] = {}
        self._warnings = dict.fromkeys(("broken", "stale", "expired"), "")
        self._announced = ""
        self._looking = threading.Lock()

    @property
    def warnings(self) -> list[str]:
        return [text for text in self._warnings.values() if text]

    def use(self, name: str, network: Network) -> None:
        """This one is now in force."""
        self._name, self._network, self._span = name, network, service_span(network.timetable)

    @contextmanager
    def looking(self) -> Iterator[None]:
        stop = threading.Event()

        def keep_looking() -> None:
            while not stop.wait(min(self._every_s, _RETRY_S) if self._warnings["broken"] else self._every_s):
                self.look()

        threading.Thread(target=keep_looking, daemon=True).start()
        try:
            yield
        finally:
            stop.set()

    def look(self) -> None:
        with self._looking:
            waiting, refused = self._waiting, self._refused
            try:
                found = self.source.fetch([self._name, *refused, *([waiting[0].name] if waiting else [])])
                name = found if isinstance(found, str) else found.name
                if isinstance(found, Edition) and (misfit := self._misfit(found.network)):
                    self._refused = refused = {name: misfit}
                if name in refused:
                    raise RidecastError(f"{self.source.name}: {refused[name]}")
            except RidecastError as fault:
                self._warn("broken", f"{str(fault).rstrip('.')}; the last good timetable stays")
                return
            self._warn("broken", "")
            if isinstance(found, Edition):
                self._waiting = found, service_span(found.network.timetable)
            elif name == self._name:
                self._waiting = None
                self._warn("stale", "")

    def look_now(self, wait_s: float) -> None:
        """A look that takes longer goes on in the background."""
        thread = threading.Thread(target=self.look, daemon=True)
        thread.start()
        thread.join(wait_s)

    def due(self, service_date: str, unknown_trips: Collection[str] = ()) -> Edition | None:
        """The timetable to switch to now, if any. With no date, no calendar is judged.

        One that is published early waits for its first date, or for a vehicle on one of its trips.
        """
        source, has_expired = self.source.name, bool(self._span and self._span[1] < service_date)
        if waiting := self._waiting:
            edition, span = waiting
            is_running = any(trip_id in edition.network.timetable.trips for trip_id in unknown_trips)
            if span and span[1] < service_date and not is_running:
                self._warn(
                    "stale", f"{source}: its calendar ended on {span[1]}; the last good timetable stays"
                )
            elif not span or not service_date or span[0] <= service_date or has_expired or is_running:
                self._waiting = None if self._waiting is waiting else self._waiting
                self.use(edition.name, edition.network)
                self._warn("stale", "")
                log.info(f"{source}: switching to a new timetable, {edition.name}")
                return edition
            elif self._announced != edition.name:
                self._announced = edition.name
                log.info(f"{source}: a new timetable waits for its first date, {span[0]}")
        ended = f"the timetable in use ended on {self._span[1]}" if self._span and has_expired else ""
        self._warn("expired", ended and f"{source}: {ended}, so trips are predicted only once they are seen")
        return None

    def _misfit(self, network: Network) -> str:
        before = self._network
        if before.timetable and not network.timetable:
            return "it has no trips"
        if before.timezone and network.timezone != before.timezone:
            return f"its time zone is {network.timezone or 'missing'}, not {before.timezone}"
        return ""

    def _warn(self, kind: str, text: str) -> None:
        if text and text != self._warnings.get(kind):
            log.warning("%s", text)
        self._warnings[kind] = text
