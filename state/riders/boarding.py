"""At boarding: a probability for each stop, from the served model and from BuScope's two rules."""

from struct import Struct

from state.compiling import compiled
from state.learning.logit import choose
from state.riders import seats
from state.riders import table as rows
from state.riders.calibration import calibrate
from state.riders.features import OWN_TRIPS, OWN_TRIPS_IN_CONTEXT, line_features, list_options, own_features
from state.riders.places import Integers, Singles
from state.riders.seats import AHEAD_S, CHANCE, FACTS, FLOW, list_stops, write_list
from state.scoring.task import Floats

# A model's guess is its first, second and third choice, and the easting and northing of the first.
_GUESS = 5
# The three models' guesses, and then the probability served. Packed, an open ride is one small object.
GUESSES = Struct(f"{3 * _GUESS + 1}f")


@compiled
def forecast(
    table: Singles,
    places: Floats,
    weights: Floats,
    gaps: Floats,
    called_at: Floats,
    bus_seats: Singles,
    profile: bytes,
    boarding: tuple[int, int, int, int],
    facts: tuple[int, int, bool, bool],
    times: tuple[float, float, float],
    options: Integers,
    features: Singles,
    sheet: Floats,
    whole: Integers,
    guesses: Singles,
) -> tuple[int, int, float, int]:
    """Fill a seat, list its stops, and write the guesses that `tasks.ALIGHTINGS` measures. Give the number
    of options, the stop named, its probability before calibration, and how many stops are listed.

    `boarding` is origin, previous stop, context and category; `facts` are the row, the riders, and
    whether they have a card and are regular; `times` are now, the run's start, and the least chance listed.
    """
    origin, _, context, _ = boarding
    row, riders, has_card, is_regular = facts
    at, started_at, least = times
    count = list_options(table, origin, options)
    options, features, seat = options[:count], features[:count], bus_seats[row]
    line_features(table, called_at, boarding, at, options, features)
    if len(profile):
        own_features(table, places, profile, origin, context, at, options, features)
    scores = sheet[seats.LISTED_CHANCE]
    choose(weights, features, scores)
    best = _guess(table, options, scores, guesses)
    named, uncalibrated = options[best], scores[best]
    calibrate(gaps, scores, count, best)
    guesses[3 * _GUESS] = scores[best]

    travel_s = table[rows.travel_row(origin)]
    for stop in range(table.shape[1]):
        seat[FACTS + stop], sheet[CHANCE, stop] = 0, -1
    for option in range(count):
        stop = options[option]
        seat[FACTS + stop] = sheet[CHANCE, stop] = scores[option]
        is_timed = travel_s[stop] > 0 or stop == origin
        sheet[AHEAD_S, stop] = travel_s[stop] if is_timed else seats.UNKNOWN_TRAVEL_S

    rows.write_flows(table, origin, context, sheet[FLOW])
    total = 0.0
    for option in range(1, count):
        scores[option] = sheet[FLOW, options[option]]
        total += scores[option]
    _guess(table, options, scores, guesses[_GUESS:])
    for option in range(1, count):
        # The rider's own trips outrank any flow, and those in this context outrank the others.
        own = 1e4 * features[option, OWN_TRIPS_IN_CONTEXT] + 1e2 * features[option, OWN_TRIPS]
        scores[option] += own * total
    habit = options[_guess(table, options, scores, guesses[2 * _GUESS :])]

    seat[seats.RIDERS], seat[seats.BOARDED_S] = riders, at - started_at
    seat[seats.ORIGIN], seat[seats.CONTEXT] = origin, context
    seat[seats.HAS_CARD], seat[seats.IS_REGULAR] = has_card, is_regular
    seat[seats.NAMED], seat[seats.HABIT] = named, habit * is_regular
    listed = list_stops(sheet, table.shape[1], least, named)
    write_list(sheet, listed, at, whole)
    return count, named, uncalibrated, listed


@compiled
def _guess(table: Singles, options: Integers, scores: Floats, guess: Singles) -> int:
    """Write one model's guess, and give its first choice."""
    first = second = third = 0
    for option in range(1, len(options)):
        if first == 0 or scores[option] > scores[first]:
            first, second, third = option, first, second
        elif second == 0 or scores[option] > scores[second]:
            second, third = option, second
        elif third == 0 or scores[option] > scores[third]:
            third = option
    stop = options[first]
    guess[0], guess[1], guess[2] = stop, options[second], options[third]
    guess[3], guess[4] = table[rows.EAST, stop], table[rows.NORTH, stop]
    return first
