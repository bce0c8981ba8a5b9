"""At boarding: a probability for each stop, from our conditional logit and from BuScope's two rules."""

from typing import NamedTuple

from state.compiling import compiled_part
from state.learning.logit import choose
from state.riders import posteriors as facts
from state.riders import table as rows
from state.riders.features import (
    OWN_TRIPS,
    OWN_TRIPS_IN_CONTEXT,
    Boarding,
    has_stop_ahead,
    line_features,
    list_options,
    own_features,
)
from state.riders.models import GUESS_FIELDS, MODEL, ROW_OF
from state.riders.places import Integers, Singles
from state.riders.posteriors import AHEAD_S, CHANCE, FACTS, FLOW, list_stops
from state.riders.scratch import Scratch
from state.riders.table import ELSEWHERE
from state.scoring.task import Floats

_LOGIT, _FLOW_ONLY, _HYBRID = ROW_OF[MODEL], ROW_OF["flow_only"], ROW_OF["hybrid"]
_GUESS = len(GUESS_FIELDS)
_FIRST, _SECOND, _THIRD, _EAST, _NORTH = map(
    GUESS_FIELDS.index, ("first", "second", "third", "east", "north")
)


class Serving(NamedTuple):
    """What the boardings of one kind of rider are forecast with."""

    model: int  # the row of the model that is published
    curve: Floats  # its calibration, at evenly spaced probabilities
    weights: Floats  # the logit's
    places: Floats
    least_listed: float


@compiled_part
def forecast(
    boarding: Boarding,
    table: Singles,
    called_at: Floats,
    posteriors: Singles,
    serving: Serving,
    scratch: Scratch,
    guesses: Singles,
) -> tuple[int, int, float, int]:
    """Fill the ride's posterior, list its stops, and write each model's guess.

    Give the number of options, the stop named (`ELSEWHERE` if none is known ahead), its probability
    before calibration, and how many stops are listed.
    """
    origin, sheet = boarding.origin, scratch.sheet
    count = list_options(table, origin, scratch.options)
    options, features = scratch.options[:count], scratch.features[:count]
    line_features(table, called_at, boarding, options, features)
    if len(boarding.profile):
        own_features(table, serving.places, boarding, options, features)
    choose(serving.weights, features, scratch.scores[_LOGIT])
    _score_by_rules(table, boarding, options, features, scratch)
    best = habit = 0
    for model in range(len(scratch.scores)):
        first = _guess(table, origin, options, scratch.scores[model], guesses[model * _GUESS :])
        best = first if model == serving.model else best
        habit = options[first] if model == _HYBRID else habit
    chances = scratch.scores[serving.model]
    named, uncalibrated = options[best], chances[best]
    if not has_stop_ahead(options, features):
        named = ELSEWHERE
    calibrate(serving.curve, chances[:count], best)
    guesses[len(guesses) - 1] = chances[best]

    posterior, travel_s = posteriors[boarding.row], table[rows.travel_row(origin)]
    for stop in range(table.shape[1]):
        posterior[FACTS + stop], sheet[CHANCE, stop] = 0, -1
    for option in range(count):
        stop = options[option]
        posterior[FACTS + stop] = chances[option]
        if stop != origin:
            sheet[CHANCE, stop] = chances[option]
            sheet[AHEAD_S, stop] = travel_s[stop] if travel_s[stop] > 0 else facts.UNKNOWN_TRAVEL_S
    posterior[facts.RIDERS], posterior[facts.BOARDED_S] = boarding.riders, boarding.since_start_s
    posterior[facts.ORIGIN], posterior[facts.CONTEXT] = origin, boarding.context
    posterior[facts.HAS_CARD], posterior[facts.IS_REGULAR] = boarding.has_card, boarding.is_regular
    posterior[facts.NAMED], posterior[facts.HABIT] = named, habit * boarding.is_regular
    return count, named, uncalibrated, list_stops(sheet, table.shape[1], serving.least_listed, named)


@compiled_part
def _score_by_rules(
    table: Singles, boarding: Boarding, options: Integers, features: Singles, scratch: Scratch
) -> None:
    flows, flow_only, hybrid = scratch.sheet[FLOW], scratch.scores[_FLOW_ONLY], scratch.scores[_HYBRID]
    rows.write_flows(table, boarding.origin, boarding.context, flows)
    flows[ELSEWHERE] = flows[boarding.origin] = 0
    all_flows = all_own = 1e-30
    for option in range(len(options)):
        all_flows += flows[options[option]]
    for option in range(len(options)):
        flow_only[option] = flows[options[option]] / all_flows
        # The rider's own trips outrank any flow, and those in this context outrank the others.
        own = 1e4 * features[option, OWN_TRIPS_IN_CONTEXT] + 1e2 * features[option, OWN_TRIPS]
        hybrid[option] = flow_only[option] + own * (options[option] != boarding.origin)
        all_own += hybrid[option]
    for option in range(len(options)):
        hybrid[option] /= all_own


@compiled_part
def _guess(table: Singles, origin: int, options: Integers, scores: Floats, guess: Singles) -> int:
    """Write one model's guess, and give its first choice. The boarding stop is never chosen."""
    first = second = third = 0
    for option in range(1, len(options)):
        if options[option] == origin:
            continue
        if first == 0 or scores[option] > scores[first]:
            first, second, third = option, first, second
        elif second == 0 or scores[option] > scores[second]:
            second, third = option, second
        elif third == 0 or scores[option] > scores[third]:
            third = option
    stop = options[first]
    guess[_FIRST], guess[_SECOND], guess[_THIRD] = stop, options[second], options[third]
    guess[_EAST], guess[_NORTH] = table[rows.EAST, stop], table[rows.NORTH, stop]
    return first


@compiled_part
def calibrate(curve: Floats, probabilities: Floats, best: int) -> None:
    """Put the best option's probability through a calibration, and scale the others to match.

    It stays ahead of the stops that it led.
    """
    said, rest, second = probabilities[best], 1e-30, 0.0
    for option in range(len(probabilities)):
        if option != best:
            rest += probabilities[option]
            if option and probabilities[option] <= said:
                second = max(second, probabilities[option])
    place = said * (len(curve) - 1)
    knot = min(int(place), len(curve) - 2)
    corrected = curve[knot] + (curve[knot + 1] - curve[knot]) * (place - knot)
    corrected = min(max(corrected, second / (rest + second), said / 2), 0.999)
    for option in range(len(probabilities)):
        probabilities[option] *= (1 - corrected) / rest
    probabilities[best] = corrected
