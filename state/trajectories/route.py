"""What the taps have shown of one route."""

from collections.abc import Iterable, Sequence
from string import ascii_lowercase

from state.network import Pattern
from state.stored import stored
from state.trajectories.call import DoorTiming, TappedCall
from state.transit.stop_order import StopOrder

_MAX_DIRECTIONS = 8
# Stands in for running times when a pattern has none.
_UNTIMED_LINK_S = 60.0
# A stop order with under this share of the busiest one's runs is a fragment.
_FRAGMENT_SHARE = 0.2
# Until runs show otherwise, this many riders are taken to have tapped off.
_PRIOR_RIDERS = 10.0
_RIDER_MEMORY = 0.98
# Below this share of riders tapping off, alightings and loads are unknown.
_LEAST_TAP_OFF_SHARE = 0.5


@stored("trajectories.route_history")
class RouteHistory:
    """Its stop order by direction, and how its riders tap. Unnamed directions are `a`, `b`, ..."""

    has_tap_offs = True

    def __init__(self, patterns: Iterable[Pattern] = ()) -> None:
        self.stop_orders: dict[str, StopOrder] = {}
        self.timing = DoorTiming()
        self._learned_directions: list[str] = []
        self._boardings = self._alightings = _PRIOR_RIDERS
        self.has_tap_offs = False
        for pattern in patterns:
            offsets_s = pattern.offsets_s or [_UNTIMED_LINK_S * n for n in range(len(pattern.stop_ids))]
            self._stop_order(pattern.direction_id, pattern.stop_ids).describe(pattern.stop_ids, offsets_s)

    @property
    def tap_off_share(self) -> float | None:
        """The share of riders who tap off, or None where too few do for loads to be known."""
        share = min(1.0, self._alightings / self._boardings)
        return share if share >= _LEAST_TAP_OFF_SHARE else None

    @property
    def knows_loads(self) -> bool:
        """Not before the first tap-off, as there may never be one."""
        return self.has_tap_offs and self.tap_off_share is not None

    def learn_riders(self, boardings: int, alightings: int) -> None:
        if boardings:
            self._boardings = self._boardings * _RIDER_MEMORY + boardings
            self._alightings = self._alightings * _RIDER_MEMORY + alightings

    def learn_order(self, direction_id: str, calls: Sequence[TappedCall]) -> None:
        """Learn from calls that are known to belong to one run."""
        if len(calls) > 1:
            stop_ids = [call.stop_id for call in calls]
            order = self._stop_order(direction_id, stop_ids)
            order.learn(stop_ids, [call.arrival for call in calls], [call.departure for call in calls])

    def directions_from(self, stop_id: str) -> list[str]:
        """The directions in which buses leave a stop, leaving out fragments if there is better."""
        runs = {name: order.runs for name, order in self.stop_orders.items() if order.goes_on_from(stop_id)}
        return [name for name in runs if runs[name] >= _FRAGMENT_SHARE * max(runs.values())]

    def directions_along(self, stop_ids: Sequence[str]) -> list[str]:
        """The directions that pass these stops in this order. Named ones come first, then the busiest."""
        agreeing = [name for name, order in self.stop_orders.items() if order.agreement(stop_ids) > 0]
        return sorted(
            agreeing, key=lambda name: (name in self._learned_directions, -self.stop_orders[name].runs)
        )

    def _stop_order(self, direction_id: str, stop_ids: Sequence[str]) -> StopOrder:
        if not direction_id and (agreeing := self.directions_along(stop_ids)):
            return self._join(agreeing)
        if direction_id not in self.stop_orders:
            if len(self.stop_orders) >= _MAX_DIRECTIONS:
                self._forget(min(self.stop_orders, key=lambda name: self.stop_orders[name].runs))
            if not direction_id:
                direction_id = next(name for name in ascii_lowercase if name not in self.stop_orders)
                self._learned_directions.append(direction_id)
            self.stop_orders[direction_id] = StopOrder()
        return self.stop_orders[direction_id]

    def _join(self, directions: list[str]) -> StopOrder:
        """One run has followed all of these, so the learned ones are parts of the first."""
        order = self.stop_orders[directions[0]]
        for name in directions[1:]:
            if name in self._learned_directions and not order.contradicts(self.stop_orders[name]):
                order.absorb(self.stop_orders[name])
                self._forget(name)
        return order

    def _forget(self, direction_id: str) -> None:
        del self.stop_orders[direction_id]
        if direction_id in self._learned_directions:
            self._learned_directions.remove(direction_id)
