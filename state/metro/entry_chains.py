"""Trip chaining for a metro with entry gates only: a trip ends where its card next enters."""

from array import array
from typing import NamedTuple

import numpy as np

from state.arrays import Ints
from state.metro.card_histories import CardHistories
from state.outbox import Outbox
from state.scoring.task import Floats
from state.stored import stored

UNKNOWN = -1
# Nobody gets to another station and through its gates sooner.
_SHORTEST_TRIP_S = 120.0
_MAX_CARDS, _MAX_TRIPS = 2_000_000, 20_000_000

# The fields of `gates.Entries`, for one tap.
Entry = tuple[float, int, int, int, int, int]


class InferredTrips(NamedTuple):
    """All entries of a service day."""

    time: Floats
    origin: Ints
    riders: Floats
    guess: Ints
    evidence: Ints
    destination: Ints  # or UNKNOWN


@stored("metro.entry_chains")
class EntryChains:
    """The day's last trip ends where its first began (Barry, Newhouser, Rahbee and Sayeda, 2002).

    >>> from state.metro.settings import MetroSettings
    >>> chains, out = EntryChains(CardHistories(MetroSettings()), ends_at=86_400), Outbox()
    >>> for at, station in [(30_000, 4), (60_000, 9)]:
    ...     chains.end_last(b"card", at, station, out)
    ...     chains.enter(b"card", (at, station, 1, 0, -1, 0), out)
    >>> chains.end_day(out).destination.tolist()
    [9, 4]
    """

    def __init__(self, histories: CardHistories, ends_at: float) -> None:
        self._histories, self.ends_at = histories, ends_at
        # Card -> its last entry, and the station of its first.
        self._last: dict[bytes, tuple[Entry, int]] = {}
        # The rows of `InferredTrips`, end to end.
        self._trips = array("d")
        # Told only at the day's end, as an exit before then shows that nothing need be inferred.
        self._counts: dict[str, int] = {}

    def end_last(self, card: bytes, at: float, station: int, out: Outbox) -> None:
        """End the card's last trip at the station where it now enters."""
        if (found := self._last.get(card)) and found[0][0] <= at:
            entry = found[0]
            if station == entry[1] or at - entry[0] < _SHORTEST_TRIP_S:
                self._add(card, entry, UNKNOWN, "not_inferred_next_entry_out_of_reach", out)
            else:
                self._add(card, entry, station, "inferred_from_next_entry", out)

    def enter(self, card: bytes, entry: Entry, out: Outbox) -> None:
        """Call after `end_last`."""
        at, station = entry[:2]
        last, first_station = self._last.get(card, (entry, station))
        if not card:
            self._add(card, entry, UNKNOWN, "not_inferred_without_card", out)
        elif last[0] > at or (last is entry and len(self._last) >= _MAX_CARDS):
            self._add(card, entry, UNKNOWN, "not_inferred_late_or_too_many_cards", out)
        else:
            self._last[card] = entry, first_station

    def end_day(self, out: Outbox) -> InferredTrips:
        for card, (entry, first_station) in self._last.items():
            if first_station == entry[1]:
                self._add(card, entry, UNKNOWN, "not_inferred_no_other_station_that_day", out)
            else:
                self._add(card, entry, first_station, "inferred_from_first_entry", out)
        for how, count in self._counts.items():
            out.count(f"metro_trip_{how}", count)
        rows = np.array(self._trips).reshape(-1, len(InferredTrips._fields)).T
        columns = dict(zip(InferredTrips._fields, rows, strict=True))
        whole = {name: columns[name].astype(int) for name in ("origin", "guess", "evidence", "destination")}
        return InferredTrips(**columns | whole)

    def _add(self, card: bytes, entry: Entry, destination: int, how: str, out: Outbox) -> None:
        at, origin, riders, _, guess, evidence = entry
        self._counts[how] = self._counts.get(how, 0) + 1
        if destination != UNKNOWN:
            self._histories.learn(card, out.now, origin, destination)
        if len(self._trips) < _MAX_TRIPS * len(InferredTrips._fields):
            self._trips.extend((at, origin, riders, guess, evidence, destination))
