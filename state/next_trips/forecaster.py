"""Predicting the stops of trips that have not left, and scoring and learning once they have."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from state.arrays import Array, rising_within
from state.context import Context
from state.learning.model import joined
from state.next_trips.departures import Departure
from state.next_trips.features import features_of
from state.next_trips.habits import TerminalHabits
from state.next_trips.models import UPCOMING
from state.next_trips.trips import HeldPrediction, StartedTrip
from state.outbox import Outbox
from state.scoring.ledger import Ledger
from state.scoring.lineup import CHOICE, Lineup
from state.scoring.task import HIGH, LOW, SERVED
from state.stored import stored

# A trip's stops, and its records from minute to minute, are much alike, so few are kept to learn from.
_FIRST_STOPS_LEARNED, _STOPS_LEARNED, _MOST_HELD = 12, 3, 40
_SOONEST_S = 20
_LONGEST_LESSON = 480
_NEVER_RESOLVED_S = 6 * 3_600


class TripTimes(NamedTuple):
    model: str
    # Whole POSIX seconds at each stop: the low end of the interval, the arrival, the high end.
    lows: Array
    arrivals: Array
    highs: Array


@stored("next_trips.forecaster")
class UpcomingForecaster:
    """A trip's first record is scored, at every stop. The models learn from all its records."""

    def __init__(self, habits: TerminalHabits, context: Context) -> None:
        self._habits, self._context = habits, context
        self._lineup = Lineup(UPCOMING, context)
        self._ledger: Ledger[bool] = Ledger(UPCOMING, context, _NEVER_RESOLVED_S)
        self._random = np.random.default_rng(0)
        self._lessons: list[dict[str, Array]] = []
        self._cases_learned = 0

    def predict(self, departures: Sequence[Departure], now: float) -> list[TripTimes]:
        features = features_of(departures, self._habits, self._context.calendar, now)
        said = self._lineup.predict_many(features)
        choices, names = said.pop(CHOICE), self._lineup.names
        # No trip leaves before its bus is in, nor this instant unless it may have left unseen.
        earliest_s = np.fmax(features["free_s"], features["departure_s"].clip(0, _SOONEST_S))
        times = np.ceil(now + np.maximum((said[LOW], said[SERVED], said[HIGH]), earliest_s)).astype(np.int64)
        sizes = np.array([len(departure.trip.itinerary.stop_ids) for departure in departures])
        starts = sizes.cumsum() - sizes
        lows, arrivals, highs = rising_within(times, np.arange(len(sizes)).repeat(sizes)).astype(np.int64)
        cases = features | said
        columns, table = tuple(cases), np.array(list(cases.values()), np.float32)
        # Early stops are drawn more often, as that is where riders wait for a bus that has not left.
        draws = self._random.random((len(departures), _STOPS_LEARNED)) ** 2
        drawn = table.take(starts[:, None] + (draws * sizes[:, None]).astype(np.intp), 1).swapaxes(0, 1)
        found = []
        for departure, first, choice, kept in zip(
            departures, starts.tolist(), choices.take(starts).tolist(), drawn, strict=True
        ):
            trip, (origin, stop_ids) = departure.trip, departure.trip.itinerary[:2]
            rows = slice(first, first + len(stop_ids))
            found.append(TripTimes(names[choice], lows[rows], arrivals[rows], highs[rows]))
            if not trip.held:
                self._ledger.issue(trip.key, True, now, origin.line[0], len(stop_ids))
                trip.held.append(
                    HeldPrediction(now, origin.line, stop_ids, columns, table[:, rows].copy(), trip.key)
                )
            elif len(trip.held) < _MOST_HELD:
                trip.held.append(HeldPrediction(now, origin.line, stop_ids, columns, kept.copy(), None))
        return found

    def resolve(self, trip: StartedTrip) -> None:
        """Take a trip that is over."""
        held, trip.held = trip.held, []
        alike: dict[tuple[object, ...], list[HeldPrediction]] = {}
        for one in held:
            if one.line == trip.origin.line:
                alike.setdefault((one.stop_ids, one.names, one.ledger_key), []).append(one)
        for group in alike.values():
            first, table = group[0], np.concatenate([one.table for one in group], 1).astype(float)
            issued_at = np.repeat([one.issued_at for one in group], [one.table.shape[1] for one in group])
            stops = table[first.names.index("stops_before")].astype(np.intp)
            outcomes = trip.times_at(first.stop_ids)[stops] - issued_at
            is_known = outcomes >= 0
            cases = dict(zip(first.names, table[:, is_known], strict=True)) | {"outcome": outcomes[is_known]}
            if first.ledger_key:
                if self._ledger.case(first.ledger_key):
                    self._ledger.score_many(first.ledger_key, self._ledger.task.rows(cases["outcome"], cases))
                step = max(len(cases["outcome"]) // _FIRST_STOPS_LEARNED, 1)
                cases = {name: column[::step] for name, column in cases.items()}
            self._lessons.append(cases)
        for one in held:
            if one.ledger_key:
                self._ledger.abandon(one.ledger_key)

    def tick(self, out: Outbox) -> None:
        waiting = sum(len(lesson["outcome"]) for lesson in self._lessons)
        # A lesson has a fixed cost, so they grow longer once the models are past their youth.
        if self._lessons and waiting >= min(self._cases_learned / 20, _LONGEST_LESSON):
            cases, self._lessons = joined(self._lessons), []
            outcomes = cases.pop("outcome")
            self._lineup.learn_many(cases, outcomes)
            self._cases_learned += waiting
        self._lineup.tick(out)
        self._ledger.tick(out)

    def flush(self, out: Outbox) -> None:
        self._ledger.flush(out)
