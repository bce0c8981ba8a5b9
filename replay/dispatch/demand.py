"""Who got off at the chosen stops, and what was predicted of them at the time."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from state.errors import RidecastError
from state.events import Tap

_DOUBLE_TAP_S = 60.0


class Alighting(NamedTuple):
    time: float
    stop_id: str
    riders: int = 1


@dataclass(slots=True)
class Forecast:
    """The chance that a party gets off at one stop, as it stood from `issued_at` until `withdrawn_at`."""

    issued_at: float
    due_at: float
    stop_id: str
    probability: float
    riders: int = 1
    withdrawn_at: float = math.inf


class Demand(NamedTuple):
    alightings: list[Alighting]
    forecasts: list[Forecast]

    def during(self, is_served: Callable[[float], bool]) -> "Demand":
        return Demand(
            [alighting for alighting in self.alightings if is_served(alighting.time)],
            [forecast for forecast in self.forecasts if is_served(forecast.due_at)],
        )


def inferred_taps(observed: Iterable[Mapping[str, Any]]) -> list[Tap]:
    """For fares with no tap-off: both taps of each ride on `observed` whose end was inferred, in order."""
    taps = []
    for record in observed:
        if record.get("is_inferred"):
            try:
                ride, riders = record["transaction_id"], int(record["riders"])
                on = Tap(float(record["boarded_at"]), False, "", ride.encode(), ride, riders=riders)
                off = float(record["alighted_at"]), str(record["alight_stop_id"])
            except (KeyError, TypeError, ValueError, AttributeError) as error:
                raise RidecastError(
                    f"observed record {record.get('id')!r} has a missing or bad field: {error}"
                ) from None
            taps += [on, on._replace(time=off[0], is_exit=True, stop_id=off[1])]
    return sorted(taps, key=Tap.sort_key)


def busiest_stops(taps: Iterable[Tap], count: int) -> list[str]:
    alightings = Counter(tap.stop_id for tap in taps if tap.is_exit)
    return sorted(alightings, key=lambda stop_id: (-alightings[stop_id], stop_id))[:count]


def gather_demand(
    taps: Iterable[Tap], records: Iterable[Mapping[str, Any]], stop_ids: Collection[str]
) -> Demand:
    """From taps in time order and `alightings` records. A tap-off anywhere withdraws its ride's forecasts."""
    by_ride = _forecasts_by_ride(records, stop_ids)
    alightings = []
    riding: dict[bytes, list[Forecast]] = {}
    last_off: dict[bytes, float] = {}
    for tap in taps:
        if not tap.is_exit:
            if tap.token and tap.transaction_id in by_ride:
                riding[tap.token] = by_ride[tap.transaction_id]
            continue
        _withdraw(riding.pop(tap.token, []), tap.time)
        if tap.stop_id in stop_ids and tap.time - last_off.get(tap.token, -math.inf) > _DOUBLE_TAP_S:
            alightings.append(Alighting(tap.time, tap.stop_id, tap.riders))
            if tap.token:
                last_off[tap.token] = tap.time
    return Demand(alightings, [forecast for forecasts in by_ride.values() for forecast in forecasts])


def _forecasts_by_ride(
    records: Iterable[Mapping[str, Any]], stop_ids: Collection[str]
) -> dict[str, list[Forecast]]:
    by_ride: dict[str, list[Forecast]] = {}
    for record in records:
        try:
            ride, issued_at = record["transaction_id"], record["issued_at"]
            _withdraw(by_ride.get(ride, []), issued_at)
            for stop_id, due_at, chance in zip(
                record["stop_ids"], record["arrival_times"], record["probabilities"], strict=True
            ):
                if not 0 <= chance <= 1:
                    raise ValueError(f"a probability of {chance}")
                if stop_id in stop_ids:
                    forecast = Forecast(
                        issued_at, float(due_at), stop_id, float(chance), int(record["riders"])
                    )
                    by_ride.setdefault(ride, []).append(forecast)
        except (KeyError, TypeError, ValueError) as error:
            raise RidecastError(
                f"alightings record {record.get('id')!r} has a missing or bad field: {error}"
            ) from None
    return by_ride


def _withdraw(forecasts: list[Forecast], at: float) -> None:
    for forecast in forecasts:
        forecast.withdrawn_at = min(forecast.withdrawn_at, at)
