"""Guesses the columns of taps and rides."""

from collections import Counter
from statistics import median

from connectors.guessing.draft import Draft
from connectors.guessing.moments import Moment, find_moments, given_moment
from connectors.guessing.runs import Runs
from connectors.guessing.sample import Values
from connectors.rows.cells import SYNONYMS
from connectors.rows.kinds import RIDES, TAPS
from connectors.rows.names import SURE, likeness
from connectors.tables.block import name_key
from connectors.tables.masking import shown
from state.calendar import HOUR_S

_FOREIGN = {
    "Enter": "einstieg entrada embarque subida montee entree ingresso instap 승차 乗車 进站",
    "Exit": "ausstieg salida saida desembarque bajada descente sortie uscita uitstap 하차 降車 出站",
}
_MEANINGS = {
    word: action for action, words in _FOREIGN.items() for word in f"{words} {SYNONYMS[action]}".split()
}
_ON = {
    *("board", "boarding", "on", "in", "entry", "enter", "origin", "start", "from"),
    *("checkin", "tapon", "tapin"),
}
_OFF = {
    *("alight", "alighting", "off", "out", "exit", "destination", "end", "to"),
    *("checkout", "tapoff", "tapout"),
}
_STOP = {"stop", "stops", "station", "stations"}
# A rider's way out and way home take turns too, but hours apart.
_LONGEST_USUAL_RIDE_S = HOUR_S
_FEWEST_CARDS = 10
_MOST_ACTIONS = 8
_SHORTEST_CARD = 6


def find_action(draft: Draft) -> Values | None:
    """A column that tells tap-ons from tap-offs, by its words or by its name."""
    on_a_route = "route_id" in draft or "vehicle_id" in draft or bool(draft.named("route_id"))
    for values in draft.free():
        if values.shape != "text" or len(values.counts) > _MOST_ACTIONS:
            continue
        meanings = Counter(_MEANINGS.get(name_key(text)) for text in values.counts.elements())
        # On a bus, in and out are also directions.
        is_direction = on_a_route and likeness(values.name, "direction_id")
        if (
            meanings["Exit"]
            and meanings["Enter"]
            and meanings[None] < meanings.total() / 2
            and not is_direction
        ):
            return values
    named = [values for values in draft.named("fare_action", SURE) if len(values.counts) <= _MOST_ACTIONS]
    return next(iter(named), None) or _taking_turns(draft)


def _taking_turns(draft: Draft) -> Values | None:
    """Two codes, of which a card shows one first and the other a ride later."""
    cards = draft["token_id"] or draft.named("token_id")
    codes = [v for v in draft.free_ids() if len(v.counts) == 2 and not likeness(v.name, "direction_id")]
    if not (cards and codes):
        return None
    seconds = given_moment(draft, "event_timestamp") or next((m.seconds for m in find_moments(draft)), [])
    pairs = [group[:2] for group in Runs(cards[0].texts, seconds).groups if len(group) > 1]
    if len(pairs) < _FEWEST_CARDS or median(b[0] - a[0] for a, b in pairs) > _LONGEST_USUAL_RIDE_S:
        return None
    for values in codes:
        turns = Counter((values.texts[a], values.texts[b]) for (_, a), (_, b) in pairs)
        [((first, second), count)] = turns.most_common(1)
        if first != second and count >= 0.8 * len(pairs):
            return values
    return None


def find_card(draft: Draft) -> Values | None:
    """With no name to go by: long ids, of which there are many, and some come again."""
    candidates = [
        values
        for values in draft.free_ids()
        if 0.02 < values.variety < 1
        and len(values.counts) >= 20
        and min(map(len, values.counts)) >= _SHORTEST_CARD
    ]
    return max(candidates, key=lambda values: values.variety, default=None)


def has_both_ends(draft: Draft) -> bool:
    return (
        "board_stop_id" in draft
        or "board_time" in draft
        or bool(_end_stop(draft, "board_stop_id", _ON) and _end_stop(draft, "alight_stop_id", _OFF))
    )


def _end_stop(draft: Draft, column: str, words: set[str]) -> list[Values]:
    stops = [v for v in draft.free_ids() if v.words & words and v.words & _STOP]
    return draft.named(column) or [values for values in stops if not values.words & {"name", "time"}]


def guess_rides(draft: Draft) -> None:
    for column, words in (("board_stop_id", _ON), ("alight_stop_id", _OFF)):
        if column not in draft and (found := _end_stop(draft, column, words)):
            draft.assign(column, found[0])
    moments = sorted(find_moments(draft)[:4], key=lambda m: (m.has(_OFF), not m.has(_ON), _total(m)))
    if "board_time" not in draft and moments:
        moments.pop(0).assign(draft, "board_time")
    if "alight_time" not in draft and moments:
        end = next((moment for moment in moments if moment.has(_OFF)), moments[0])
        end.assign(draft, "alight_time", by_values=not end.has(_OFF))
    draft.match_names(RIDES.columns)


def _total(moment: Moment) -> float:
    return next((at for at in moment.seconds if at), 0.0)


def guess_taps(draft: Draft) -> None:
    seconds = given_moment(draft, "event_timestamp")
    if "event_timestamp" not in draft and (moments := find_moments(draft)):
        moments[0].assign(draft, "event_timestamp")
        seconds = moments[0].seconds
    draft.match_names(column for column in TAPS.columns if column != "fare_action")
    draft.match_network(["stop_id", "route_id", "trip_id_performed"])
    if "fare_action" in draft.guessed:
        _translate_actions(draft, seconds)


def _translate_actions(draft: Draft, seconds: list[float | None]) -> None:
    action = draft["fare_action"][0]
    own = f"{SYNONYMS['Enter']} {SYNONYMS['Exit']}".split()
    words = [word for word in action.counts if name_key(word) not in own and shown(word) == word]
    meanings = {word: _MEANINGS[name_key(word)] for word in words if name_key(word) in _MEANINGS}
    if not meanings and len(words) == len(action.counts) == 2:
        # A card's day starts with a tap-on.
        days = Runs(draft.texts("token_id"), seconds).groups
        firsts = Counter(action.texts[day[0][1]] for day in days if len(day) > 1)
        entry = max(words, key=firsts.__getitem__)
        if (
            firsts[entry] >= 0.8 * firsts.total() > 0
            and 4 * min(action.counts.values()) > action.counts.total()
        ):
            meanings = {word: "Enter" if word == entry else "Exit" for word in words}
            draft.by_values.add("fare_action")
    if meanings:
        draft.options.setdefault("values", {})["fare_action"] = meanings
