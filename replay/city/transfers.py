"""Riders who change buses: their journeys go on beyond the end of their own route."""

from typing import Any

import numpy as np

from replay.city.arrays import Flags, Ints
from replay.city.journeys import EVENT, SECONDS_PER_STOP, Journeys, Plans, joined
from replay.city.parameters import CityParameters, Stream
from replay.city.people import PATIENCE_S
from replay.city.streets import Streets
from state.calendar import HOUR_S

_LONGEST_LEG_STOPS = 12
# Onward rides looked at, before a journey is left as it is.
_TRIES = 12
# With these, a card and a place always pick the same onward ride.
_CARD_STEP, _PLACE_STEP, _TRY_STEP = 0.618034, 0.414214, 0.732051


class Transfers:
    """A card that changes buses does so wherever another route meets its own, both ways and every day."""

    def __init__(self, parameters: CityParameters, streets: Streets, journeys: Journeys, homes: Ints) -> None:
        self._journeys, self._homes = journeys, homes
        self._changes = parameters.random(Stream.TRANSFERS).random(len(homes)) < parameters.transfers
        self._routes_at = np.zeros((len(streets.centrality), parameters.routes), dtype=bool)
        for line in streets.lines:
            self._routes_at[line.stops // 2, line.route] = True
        self._first_from = np.searchsorted(journeys.from_stop // 2, np.arange(len(streets.centrality) + 1))

    def added_to(self, plans: Plans) -> Plans:
        """Each second leg comes straight after its first."""
        is_resident = (plans.card >= 0) & (plans.card < len(self._homes))
        changes = is_resident & self._changes.take(plans.card, mode="clip")
        own, others = plans.pick(changes), plans.pick(~changes)
        own = own.pick(np.lexsort((own.ready_s, own.card)))
        is_from_home = own.from_stop // 2 == self._homes[own.card]
        onward = self._onward(own.card, np.where(is_from_home, own.to_stop, own.from_stop) // 2)
        has_leg = (onward >= 0) & (own.purpose != EVENT)

        # A longer journey puts off the card's later ones.
        extra_s = has_leg * (PATIENCE_S / 2 + 1.5 * SECONDS_PER_STOP * self._journeys.stops[onward])
        before_s = np.cumsum(extra_s) - extra_s
        ready_s = own.ready_s + before_s - before_s[np.searchsorted(own.card, own.card)]
        own = own._replace(ready_s=np.minimum(ready_s, 30 * HOUR_S))

        main, goes_out = own.pick(has_leg), is_from_home[has_leg]
        out = self._journeys.plans(main.card, onward[has_leg], main.ready_s, 0)._replace(purpose=main.purpose)
        first = _either(goes_out, main, out.reversed(main.ready_s))
        second = _either(goes_out, out, main)._replace(is_transfer=np.ones(len(main.card), dtype=bool))
        in_pairs = np.arange(2 * len(main.card)).reshape(2, -1).T.ravel()
        return joined(others, own.pick(~has_leg), joined(first, second).pick(in_pairs))

    def _onward(self, cards: Ints, places: Ints) -> Ints:
        """A ride from each place to one that no bus from the card's home serves, or -1."""
        journeys, found = self._journeys, np.full(len(cards), -1, dtype=np.int32)
        first, count = self._first_from[places], np.diff(self._first_from)[places]
        from_home = self._routes_at[self._homes[cards]]
        for attempt in range(_TRIES):
            share = (cards * _CARD_STEP + places * _PLACE_STEP + attempt * _TRY_STEP) % 1
            journey = first + (share * count).astype(np.int32)
            is_direct = (self._routes_at[journeys.to_stop[journey] // 2] & from_home).any(axis=1)
            fits = (found < 0) & ~is_direct & (journeys.stops[journey] <= _LONGEST_LEG_STOPS)
            found[fits] = journey[fits]
        return found


def _either(which: Flags, one: Plans, other: Plans) -> Plans:
    pairs: list[Any] = [*zip(one, other, strict=True)]
    return Plans._make(np.where(which, *columns) for columns in pairs)
