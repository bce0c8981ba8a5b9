"""Opens the inputs of a check, guesses at their mappings, and examines each."""

import copy
import logging
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from connectors.gtfs.files import is_feed
from connectors.guessing.kind import guess
from connectors.guessing.refusal import UnknownTableError
from connectors.guessing.sample import read_sample
from connectors.inputs import FoundTable, Joiner, find_inputs, sort_out, warn_of_idle_mappings
from connectors.network import load_network
from connectors.reading import Input, keyed_hasher
from connectors.rows.kinds import TRIPS_PERFORMED
from ridecast.checking.findings import Findings, examine
from ridecast.checking.mapping import Proposal, input_section, stub, with_section
from ridecast.checking.network import is_network, summary
from ridecast.config import Config
from ridecast.running.assembly import flows_fed_by
from ridecast.running.timetables import with_archived_timetables
from ridecast.running.timezone import with_input_timezone
from state.context import FLOW_NAMES, Context
from state.errors import RidecastError


def network_findings(path: Path) -> Findings:
    try:
        network = load_network(path)
    except RidecastError as error:
        return Findings(str(path), format="", error=str(error))
    return Findings(
        str(path), "network", "GTFS" if is_feed(path) else "a table of stops", network=summary(network)
    )


@contextmanager
def _quietly() -> Iterator[None]:
    before = logging.root.manager.disable
    logging.disable(max(before, logging.WARNING))
    try:
        yield
    finally:
        logging.disable(before)


class Inspection:
    """A refusal of one input does not hide what the others hold."""

    def __init__(self, config: Config, paths: Sequence[Path], *, wants_guessed: bool = False) -> None:
        self._wants_guessed = wants_guessed
        config = replace(config, flows=FLOW_NAMES, run=replace(config.run, inputs=tuple(paths)))
        config = with_archived_timetables(config)
        config, self._context = with_input_timezone(config, config.load_context())
        self.reading = config.reading(self._context, keyed_hasher(secrets.token_bytes(16)))
        self._paths = list(dict.fromkeys(paths))
        self._has_timezone = bool(self.reading.timezone)
        self._find()

    def _find(self) -> None:
        self.networks: list[Path] = []
        self._unknown: list[UnknownTableError] = []
        self._refused: list[Findings] = []
        items: list[FoundTable | Input] = []
        for path in self._paths:
            unknown: list[UnknownTableError] = []
            if path.exists() and is_network(path) and not self._holds_events(path):
                self.networks.append(path)
                continue
            try:
                items += find_inputs(path, self.reading, unknown, wants_guessed=self._wants_guessed)
            except RidecastError as error:
                self._refused.append(Findings(str(path), format="", error=str(error)))
            else:
                self._unknown += unknown
        self._tables, self._snapshots = sort_out(items)

    def _holds_events(self, path: Path) -> bool:
        """A feed's own extra tables are not worth a warning each."""
        unknown: list[UnknownTableError] = []
        with _quietly(), suppress(RidecastError):
            found = find_inputs(path, self.reading, unknown, wants_guessed=True)
            return bool(found) or any(error.is_guessed for error in unknown)
        return False

    def proposals(self) -> list[Proposal]:
        """One for each table of events, whether or not it has anything to add."""
        tables = [found for found in self._tables if found.kind is not TRIPS_PERFORMED]
        return [
            *(Proposal(error.source, error.draft) for error in self._unknown if error.draft),
            *(Proposal(found.source, guess(read_sample(found.table), found.reading)) for found in tables),
        ]

    def mapped(self) -> "Inspection":
        """The same inputs, with every guess applied. UTC stands in for a zone that has yet to be given."""
        other = copy.copy(self)
        settings = with_section(self.reading.settings, input_section(self.proposals()))
        other.reading = replace(self.reading, settings=settings, timezone=self.reading.timezone or "UTC")
        with _quietly():
            other._find()
        return other

    def findings(self, *, suggests: bool = True) -> list[Findings]:
        warn_of_idle_mappings(self._tables, self.reading)
        trial = self.mapped() if suggests and any(error.draft for error in self._unknown) else None
        findings = [*self._refused, *map(network_findings, self.networks)]
        for error in self._unknown:
            found = Findings(
                error.table.name, format="", error=str(error), suggested_config=stub(error.draft)
            )
            mapped = [t for t in trial._tables if t.table.name == found.name] if trial else []
            if trial and mapped:
                found.with_suggested_config = trial._examine(mapped[0], Joiner(trial._tables), suggests=False)
            findings.append(found)
        joiner = Joiner(self._tables)
        items: list[FoundTable | Input] = [*self._tables, *self._snapshots]
        return findings + [self._examine(item, joiner, suggests=suggests) for item in items]

    def _examine(self, item: FoundTable | Input, joiner: Joiner, *, suggests: bool) -> Findings:
        if isinstance(item, FoundTable) and item.kind is TRIPS_PERFORMED:
            return Findings(item.table.name, item.kind.name, item.table.describe())
        try:
            source = joiner.open(item) if isinstance(item, FoundTable) else item
            found, traits = examine(source, self._context, has_timezone=self._has_timezone)
            found.flows = _flows(source, traits, self._context) if found.events else []
        except RidecastError as error:
            found = Findings(
                item.table.name if isinstance(item, FoundTable) else item.name, format="", error=str(error)
            )
        if suggests and isinstance(item, FoundTable):
            with suppress(RidecastError):  # the same fault again
                found.suggested_config = stub(guess(read_sample(item.table), item.reading))
        return found


def _flows(source: Input, traits: set[str], context: Context) -> list[str]:
    """The flows that take this kind of input, less those that need something it lacks."""
    gives_visits = "runs" in traits and context.settings.trajectories.enabled
    is_possible = {
        "metro": "metro" in traits,
        "riders": "bus" in traits,
        "arrivals": gives_visits or "taps" not in source.kinds,
        "crowding": "counts" in traits or (gives_visits and "exits" in traits),
    }
    return [name for name in flows_fed_by(set(source.kinds), context) if is_possible.get(name, True)]
