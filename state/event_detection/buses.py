"""The stage keyed by bus: it carries each bus's irregular riders ahead along its path."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from state.context import Context
from state.event_detection.messages import PERIOD_S, STEP_S, StopScores
from state.outbox import Outbox
from state.riders.messages import Alighted, Boarded
from state.stage import Route, Stage, shard_of
from state.stored import stored

_SILENT_S = 1_800


@stored("events.bus")
@dataclass(slots=True)
class _BusPath:
    irregular: int = 0
    seen_at: float = 0.0
    # Arrival times by stop as predicted at the latest boarding, and how late the bus has run since.
    path: dict[str, float] = field(default_factory=dict)
    delay_s: float = 0.0

    def foresee(self, boarded: Boarded) -> None:
        arrivals = (boarded.time + travel_s for travel_s in boarded.travel_s.tolist())
        self.path = dict(zip(boarded.stop_ids, arrivals, strict=True))
        self.seen_at, self.delay_s = boarded.time, 0.0

    def reach(self, stop_id: str, at: float) -> None:
        self.seen_at = at
        if stop_id in self.path:
            self.delay_s = at - self.path.pop(stop_id)

    def due_at(self, now: float) -> list[str]:
        """The stops that it should reach in the period from `now`."""
        start = now - self.delay_s
        return [stop_id for stop_id, at in self.path.items() if start <= at < start + PERIOD_S]


@stored("events.bus_scores")
class BusScores(Stage):
    """BuScope's anomaly counts (section 6.1) and their propagation downstream (6.2.3)."""

    name = "bus_scores"
    tick_s = STEP_S
    _heading_for: dict[str, int] | None = None

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._buses: dict[str, _BusPath] = {}
        self._start_step()

    @classmethod
    def routes(cls, context: Context) -> Mapping[type, Route]:
        return dict.fromkeys((Boarded, Alighted), lambda message: shard_of(message.bus))

    def on_message(self, message: Boarded | Alighted, out: Outbox) -> None:
        if message.time < out.now - PERIOD_S:
            # Counted now, an upload of old taps would look like a crowd.
            out.count("tap_too_late_for_events")
        elif isinstance(message, Boarded):
            self._board(message)
        else:
            self._alight(message)

    def on_tick(self, out: Outbox) -> None:
        self._buses = {name: bus for name, bus in self._buses.items() if bus.seen_at > out.now - _SILENT_S}
        inbound: dict[str, int] = {}
        for bus in self._buses.values():
            for stop_id in bus.due_at(out.now) if bus.irregular else ():
                inbound[stop_id] = inbound.get(stop_id, 0) + bus.irregular
        if self._boardings or self._alightings or inbound:
            by_stop = self._alightings, self._irregular, inbound, self._route_ids
            out.send(StopScores(*by_stop, self._boardings, self._with_history, self._heading_for))
            self._start_step()

    def _start_step(self) -> None:
        self._alightings: Counter[str] = Counter()
        self._irregular: Counter[str] = Counter()
        self._route_ids: dict[str, list[str]] = {}
        self._boardings = self._with_history = 0
        self._heading_for = None

    def _board(self, boarded: Boarded) -> None:
        self._boardings += 1
        self._with_history += boarded.has_history
        bus = self._buses.get(boarded.bus)
        if bus is None:
            bus = self._buses[boarded.bus] = _BusPath()
        if not boarded.is_regular:
            bus.irregular += 1
            if boarded.is_setting_out:
                heading_for = self._heading_for = self._heading_for or {}
                for stop_id in boarded.stop_ids:
                    heading_for[stop_id] = heading_for.get(stop_id, 0) + 1
                    self._note_route(stop_id, boarded.route_id)
        if boarded.time >= bus.seen_at:
            bus.foresee(boarded)

    def _alight(self, alighted: Alighted) -> None:
        # A group on one card is one decision to travel, so a huge party cannot raise an alert.
        self._alightings[alighted.stop_id] += 1
        if not alighted.knows_stop:
            self._irregular[alighted.stop_id] += 1
            self._note_route(alighted.stop_id, alighted.route_id)
        if bus := self._buses.get(alighted.bus):
            if not alighted.is_regular:
                bus.irregular = max(bus.irregular - 1, 0)
            if alighted.time >= bus.seen_at:
                bus.reach(alighted.stop_id, alighted.time)

    def _note_route(self, stop_id: str, route_id: str) -> None:
        route_ids = self._route_ids.setdefault(stop_id, [])
        if route_id and route_id not in route_ids:
            route_ids.append(route_id)
