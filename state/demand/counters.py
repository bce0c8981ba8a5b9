"""The stages keyed by zone or stop: they add rows up into five-minute steps."""

import math
from collections.abc import Mapping

from state.context import Context
from state.demand.cadence import grain_of
from state.demand.messages import STEP_S, StepCounts
from state.events import LocatedTap, Pickup, StopVisit, Tap
from state.outbox import Outbox
from state.stage import Route, Stage, shard_of
from state.stored import stored


class _Counter(Stage):
    shards = 4
    tick_s = STEP_S

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._counts: dict[float, dict[str, float]] = {}
        self._grains_s: dict[float, int] = {}

    def _add(self, at: float, zone_id: str, amount: float, period_s: int = 0) -> None:
        step = at - at % STEP_S
        counts = self._counts.setdefault(step, {})
        counts[zone_id] = counts.get(zone_id, 0) + max(amount, 0)
        grain_s = period_s or grain_of(self.context.calendar.local(at)[1])
        self._grains_s[step] = math.gcd(self._grains_s.get(step, 0), grain_s)

    def on_tick(self, out: Outbox) -> None:
        for step, counts in self._counts.items():
            out.send(StepCounts(step, counts, self._grains_s[step]))
        self._counts, self._grains_s = {}, {}


@stored("demand.pickup_counter")
class PickupCounter(_Counter):
    name = "pickup_counter"

    @classmethod
    def routes(cls, context: Context) -> Mapping[type, Route]:
        return {Pickup: lambda pickup: shard_of(pickup.zone_id)}

    def on_message(self, message: Pickup, out: Outbox) -> None:
        self._add(message.time, message.zone_id, message.pickups, message.period_s)


@stored("demand.boarding_counter")
class BoardingCounter(_Counter):
    """Counts from one input only, since taps and door counts describe the same riders."""

    name = "boarding_counter"

    @classmethod
    def routes(cls, context: Context) -> Mapping[type, Route]:
        if context.settings.demand.stop_boardings == "taps":
            return dict.fromkeys(
                (Tap, LocatedTap),
                lambda tap: None if tap.is_exit or not tap.stop_id else shard_of(tap.stop_id),
            )
        return {StopVisit: lambda visit: None if visit.boardings is None else shard_of(visit.stop_id)}

    def on_message(self, message: Tap | StopVisit, out: Outbox) -> None:
        riders = message.riders if isinstance(message, Tap) else message.boardings
        self._add(message.time, message.stop_id, riders or 0)
