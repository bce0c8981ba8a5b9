"""At boarding: a probability for each stop, from the served model and from BuScope's two rules."""

from state.riders import seats
from state.riders import table as rows
from state.riders.calibration import calibrate
from state.riders.choice import choose
from state.riders.compiling import compiled
from state.riders.features import OWN_TRIPS, OWN_TRIPS_IN_CONTEXT, line_features, list_options, own_features
from state.riders.places import Integers, Singles
from state.riders.seats import AHEAD_S, CHANCE, FACTS, WIDTH, list_stops, write_list
from state.scoring.task import Floats

# The flow-only rule keeps to the context once that has this many rides from the stop.
_ENOUGH_IN_CONTEXT = 20

# One model's first, second and third choice, and the easting and northing of the first.
Guess = tuple[float, float, float, float, float]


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
) -> tuple[int, int, float, int, tuple[float, ...]]:
    """Fill a seat and list its stops. Give the number of options, the stop named and its probability
    before calibration, how many stops are listed, and the guesses that `tasks.ALIGHTINGS` measures.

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
    ours, best = _guess(table, options, scores), 1
    while options[best] != ours[0]:
        best += 1
    uncalibrated = scores[best]
    calibrate(gaps, scores, count, best)

    pair = rows.STOP_ROWS + rows.PAIR_ROWS * origin
    for place in range(FACTS, len(seat)):
        seat[place] = 0
    for stop in range(table.shape[1]):
        sheet[CHANCE, stop] = -1
    for option in range(count):
        stop = options[option]
        seat[FACTS + WIDTH * stop + seats.PROBABILITY] = sheet[CHANCE, stop] = scores[option]
        seat[FACTS + WIDTH * stop + seats.TRAVEL_S] = travel_s = table[pair + rows.TRAVEL_S, stop]
        sheet[AHEAD_S, stop] = travel_s if travel_s > 0 or stop == origin else seats.UNKNOWN_TRAVEL_S

    _flow_shares(table, pair, context, options, scores)
    flow_only = _guess(table, options, scores)
    for option in range(count):
        seat[FACTS + WIDTH * options[option] + seats.FLOW_SHARE] = scores[option]
        # The rider's own trips outrank any flow, and those in this context outrank the others.
        scores[option] += 1e4 * features[option, OWN_TRIPS_IN_CONTEXT] + 1e2 * features[option, OWN_TRIPS]
    hybrid = _guess(table, options, scores)

    named = int(ours[0])
    seat[seats.RIDERS], seat[seats.BOARDED_S], seat[seats.ORIGIN] = riders, at - started_at, origin
    seat[seats.HAS_CARD], seat[seats.IS_REGULAR] = has_card, is_regular
    seat[seats.NAMED], seat[seats.HABIT] = named, hybrid[0] * is_regular
    listed = list_stops(sheet, table.shape[1], least, named)
    write_list(sheet, listed, at, whole)
    return count, named, uncalibrated, listed, ours + flow_only + hybrid + (sheet[CHANCE, named],)


@compiled
def _flow_shares(table: Singles, pair: int, context: int, options: Integers, shares: Floats) -> None:
    """Each stop's share of the line's rides from this one. Its alightings from anywhere break ties."""
    in_context, total = 0.0, 0.0
    for option in range(1, len(options)):
        in_context += table[pair + rows.RIDES_IN_CONTEXT + context, options[option]]
    rides = pair + (rows.RIDES_IN_CONTEXT + context if in_context >= _ENOUGH_IN_CONTEXT else rows.RIDES)
    shares[0] = 0
    for option in range(1, len(options)):
        stop = options[option]
        alighted = (table[rows.ALIGHTED, stop] + 1) * (table[pair + rows.TRAVEL_S, stop] > 0)
        shares[option] = table[rides, stop] + (alighted + 0.01) / (alighted + 1e4)
        total += shares[option]
    for option in range(1, len(options)):
        shares[option] /= total


@compiled
def _guess(table: Singles, options: Integers, scores: Floats) -> Guess:
    first = second = third = 0
    for option in range(1, len(options)):
        if first == 0 or scores[option] > scores[first]:
            first, second, third = option, first, second
        elif second == 0 or scores[option] > scores[second]:
            second, third = option, second
        elif third == 0 or scores[option] > scores[third]:
            third = option
    stop = options[first]
    east, north = table[rows.EAST, stop] * 1.0, table[rows.NORTH, stop] * 1.0
    return float(stop), float(options[second]), float(options[third]), east, north
