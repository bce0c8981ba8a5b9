"""The records on `alightings`: one at boarding, and another whenever the bus passes the stop named."""

import numpy as np

from state.outbox import Outbox
from state.riders.aboard import Aboard, arrival_times
from state.riders.bus import FORECAST_WIDTH, TRAVEL_S, Ride
from state.riders.forecaster import LEAST_LISTED, nearest_first
from state.riders.records import AlightingFields
from state.riders.tasks import MODEL

# Below this chance of being aboard, a rider is taken to have left without tapping off.
LEAST_PRESENCE = 0.05
# Where fewer rides than this end in a tap-off, the lack of one is no reason to revise.
_TELLING_TAP_OFF_RATE = 0.5


def announce(
    ride: Ride,
    probability: float,
    columns: list[int],
    probabilities: list[float],
    times: list[int],
    out: Outbox,
) -> None:
    bus = ride.bus
    stop_ids = bus.line.stop_ids
    fields: AlightingFields = {
        "transaction_id": ride.transaction_id,
        "revision": ride.revision,
        "alight_stop_id": stop_ids[ride.named],
        "probability": probability,
        "alight_time": times[columns.index(ride.named)],
        "regular": ride.is_regular,
        "route_id": bus.route_id,
        "vehicle_id": bus.vehicle_id,
        "board_stop_id": stop_ids[ride.origin],
        "riders": ride.riders,
        "stop_ids": [stop_ids[column] for column in columns],
        "probabilities": probabilities,
        "arrival_times": times,
    }
    out.publish("alightings", MODEL, ride.transaction_id, fields)


def revise(rides: list[Ride], out: Outbox) -> None:
    """Name the likeliest stop still ahead for each ride, if there is one."""
    aboard = Aboard(rides, out.now)
    scores = aboard.probabilities * aboard.is_timed
    (best,) = aboard.rides.largest(scores)
    order_s = aboard.ahead_s - aboard.rides.spread(np.minimum.reduceat(aboard.ahead_s, aboard.rides.starts))
    listed, ends = nearest_first(scores >= LEAST_LISTED, order_s, aboard.rides)
    rounded = scores.astype(np.float64).round(3)
    columns, probabilities = aboard.columns[listed].tolist(), rounded[listed].tolist()
    times = arrival_times(out.now, aboard.ahead_s[listed])
    start = 0
    for ride, named, probability, presence, tap_off_rate, end in zip(
        rides,
        aboard.columns[best].tolist(),
        rounded[best].tolist(),
        aboard.presence.tolist(),
        aboard.tap_off_rates.tolist(),
        ends,
        strict=True,
    ):
        if presence < LEAST_PRESENCE:
            del ride.bus.rides[ride.key]
        elif not probability or tap_off_rate < _TELLING_TAP_OFF_RATE:
            ride.due_s = np.inf
        else:
            ride.named, ride.due_s = named, ride.forecast[named * FORECAST_WIDTH + TRAVEL_S]
            if not ride.is_late:
                ride.revision, ride.revised_at = ride.revision + 1, out.now
                announce(
                    ride, probability, columns[start:end], probabilities[start:end], times[start:end], out
                )
        start = end
