"""Every setting that can change a prediction or a score."""

from dataclasses import dataclass, field
from datetime import date
from typing import Literal

from state.advice.settings import AdviceSettings
from state.demand.settings import DemandSettings
from state.event_detection.settings import EventSettings
from state.fares.settings import FareSettings
from state.metro.settings import MetroSettings
from state.neural.settings import NeuralSettings
from state.records import ALWAYS_WRITTEN, TOPICS
from state.riders.settings import RiderSettings
from state.scoring.settings import TaskModels
from state.setting import setting
from state.trajectories.settings import TrajectorySettings
from state.vehicles.settings import ArrivalSettings, BunchingSettings, CrowdingSettings


@dataclass(frozen=True)
class OrderingSettings:
    reorder_window_s: float = setting(
        5.0, "How long events are held, in event time, so that stragglers take their place.", low=0, high=3600
    )
    max_jump_s: float = setting(
        900.0, "An event further ahead of the clock than this waits for other devices to agree.", low=60
    )


@dataclass(frozen=True)
class ScoreSettings:
    window_s: Literal[300, 600, 900, 1800, 3600] = setting(3600, "How often scores are published.")


@dataclass(frozen=True)
class Settings:
    timezone: str = setting(
        "",
        "The city's IANA time zone. Default: that of the GTFS feed or TLC file, or else UTC.",
        shapes_state=True,
    )
    holidays: tuple[date, ...] = setting((), "Dates that are treated as Sundays.")
    models: dict[str, TaskModels] = setting(
        {}, "By task: models to `add`, the one to `serve`, and each one's `sample`. See `ridecast models`."
    )
    topics: tuple[str, ...] = setting(
        (), "The topics to write, besides `scores` and `rejected`. Default: all."
    )
    ordering: OrderingSettings = field(default_factory=OrderingSettings)
    scores: ScoreSettings = field(default_factory=ScoreSettings)
    riders: RiderSettings = field(default_factory=RiderSettings)
    fares: FareSettings = field(default_factory=FareSettings)
    trajectories: TrajectorySettings = field(default_factory=TrajectorySettings)
    arrivals: ArrivalSettings = field(default_factory=ArrivalSettings)
    bunching: BunchingSettings = field(default_factory=BunchingSettings)
    advice: AdviceSettings = field(default_factory=AdviceSettings)
    crowding: CrowdingSettings = field(default_factory=CrowdingSettings)
    demand: DemandSettings = field(default_factory=DemandSettings)
    events: EventSettings = field(default_factory=EventSettings)
    metro: MetroSettings = field(default_factory=MetroSettings)
    neural: NeuralSettings = field(default_factory=NeuralSettings)

    @property
    def unwritten_topics(self) -> frozenset[str]:
        return frozenset(TOPICS).difference(self.topics or TOPICS, ALWAYS_WRITTEN)
