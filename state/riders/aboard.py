"""Forecasts of rides under way, given how far each bus has got."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from state.riders.bus import FLOW_SHARE, FORECAST_WIDTH, PROBABILITY, TRAVEL_S, Bus, Ride
from state.riders.forecaster import UNKNOWN_TRAVEL_S
from state.riders.line import ELSEWHERE
from state.riders.places import Singles
from state.riders.ragged import Ragged

# A bus has left a stop once it has had no tap there for this long.
DWELL_S = 40
# A bus is taken to make at least this share of its usual progress, wherever it seems to be.
_SLOWEST_PACE = 0.3
# Belief in a stop with no known travel time fades on this scale.
_UNTIMED_FADES_S = 1_800.0
# Rides handled at once, so that the arrays stay in the processor's cache.
CHUNK_RIDES = 1_024


def has_left_stop(bus: Bus, now: float) -> bool:
    return now - bus.seen_at >= DWELL_S


def arrival_times(now: float, ahead_s: NDArray[np.floating]) -> list[int]:
    """A bus that is behind time is expected at once."""
    return (np.maximum(ahead_s, 0).astype(np.int64) + int(now)).tolist()  # type: ignore[no-any-return]


def overdue(bus: Bus, now: float) -> list[Ride]:
    """The rides whose predicted stop the bus has passed."""
    place = bus.stop * FORECAST_WIDTH + TRAVEL_S
    staying = ELSEWHERE if has_left_stop(bus, now) else bus.stop
    return [
        ride
        for ride in bus.rides.values()
        if place < len(ride.forecast) and ride.forecast[place] >= ride.due_s and ride.named != staying
    ]


class Aboard:
    """Bayes' rule for riders who have not tapped off: the stops passed lose their probability.

    Where tap-offs go missing, the rider may have left at one of them unseen. On a line with no
    tap-offs at all, staying silent says nothing, and the stops ahead keep their probabilities.
    Cells are the stops still open to each ride, and always start with `ELSEWHERE`.
    """

    def __init__(self, rides: list[Ride], now: float) -> None:
        table = np.frombuffer(b"".join([ride.forecast for ride in rides]), np.float32)
        table = table.reshape(-1, FORECAST_WIDTH)
        facts = [
            (len(r.forecast), bus.stop, bus.arrived_at - r.at, now - bus.arrived_at, now - bus.seen_at)
            + (r.riders, bus.line.tap_off_rate(r.has_card))
            for r in rides
            for bus in (r.bus,)
        ]
        sizes, stops, ridden_s, since_arrival_s, silent_s, self.riders, rates = np.array(facts, np.float32).T
        lines = Ragged(sizes.astype(np.intp) // FORECAST_WIDTH)
        columns = stops.astype(np.intp)
        usual_s = table[lines.starts + columns * (columns < lines.sizes), TRAVEL_S]
        progress_s = np.maximum(np.where(np.isnan(usual_s), ridden_s, usual_s), ridden_s * _SLOWEST_PACE)

        # At the stop itself, riders may yet tap off. Untimed stops compare false, so they stay open.
        travel_s = table[:, TRAVEL_S]
        is_passed = travel_s < lines.spread(progress_s + np.where(silent_s >= DWELL_S, 0.01, 0))
        is_open = ~is_passed & (table[:, PROBABILITY] > 0)
        is_open[lines.starts] = True
        (cells,) = is_open.nonzero()
        self.rides = Ragged(lines.counts(is_open))
        self.columns = lines.places[cells]
        self._table = table = table.take(cells, axis=0)

        self.is_timed = ~np.isnan(table[:, TRAVEL_S])
        ahead_s = table[:, TRAVEL_S] - self.rides.spread(progress_s + since_arrival_s)
        # Seconds from now to each stop, which are negative where the bus is behind time.
        self.ahead_s: Singles = np.where(self.is_timed, ahead_s, UNKNOWN_TRAVEL_S)
        fading = self.rides.spread(np.exp(-np.maximum(ridden_s + since_arrival_s, 0) / _UNTIMED_FADES_S))
        left = table[:, PROBABILITY] * np.where(self.is_timed, 1, fading)
        total = self.rides.sums(left)
        either = total + (1 - rates) * np.maximum(1 - total, 0) + 1e-30
        self.probabilities: Singles = left / self.rides.spread(either)
        # For each ride: how sure it is that the rider is still aboard, and that they will tap off.
        self.presence: Singles = total / either
        self.tap_off_rates: Singles = rates

    @cached_property
    def flow_shares(self) -> Singles:
        return self.rides.shares(self._table[:, FLOW_SHARE] + 1e-30)
