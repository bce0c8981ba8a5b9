"""The stage that sees the whole city and publishes its events and surges."""

from collections.abc import Mapping

from state.context import Context
from state.demand.messages import PeriodCounts
from state.event_detection.alerts import CrowdAlerts, Detector
from state.event_detection.gatherings import GatheringDetector
from state.event_detection.messages import PERIOD_S, STEP_S, StopScores
from state.event_detection.surges import SurgeDetector
from state.outbox import Outbox
from state.stage import Route, Stage, first_shard
from state.stored import stored

CASCADE = Detector("cascade", "event")
SPOT = Detector("spot", "event", topic="baseline_alerts")
SURGE = Detector("surge", "surge")
# A taxi zone is wide: a crowd this far from its centre still shows in it.
_ZONE_REACH_M = 1_500.0


@stored("events.city_watch")
class EventDetection(Stage):
    name = "city_watch"
    shards = 1
    tick_s = STEP_S

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._parts: list[StopScores] = []
        self._gatherings = GatheringDetector(context)
        self._surges = {
            counted: SurgeDetector(context.settings.events) for counted in ("pickups", "boardings")
        }
        detectors = {"cascade": CASCADE, "spot": SPOT, "pickups": SURGE, "boardings": SURGE}
        self._books = {name: CrowdAlerts(context, detector) for name, detector in detectors.items()}

    @classmethod
    def routes(cls, context: Context) -> Mapping[type, Route]:
        return {StopScores: first_shard, PeriodCounts: first_shard}

    def on_message(self, message: StopScores | PeriodCounts, out: Outbox) -> None:
        if isinstance(message, StopScores):
            self._parts.append(message)
            return
        sightings = self._surges[message.counted].read(message)
        unwatched = [sighting for sighting in sightings if not self._has_cards(sighting.stop_id)]
        self._books[message.counted].update(unwatched, message.period_s, message.period_s, out)

    def on_tick(self, out: Outbox) -> None:
        if self._parts:
            cascade, spot = self._gatherings.read(self._parts, out.now)
            self._parts = []
            self._books["cascade"].update(cascade, PERIOD_S, STEP_S, out)
            self._books["spot"].update(spot, PERIOD_S, STEP_S, out)
        for book in self._books.values():
            book.close_calm(out)

    def _has_cards(self, zone_id: str) -> bool:
        """Whether taps already watch this place, so that a surge would be a second alert for one event."""
        stops, position = self._gatherings.stops, self.context.network.position(zone_id)
        is_near = stops.any_within(position, _ZONE_REACH_M) if position else zone_id in stops.table
        return is_near and self._gatherings.is_ready
