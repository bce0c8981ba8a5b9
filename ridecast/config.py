"""The whole configuration, and the checks that span its sections."""

import dataclasses
import zoneinfo
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from connectors.input_settings import InputSettings
from connectors.kafka.settings import KafkaSettings
from connectors.reading import CardHasher, Reading
from ridecast.text import suggestion
from state.context import FLOW_NAMES, Context
from state.errors import RidecastError
from state.events import KINDS
from state.network import Network
from state.records import TOPICS
from state.setting import setting
from state.settings import Settings

if TYPE_CHECKING:
    from connectors.timetables.source import TimetableSource


@dataclass(frozen=True)
class RunSettings:
    inputs: tuple[Path, ...] = setting((), "Files or folders to read. Default: the input topics on Kafka.")
    out: Path | None = setting(None, "The output folder. Default: Kafka if brokers are set, or else `out`.")
    format: Literal["jsonl", "parquet"] = setting("jsonl", "The format of the files in that folder.")
    state: Path | None = setting(None, "The folder that keeps what is learned, and survives a crash.")
    until_end: bool = setting(False, "Stop at the input topics' present ends.")
    workers: int = setting(1, "Threads in each process. They share one core.", low=1, high=32)
    processes: int = setting(1, "Processes on this machine.", low=1, high=32)
    reserve_first_from: int = setting(
        4, "With this many processes or more, process 0 hosts no stage. It changes no record.", low=2
    )
    peer_timeout_s: float = setting(
        120.0, "A cluster stops when one of its hosts has been silent for this long.", low=10, high=360
    )
    batch_size: int | None = setting(
        None,
        "The most rows read at a time. It changes no record. "
        "Default: 4,096 with the arrivals or crowding flow, and 16,384 without.",
        low=1,
        high=100_000,
    )
    snapshot_s: float = setting(30.0, "Wall time between snapshots of the state.", low=0.05, high=3600)
    background_snapshots: bool = setting(
        True, "Write them from a forked copy of each process. Otherwise each one pauses the flow."
    )
    keep_days: int | None = setting(
        None,
        "Write a folder for each day. Of days before the last so many, keep only the scores, compacted. "
        "Default: 7 for `live`; for `run`, one file for each topic, kept whole.",
        low=1,
        high=36_500,
    )


@dataclass(frozen=True)
class TimetableSettings:
    url: str = setting("", "Fetch the network from this URL, in place of `network`.")
    every_s: float = setting(
        3600.0, "How often that URL is fetched again. A path is looked at every 2 seconds.", low=0.05
    )
    folder: Path | None = setting(
        None,
        "Where a run on Kafka keeps the timetables that it has used. Default: in the state folder. "
        "A cluster switches timetables only if this is a folder that all its hosts share.",
    )


@dataclass(frozen=True)
class LiveSettings:
    archive: Path | None = setting(None, "The folder of all polls. Default: `archive`, in the output folder.")
    archive_days: int = setting(30, "Days of polls to keep, besides today.", low=1, high=36_500)
    stale_s: float = setting(
        180.0, "With no new snapshot for this long, `/health` fails and no prediction is served.", low=1
    )


@dataclass(frozen=True)
class MonitorSettings:
    port: int | None = setting(None, "Serve `/metrics` and `/health` on this port.", low=1, high=65535)
    host: str = setting("127.0.0.1", "The address to serve them on.")
    logs: Literal["text", "json"] = setting("text", "The format of log lines on standard error.")


@dataclass(frozen=True)
class Config(Settings):
    network: Path | None = setting(None, "A GTFS zip or folder, a `stops.txt`, or a lines table.")
    flows: tuple[str, ...] = setting(FLOW_NAMES, "The flows to run.", shapes_state=True)
    input: InputSettings = field(default_factory=InputSettings)
    run: RunSettings = field(default_factory=RunSettings)
    timetable: TimetableSettings = field(default_factory=TimetableSettings)
    live: LiveSettings = field(default_factory=LiveSettings)
    kafka: KafkaSettings = field(default_factory=KafkaSettings)
    monitor: MonitorSettings = field(default_factory=MonitorSettings)

    def checked(self) -> "Config":
        """This configuration with its flows in the usual order, or an error."""
        if self.timezone:
            _check_timezone(self.timezone)
        for name in self.flows or ("",):
            if name not in FLOW_NAMES:
                raise RidecastError(f"there is no flow {name!r}{suggestion(name, FLOW_NAMES)}")
        for name in self.topics:
            if name not in TOPICS:
                raise RidecastError(f"there is no output topic {name!r}{suggestion(name, TOPICS)}")
        names = (*KINDS.values(), *TOPICS)
        for name in self.kafka.topics:
            if name not in names:
                raise RidecastError(f"kafka.topics: there is no topic {name!r}{suggestion(name, names)}")
        if len({self.kafka.topic(name) for name in names}) < len(names):
            raise RidecastError("kafka.topics: two topics have one name; each kind of record needs its own")
        if self.models:
            # It imports every flow, which takes seconds.
            from ridecast.model_checks import check_models

            check_models(self.models)
        return dataclasses.replace(self, flows=tuple(name for name in FLOW_NAMES if name in self.flows))

    def load_context(self) -> Context:
        if self.network is None and not self.timetable.url:
            return Context(self, Network(), self.flows)
        from connectors.timetables.loading import load_current

        return Context(
            self, load_current(self.network, self.timetable.url, self.timetable.folder), self.flows
        )

    def timetable_source(self) -> "TimetableSource | None":
        from connectors.timetables.loading import source_of

        return source_of(self.network, self.timetable.url)

    def reading(self, context: Context, hash_card: CardHasher) -> Reading:
        return Reading(hash_card, self.timezone or context.network.timezone, self.input, context.network)


def _check_timezone(name: str) -> None:
    try:
        zoneinfo.ZoneInfo(name)
    except (ValueError, OSError, zoneinfo.ZoneInfoNotFoundError):
        zones = sorted(zoneinfo.available_timezones())
        wanted = name.lower().replace(" ", "_")
        same = [zone for zone in zones if zone.lower() == wanted]
        # An abbreviation or an offset that is spelled nearly alike can be hours away.
        places = [zone for zone in zones if "/" in zone and not zone.startswith("Etc/")]
        same += [zone for zone in places if zone.lower().endswith("/" + wanted)]
        hint = f"; did you mean {same[0]}?" if same else suggestion(name, places) if "/" in name else ""
        raise RidecastError(
            f"there is no time zone {name!r}{hint or '; name it by a city, such as Europe/Zurich'}"
        ) from None
