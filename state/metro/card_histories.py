"""Where a card's own trips suggest that its rider is going."""

from array import array
from itertools import islice

import numpy as np

from state.arrays import Ints, totals
from state.calendar import DAY_S
from state.metro.settings import MetroSettings
from state.scoring.task import Floats
from state.stored import stored

NO_GUESS = -1
_TRIPS_KEPT = 10
_BYTES_PER_TRIP = 4
_MOST_HITS, _MOST_MISSES = 4, 2
_KINDS_OF_EVIDENCE = 2 * (_MOST_HITS + 1) * (_MOST_MISSES + 1)
_SCEPTICISM_TRIPS = 5.0
_MOST_TRUST = 0.98
_TRUST_FADE = 0.999


@stored("metro.trip_history")
class CardHistories:
    """Guesses the card's commonest destination from this station, or else where it last set out from.

    Each kind of evidence earns its own trust from how its guesses turn out. This is not in PIPE.

    >>> histories = CardHistories(MetroSettings())
    >>> histories.learn(b"card", 0.0, origin=3, destination=7)
    >>> histories.guess(b"card", 3)[0], histories.guess(b"card", 7)[0], histories.guess(b"other", 3)[0]
    (7, 3, -1)
    """

    def __init__(self, settings: MetroSettings) -> None:
        self._settings = settings
        # Card -> when it was last used, and its last origins and destinations. Longest idle first.
        self._cards: dict[bytes, tuple[float, bytes]] = {}
        # By kind of evidence, fading counts of guesses and of hits, each less the hits due to chance.
        self._guesses, self._hits = np.zeros((2, _KINDS_OF_EVIDENCE))

    def __len__(self) -> int:
        return len(self._cards)

    def guess(self, card: bytes, origin: int) -> tuple[int, int]:
        """A destination and the kind of evidence for it."""
        known = self._cards.get(card)
        if known is None:
            return NO_GUESS, 0
        stations = array("H", known[1])
        # Newest first, which settles a tie.
        ends = [stations[at + 1] for at in range(len(stations) - 2, -1, -2) if stations[at] == origin]
        guess = max(ends, key=ends.count) if ends else stations[-2]
        hits = ends.count(guess)
        goes_back = guess == stations[-2] and origin == stations[-1]
        return guess, (
            min(hits, _MOST_HITS) * (_MOST_MISSES + 1) + min(len(ends) - hits, _MOST_MISSES)
        ) * 2 + goes_back

    def learn(self, card: bytes, now: float, origin: int, destination: int) -> None:
        if self._settings.max_cards:
            _, trips = self._cards.pop(card, (0.0, b""))
            trips += array("H", (origin, destination)).tobytes()
            self._cards[card] = now, trips[-_TRIPS_KEPT * _BYTES_PER_TRIP :]

    def trust(self, evidence: Ints) -> Floats:
        """The chance that the rider follows the guess, and not the crowd."""
        return np.asarray((self._hits / (self._guesses + _SCEPTICISM_TRIPS)).clip(0, _MOST_TRUST)[evidence])

    def judge(self, evidence: Ints, hit: Floats, chance: Floats) -> None:
        """Take finished trips' guesses. `chance` is the share of all riders who went where each pointed."""
        self._guesses = self._guesses * _TRUST_FADE + totals(evidence, 1 - chance, _KINDS_OF_EVIDENCE)
        self._hits = self._hits * _TRUST_FADE + totals(evidence, hit - chance, _KINDS_OF_EVIDENCE)

    def expire(self, now: float) -> None:
        gone = max(len(self._cards) - self._settings.max_cards, 0)
        for used_at, _ in islice(self._cards.values(), gone, None):
            if used_at >= now - self._settings.card_idle_days * DAY_S:
                break
            gone += 1
        for card in list(islice(self._cards, gone)):
            del self._cards[card]
