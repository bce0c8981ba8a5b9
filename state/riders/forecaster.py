"""At boarding: a probability for each stop, from the served model and from BuScope's two rules."""

from array import array
from typing import NamedTuple

import numpy as np

from state.riders.bus import FLOW_SHARE, FORECAST_WIDTH, PROBABILITY, TRAVEL_S, Ride
from state.riders.choice import ChoiceModel
from state.riders.features import STARTING_WEIGHTS, features_of
from state.riders.history import Own, own_evidence
from state.riders.line import Row
from state.riders.places import Places, Singles
from state.riders.ragged import Ragged

# After this many visits to a boarding stop, a stop that never came after it is not considered.
_SETTLED_VISITS = 10
# The flow-only rule keeps to the context once that has this many rides from the stop.
_ENOUGH_IN_CONTEXT = 20
# A record leaves out stops whose probability would round to zero.
LEAST_LISTED = 0.0005
# The time assumed for a ride between two stops that nothing has yet been seen to connect.
UNKNOWN_TRAVEL_S = 900.0
_EXAMPLES_A_STEP = 16


class Boarding(NamedTuple):
    ride: Ride
    evidence: Singles  # the line's, at the moment of the tap
    profile: bytes
    is_example: bool


class Forecast(NamedTuple):
    """The probability of the stop named, then the likely stops by column, nearest first."""

    probability: float
    columns: list[int]
    probabilities: list[float]
    arrival_times: list[int]
    exact: Singles  # the same travel times and probabilities, unrounded


class Forecaster:
    """The weights change only in `learn`, so boardings between two ticks can be forecast together."""

    def __init__(self) -> None:
        self.model = ChoiceModel(list(STARTING_WEIGHTS.values()))
        self._examples: list[tuple[Singles, int]] = []

    def forecast(self, boardings: list[Boarding], places: Places) -> list[Forecast]:
        """It also leaves on each ride what is needed to revise, score and learn from it."""
        rides = [boarding.ride for boarding in boardings]
        evidence = np.concatenate([boarding.evidence for boarding in boardings], axis=1)
        lines = Ragged(np.array([boarding.evidence.shape[1] for boarding in boardings]))
        origins, contexts, times = np.array([(r.origin, r.context, int(r.at)) for r in rides]).T
        origins = origins + lines.starts
        here = evidence.take(origins, axis=1)

        is_possible = (evidence[Row.TRAVEL_S] > 0) | lines.spread(here[Row.VISITS] < _SETTLED_VISITS)
        is_possible[origins] = is_possible[lines.starts] = True
        (cells,) = is_possible.nonzero()
        stops, columns = evidence.take(cells, axis=1), lines.places[cells]
        options = Ragged(lines.counts(is_possible))

        profiles = [boarding.profile for boarding in boardings]
        own = own_evidence(profiles, contexts, times, here, stops, options, places)
        features = features_of(stops, own, here, cells.searchsorted(origins), options)
        probabilities = self.model.predict_many(features, options)
        flow_shares, hybrid = _paper_rules(stops, own, options)

        scores = np.array([probabilities + 1e-30, flow_shares, hybrid])
        scores[:, options.starts] = 0
        picks = options.largest(scores, 3)
        named = picks[0, 0]
        where = stops[Row.EAST : Row.NORTH + 1, picks[0]]
        guesses = np.concatenate(
            [columns[picks].reshape(9, -1), *where, probabilities[None, named]]
        ).T.tolist()

        table = np.zeros((len(is_possible), FORECAST_WIDTH), np.float32)
        table[cells, PROBABILITY], table[cells, FLOW_SHARE] = probabilities, flow_shares
        table[:, TRAVEL_S] = np.where(evidence[Row.TRAVEL_S] > 0, evidence[Row.TRAVEL_S], np.nan)
        table[origins, TRAVEL_S] = 0
        packed = array("f", table.tobytes())
        travel_s = table[cells, TRAVEL_S]
        travel_s[np.isnan(travel_s)] = UNKNOWN_TRAVEL_S

        is_listed = scores[0] >= LEAST_LISTED
        is_listed[named] = True
        listed, ends = nearest_first(is_listed, travel_s, options)
        listed_columns, exact = columns[listed].tolist(), np.array([travel_s[listed], probabilities[listed]])
        arrival_times = (options.spread(times) + travel_s.round().astype(np.int64))[listed].tolist()
        rounded = probabilities.astype(np.float64).round(3)
        listed_probabilities = rounded[listed].tolist()

        forecasts, start, first = [], 0, 0
        for ride, guess, probability, due_s, end, last in zip(
            rides,
            guesses,
            rounded[named].tolist(),
            travel_s[named].tolist(),
            ends,
            (lines.ends * FORECAST_WIDTH).tolist(),
            strict=True,
        ):
            ride.forecast, ride.guesses, ride.named, ride.due_s = (
                packed[first:last],
                guess,
                int(guess[0]),
                due_s,
            )
            likely = listed_columns[start:end], listed_probabilities[start:end], arrival_times[start:end]
            forecasts.append(Forecast(probability, *likely, exact[:, start:end]))
            start, first = end, last
        for number, boarding in enumerate(boardings):
            if boarding.is_example:
                part = slice(options.starts[number], options.ends[number])
                boarding.ride.features = columns[part].tolist(), features[:, part].copy()
        return forecasts

    def note_outcome(self, example: tuple[list[int], Singles], column: int) -> None:
        columns, features = example
        self._examples.append((features, columns.index(column) if column in columns else 0))

    def learn(self) -> None:
        if len(self._examples) >= _EXAMPLES_A_STEP:
            self.model.learn_many(self._examples)
            self._examples = []


def nearest_first(is_listed: np.ndarray, travel_s: Singles, lists: Ragged) -> tuple[np.ndarray, list[int]]:
    """The listed cells, each list in order of travel time, and where each list ends among them."""
    (cells,) = is_listed.nonzero()
    counts = lists.counts(is_listed)
    keys = np.arange(len(counts)).repeat(counts) << 40 | travel_s[cells].view(np.int32).astype(np.int64) << 8
    keys |= lists.places[cells]
    keys.sort()
    return lists.starts[keys >> 40] + (keys & 255), counts.cumsum().tolist()


def _paper_rules(stops: Singles, own: Singles, options: Ragged) -> tuple[Singles, Singles]:
    """The flow-only rule's shares, and the hybrid rule's ranking: own trips first, then those shares."""
    in_context = stops[Row.RIDES_IN_CONTEXT]
    has_enough = options.spread(options.sums(in_context) >= _ENOUGH_IN_CONTEXT)
    tie_break = (stops[Row.ALIGHTED] + 1) * (stops[Row.TRAVEL_S] > 0) + 1e-3
    shares = options.shares(
        np.where(has_enough, in_context, stops[Row.RIDES]) + options.shares(tie_break) / 2
    )
    return shares, own[Own.TRIPS_IN_CONTEXT] * 64 + own[Own.TRIPS] * 2 + shares
