"""Decides what kind of table it is, and has its columns guessed."""

from collections.abc import Callable
from functools import partial

from connectors.guessing.counts import guess_pickups, guess_wide
from connectors.guessing.draft import Draft
from connectors.guessing.fares import find_action, find_card, guess_rides, guess_taps, has_both_ends
from connectors.guessing.moments import find_moments, given_moment, is_numeric_clock, numeric_clock
from connectors.guessing.places import find_coordinates, find_mover
from connectors.guessing.sample import Values
from connectors.guessing.visits import ARRIVAL, guess_visits
from connectors.reading import Reading
from connectors.rows.dates import SPREADSHEET_DAYS
from connectors.rows.kinds import COLUMNS, INPUT_KINDS, PICKUPS, POSITIONS, RIDES, STOP_VISITS, TAPS, Kind
from connectors.rows.layout import find_layout, nearest_kind
from connectors.rows.names import SURE, lookalikes
from connectors.tables.block import name_key

# As GTFS suggests.
_DIRECTIONS = {"outbound": "0", "inbound": "1"}
NO_CLOCK = "holds door counts for each stop with no time of day, so nothing can be predicted from it"


def guess(sample: list[Values], reading: Reading) -> Draft:
    """What should be added to the settings. `kind` is None if the table looks like no kind at all."""
    settings = reading.settings
    new = partial(Draft, sample, settings, reading.network, reading.timezone or reading.network.timezone)
    names = [values.name for values in sample]
    known, missing = nearest_kind(find_layout(names, settings), settings)
    draft = new()
    if not missing and not (known is POSITIONS and not settings.kind and draft.named("token_id", SURE)):
        return _completed(draft, known)
    drafts = []
    for kind in [INPUT_KINDS[settings.kind]] if settings.kind else _candidates(draft):
        draft = new()
        draft.kind = kind
        _GUESSERS[kind.name](draft)
        drafts.append(draft)
        if _is_whole(draft):
            break
        if _has_no_clock(draft):
            draft.obstacle = NO_CLOCK
            return draft
    else:
        if guess_wide(draft := new()):
            draft.kind = PICKUPS
        else:
            # The nearest miss: any other kind lacks more.
            draft = min(drafts, key=lambda d: len(d.missing()) - len(d.kind.required if d.kind else ()))
    if "wide" not in draft.options:
        _add_typos(draft)
    draft.guessed = {c: parts for c, parts in draft.guessed.items() if draft.kind and c in draft.kind.columns}
    _translate_directions(draft)
    if not _is_whole(draft) and "wide" not in draft.options:
        if draft.kind and not settings.kind and len(draft.missing()) >= len(draft.kind.required):
            draft.kind, draft.guessed, draft.options = None, {}, {}
    elif draft.kind and nearest_kind(find_layout(names, draft.applied()), draft.applied()) != (
        draft.kind,
        [],
    ):
        draft.options = {"kind": draft.kind.name} | draft.options
    return draft


def _completed(draft: Draft, kind: Kind) -> Draft:
    """A table that can be read as it is gains only columns whose names speak for them."""
    draft.kind = kind
    if kind is TAPS and "fare_action" not in draft and (action := find_action(draft)):
        draft.assign("fare_action", action)
        guess_taps(draft)
    _add_typos(draft)
    clocks = [parts[-1] for column, parts in draft.given.items() if COLUMNS[column].type == "time"]
    if not draft.settings.time_format and (numbers := next(filter(is_numeric_clock, clocks), None)):
        is_dated = "service_date" in draft or any(len(parts) > 1 for parts in draft.given.values())
        is_day_number = SPREADSHEET_DAYS[0] <= numbers.range[0] <= numbers.range[1] < SPREADSHEET_DAYS[1]
        draft.options["time_format"] = (
            "spreadsheet" if is_day_number and not is_dated else numeric_clock(numbers)[1]
        )
    return draft


def _add_typos(draft: Draft) -> None:
    free = {values.name: values for values in draft.free()}
    present = [*draft.given, *draft.guessed, *draft.settings.defaults]
    for column, name in lookalikes(draft.kind, free, present).items() if draft.kind else ():
        is_time = COLUMNS[column].type == "time"
        fits = (
            free[name].shape in ("moment", "clock", "empty")
            if is_time
            else free[name] in draft.named(column, 0)
        )
        if fits and column != "fare_action":
            draft.assign(column, free[name])


def _candidates(draft: Draft) -> list[Kind]:
    """The kinds to try in turn. What only one kind has puts that kind first."""
    if has_both_ends(draft):
        return [RIDES]
    has_action = "fare_action" in draft or bool(
        (found := find_action(draft)) and found.words.isdisjoint({"event"})
    )
    has_doors = any(c in draft or draft.named(c, SURE) for c in ("boarding_1", "departure_load"))
    if "token_id" in draft or draft.named("token_id", SURE) or (has_action and not has_doors):
        return [TAPS]
    if draft.named("token_id"):
        return [TAPS, STOP_VISITS, POSITIONS, PICKUPS]
    if any("pickup" in name_key(values.name) for values in draft.sample) or "zone_id" in draft:
        return [PICKUPS]
    has_arrivals = "actual_arrival_time" in draft or any(
        moment.has(ARRIVAL) for moment in find_moments(draft)
    )
    if find_coordinates(draft) and not has_arrivals and not has_doors:
        return [POSITIONS, STOP_VISITS, TAPS, PICKUPS]
    return [STOP_VISITS, POSITIONS, TAPS, PICKUPS]


def _is_whole(draft: Draft) -> bool:
    if draft.missing():
        return False
    if draft.settings.kind:
        return True
    if draft.kind is PICKUPS and "pickups" not in draft:
        # Rows at a stop may be anything. Rows of a vehicle that moves are no pick-ups.
        zone = draft["zone_id"]
        is_named = any("pickup" in name_key(values.name) for values in draft.sample)
        return is_named or (
            not draft.named("route_id") and not (zone and zone[0].words & {"stop", "station"})
        )
    return draft.kind is not TAPS or any(column in draft for column in TAPS.marks)


def _taps(draft: Draft) -> None:
    draft.match_names(["token_id"])
    if "fare_action" not in draft and (action := find_action(draft)):
        draft.assign("fare_action", action)
    find_coordinates(draft)
    guess_taps(draft)
    if "token_id" not in draft and (card := find_card(draft)):
        draft.assign("token_id", card, by_values=True)
    left = [values for values in draft.free_ids() if len(values.counts) > 2 and values.variety <= 0.5]
    if "token_id" in draft and "fare_action" in draft and draft.missing() and len(left) == 1:
        draft.assign("stop_id", left[0], by_values=True)


def _positions(draft: Draft) -> None:
    has_place = find_coordinates(draft)
    seconds = given_moment(draft, "event_timestamp")
    if "event_timestamp" not in draft and (moments := find_moments(draft)):
        moments[0].assign(draft, "event_timestamp")
        seconds = moments[0].seconds
    draft.match_names(column for column in POSITIONS.columns if column not in ("latitude", "longitude"))
    draft.match_network(["trip_id_performed", "route_id"])
    if "vehicle_id" not in draft and has_place and seconds and (mover := find_mover(draft, seconds)):
        draft.assign("vehicle_id", mover, by_values=True)


def _pickups(draft: Draft) -> None:
    if "zone_id" not in draft and not draft.named("zone_id", SURE) and not draft.named("stop_id"):
        find_coordinates(draft)
    guess_pickups(draft)


_GUESSERS: dict[str, Callable[[Draft], None]] = {
    "taps": _taps,
    "rides": guess_rides,
    "stop_visits": guess_visits,
    "positions": _positions,
    "pickups": _pickups,
}


def _translate_directions(draft: Draft) -> None:
    """Not where a timetable has its own numbers, which may be the other way round."""
    words = draft["direction_id"][0].counts if draft["direction_id"] else ()
    is_open = not draft.network.timetable and "direction_id" not in draft.settings.values
    if is_open and words and {word.lower() for word in words} <= _DIRECTIONS.keys():
        draft.options.setdefault("values", {})["direction_id"] = {
            word.capitalize(): number for word, number in _DIRECTIONS.items()
        }


def _has_no_clock(draft: Draft) -> bool:
    has_time = any(COLUMNS[column].type == "time" for column in (*draft.given, *draft.guessed))
    has_doors = all(column in draft for column in ("trip_id_performed", "stop_id", "boarding_1"))
    return draft.kind is STOP_VISITS and has_doors and not has_time and not find_moments(draft)
