"""Forecasts of entries at each station, and of trips between pairs of stations."""

from typing import NamedTuple

import numpy as np

from state.arrays import Array, Ints, totals, widened
from state.context import Context
from state.metro.arrays import normalised
from state.metro.count_forecaster import CountForecast, CountForecaster, served
from state.metro.count_history import CountHistory
from state.metro.features import Columns, extra_riders, of_series
from state.metro.pairs import Pairs
from state.metro.tasks import ENTRIES, FLOWS
from state.metro.windows import WINDOWS_AHEAD, Windows
from state.scoring.task import Floats
from state.stored import stored

# A pair is thin until it has this many recent trips, and this many in the average window.
_BUSY_TRIPS, _BUSY_TRIPS_PER_WINDOW = 30.0, 0.25
# A pair takes another's place only when clearly busier, as the other's calendar is lost.
_INCUMBENT_WEIGHT = 1.25
_PAIRED_FADE = 0.99


class DemandForecast(NamedTuple):
    entries: CountForecast  # of every station
    flows: CountForecast  # of the busy pairs


@stored("metro.demand")
class MetroDemand:
    """Gate counts are used as soon as a window ends, and flows only once they are complete."""

    def __init__(self, context: Context, windows: Windows) -> None:
        self.pairs = Pairs(windows)
        self.entries, self.exits = CountHistory(windows), CountHistory(windows)
        self.flow_forecaster = CountForecaster(FLOWS, context)
        self.entry_forecaster = CountForecaster(ENTRIES, context)
        self._max_busy = context.settings.metro.busy_pairs
        self._busy: Ints = np.zeros(0, np.int64)
        self._flows = CountHistory(windows)
        # By station, fading sums of entries and of those among them that made a whole trip.
        self._entered, self._paired = np.zeros((2, 0))
        # Window -> the busy pairs, and their forecast shares of their origins' trips.
        self._busy_shares: dict[int, tuple[Ints, Floats]] = {}

    @property
    def busy_pairs(self) -> int:
        return len(self._busy)

    def widen(self, stations: int) -> None:
        self.entries.widen(stations)
        self.exits.widen(stations)
        self._entered, self._paired = widened(self._entered, stations), widened(self._paired, stations)

    def learn_gates(self, number: int, entries: Floats, exits: Floats | None, weight: float = 1.0) -> None:
        """With entry gates only, exits are added once they have been inferred."""
        self.entry_forecaster.learn(number, entries)
        self.entries.add(number, entries, weight)
        if exits is not None:
            self.exits.add(number, exits, weight)

    def learn_flows(self, number: int, flows: Floats, weight: float = 1.0) -> None:
        """Trips for each pair by riders who entered in a window whose gate counts were learned."""
        self.flow_forecaster.learn(number, flows)
        self.pairs.learn(number, flows)
        self._entered = self._entered * _PAIRED_FADE + np.nan_to_num(self.entries.counts([number])[0])
        self._paired = self._paired * _PAIRED_FADE + totals(self.pairs.origin, flows, len(self._paired))
        self._choose_busy()
        self._flows.add(number, flows[self._busy], weight)

    def give_up(self, gates_until: int, flows_until: int) -> None:
        """Stop waiting for the outcomes of windows up to these."""
        self.entry_forecaster.learn(gates_until, None)
        self.flow_forecaster.learn(flows_until, None)
        self._busy_shares = {
            number: held for number, held in self._busy_shares.items() if number > flows_until
        }

    def destinations(self, number: int) -> Floats:
        """For each pair, its share of the riders who enter at its origin in a window."""
        shares = self.pairs.shares(number).copy()
        if number in self._busy_shares:
            busy, forecast = self._busy_shares[number]
            shares[busy] = forecast
        return normalised(shares, self.pairs.origin)

    def gate_surprises(self) -> dict[str, Columns]:
        entries = self.entries
        return {
            "entries": entries.surprises(),
            "exits": self.exits.surprises(),
            "all_entries": entries.total_surprises(),
        }

    def forecast(self, first: int) -> DemandForecast:
        steps, numbers = range(WINDOWS_AHEAD), range(first, first + WINDOWS_AHEAD)
        usual, echoes, gates = (
            self.entries.usual(numbers),
            self.entries.echoes(numbers),
            self.gate_surprises(),
        )
        stations: Array = np.arange(usual.shape[1])
        columns = extra_riders(usual, **gates) | extra_riders(usual, entries=echoes) | self.entries.lags()
        entry_forecast = self.entry_forecaster.forecast(
            first,
            steps,
            stations,
            {**columns, "usual": usual, "station": stations},
            self.entries.knows(numbers) & (usual > 0),
        )

        busy = self._busy
        origin, destination = self.pairs.origin[busy], self.pairs.destination[busy]
        entries, paired = (
            served(entry_forecast)[:, origin],
            ((self._paired + 1) / (self._entered + 1))[origin],
        )
        shares = np.array([self.pairs.shares(number)[busy] for number in numbers]) * paired
        usual, own = self._flows.usual(numbers, otherwise=usual[:, origin] * shares), self._flows.surprises()
        columns = extra_riders(
            usual,
            origin_entries=of_series(gates["entries"] | echoes, origin),
            destination_entries=of_series(gates["entries"], destination),
            origin_exits=of_series(gates["exits"], origin),
            destination_exits=of_series(gates["exits"], destination),
            all_entries=gates["all_entries"],
            trips=own | self._flows.echoes(numbers),
            return_trips=self._of_return_trips(own),
        )
        columns |= self._flows.lags() | {"usual": usual, "share_of_entries": entries * shares}
        flows = self.flow_forecaster.forecast(
            first, steps, busy, columns, self._flows.knows(numbers) & (usual > 0)
        )
        # One rider's worth of the plain shares steadies the ratio where few enter.
        busy_shares = (served(flows) + shares) / (entries + 1) / paired
        self._busy_shares |= {number: (busy, row) for number, row in zip(numbers, busy_shares, strict=True)}
        return DemandForecast(entry_forecast, flows)

    def _of_return_trips(self, columns: Columns) -> Columns:
        """For each busy pair, the values of the opposite pair, or zeros if that is thin."""
        places = np.full(len(self.pairs) + 1, -1)
        places[self._busy] = np.arange(len(self._busy))
        opposite = self.pairs.find(self.pairs.destination[self._busy], self.pairs.origin[self._busy])
        return {name: np.append(values, 0)[places[opposite]] for name, values in columns.items()}

    def _choose_busy(self) -> None:
        least = max(_BUSY_TRIPS, _BUSY_TRIPS_PER_WINDOW * self.pairs.windows_in_service)
        claims = np.where(self.pairs.trips >= least, self.pairs.trips, 0)
        claims[self._busy] = (self.pairs.trips[self._busy] + 1e-9) * _INCUMBENT_WEIGHT
        claimants = np.flatnonzero(claims)
        chosen = claimants[np.argsort(-claims[claimants], kind="stable")[: self._max_busy]]
        claims[self._busy] = 0
        if len(newcomers := chosen[claims[chosen] > 0]):
            dropped = np.flatnonzero(~np.isin(self._busy, chosen))
            places = np.append(dropped, np.arange(len(self._busy), len(chosen)))
            self._busy = widened(self._busy, len(chosen)).copy()
            self._busy[places] = newcomers
            self._flows.widen(len(chosen))
            self._flows.forget(places)
