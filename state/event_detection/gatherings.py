"""Finds the stops at which irregular riders are gathering, and runs the spot detector beside that."""

from collections import Counter, deque
from itertools import chain

import numpy as np

from state.arrays import take_rows
from state.context import Context
from state.event_detection.convergence import Convergence
from state.event_detection.crowd import Anomaly
from state.event_detection.messages import PERIOD_S, STEP_S, StopScores
from state.event_detection.norms import Reading, StopBaseline
from state.event_detection.stops import WatchedStops
from state.event_detection.warm_up import WarmUp
from state.scoring.task import Floats
from state.stored import stored

_STEPS = PERIOD_S // STEP_S
# As shares of the threshold: the other period of the two, and what keeps an alert open.
_OTHER_PERIOD, _STILL_RAISED = 0.5, 0.75


@stored("events.gatherings")
class GatheringDetector:
    """The two-periods rule of BuScope (section 6.2), on periods that slide.

    A stop is alarmed when its score passes the threshold in the period just ended, and is also raised
    in the period before or, by the riders carried ahead, in the one to come. The spot detector has
    the same rule, but counts every alighting and cannot look ahead.
    """

    # Made when a line with no tap-offs is first met.
    _convergence: Convergence | None = None

    def __init__(self, context: Context) -> None:
        self._context = context
        self.stops = WatchedStops(context.network)
        self._maturity = WarmUp()
        # Irregular alightings, all alightings, and the inbound riders, who are a level and not a flow.
        self._norms = [StopBaseline(context.calendar, steps) for steps in (_STEPS, _STEPS, 1)]
        # Their scores over the last period, oldest first.
        self._earlier: deque[Floats] = deque(maxlen=_STEPS)
        self._last_period: deque[list[StopScores]] = deque(maxlen=_STEPS)
        self._read_at = 0.0

    @property
    def is_ready(self) -> bool:
        return self._maturity.is_reached(self._context.settings.events.warm_up_days)

    def read(self, parts: list[StopScores], now: float) -> tuple[list[Anomaly], list[Anomaly]]:
        """Take one step. Gives the sightings of irregular riders, and those of the spot detector."""
        irregular, alightings, inbound = Counter[str](), Counter[str](), Counter[str]()
        heading_for = Counter[str]()
        for part in parts:
            heading_for.update(part.heading_for or ())
            irregular.update(part.irregular_alightings)
            alightings.update(part.alightings)
            inbound.update(part.inbound)
            self._maturity.learn(self._day(now), part.boardings, part.boardings_with_history)
        # A stop that buses only pass is watched too: a stadium's has no riders on most days.
        self._prepare(alightings + inbound + heading_for, now)
        self._last_period.append(parts)
        readings = [
            norm.read(self.stops.table.column(counts), now - 1, self.is_ready)
            for norm, counts in zip(self._norms, (irregular, alightings, inbound), strict=True)
        ]
        scores = np.column_stack([self.stops.pooled(reading).scores() for reading in readings])
        before = self._earlier[0] if len(self._earlier) == _STEPS else np.zeros_like(scores)
        self._earlier.append(scores)
        converging = self._converging(heading_for, now)
        if not self.is_ready:
            return [], []
        found = self._sightings(readings[0], scores[:, 0], np.maximum(before[:, 0], scores[:, 2]))
        # Where riders are seen to get off, that is the better evidence.
        found = found or converging
        for number, sighting in enumerate(found):
            route_ids = self._route_ids(sighting.stop_id)
            found[number] = sighting._replace(inbound=inbound[sighting.stop_id], route_ids=route_ids)
        return found, self._sightings(readings[1], scores[:, 1], before[:, 1])

    def _converging(self, heading_for: Counter[str], now: float) -> list[Anomaly]:
        if heading_for and self._convergence is None:
            self._convergence = Convergence(self._context.calendar, len(self.stops.first_days))
        if self._convergence is None:
            return []
        counts = self.stops.table.column(heading_for)
        return self._sightings(*self._convergence.read(counts, self.stops, now - 1, self.is_ready))

    def _route_ids(self, stop_id: str) -> tuple[str, ...]:
        parts = chain.from_iterable(self._last_period)
        return tuple(route_id for part in parts for route_id in part.route_ids.get(stop_id, ()))

    def _day(self, now: float) -> int:
        return self._context.calendar.local(now - 1)[0]

    def _prepare(self, riders: Counter[str], now: float) -> None:
        if now - self._read_at > PERIOD_S:
            self._earlier.clear()
            self._last_period.clear()
            for norm in self._norms:
                norm.interrupt()
            if self._convergence:
                self._convergence.interrupt()
        self._read_at = now
        rows = self.stops.admit(riders, now, self._maturity.days)
        if rows is not None:
            self._earlier = deque((take_rows(scores, rows) for scores in self._earlier), _STEPS)
            for norm in self._norms:
                norm.take(rows)
            if self._convergence:
                self._convergence.take(rows)

    def _sightings(self, reading: Reading, scores: Floats, other_period: Floats) -> list[Anomaly]:
        settings = self._context.settings.events
        is_alarm = (scores >= settings.threshold) & (other_period >= _OTHER_PERIOD * settings.threshold)
        # Everyone is a stranger at a stop that has just opened.
        is_known = self._maturity.days - self.stops.first_days >= settings.warm_up_days // 2
        is_raised = (scores >= _STILL_RAISED * settings.threshold) & (reading.counted > reading.usual)
        columns = (reading.counted, reading.usual, scores, is_alarm)
        return [
            Anomaly(self.stops.table.ids[row], *(column[row].item() for column in columns))
            for row in np.flatnonzero(is_raised & is_known)
        ]
