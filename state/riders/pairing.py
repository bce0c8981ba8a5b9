"""The loop that pairs each tap-on with what the card does next, and keeps its profile."""

from typing import Any

import numpy as np

from state.arrays import Array
from state.columns.arena import Arena, next_cell
from state.columns.hashing import mixed
from state.columns.pool import LISTED, Pool, add, find, find_from, move_before, retire, unlist
from state.compiled_state import CompiledState, row_type
from state.compiling import compiled, compiled_part
from state.riders import profiles
from state.riders.paired_taps import DOUBLE_TAP, FACTS, NEXT_BOARDING, TAP_OFF, TAP_ON
from state.riders.profiles import MAX_TRIPS, TRIP
from state.stored import stored

# A card tapped again this soon, at the same stop on the same bus, is the same rider.
DOUBLE_TAP_S = 60
# Tap-ons of one card that can wait at once: a tap-off may be uploaded after the next tap-on.
OPEN_A_CARD = 3
_LATEST_STAMP = 2**32 - 1

# Ids are their `id_code`. A holder is the key of a card, or without one of a transaction id, or else 0.
_RIDE_IDS = {"stop": "u4", "vehicle": "u4", "trip": "u4", "transaction": "u4", "route": "u4"}
CARD_TAP = row_type(now="f8", today_start="f8", holder="i8", **_RIDE_IDS, is_exit="?")
# `first_stop` is where the card's chain of rides without a tap-off began that day.
WAITING = row_type(at="f8", ride="i8", **_RIDE_IDS, first_stop="u4", context="u1")
# Where a card's profile is among all trips.
CARD = row_type(start="i8", size="u1", room="u1")


@stored("riders.cards")
class Cards(CompiledState):
    """Both pools are keyed by holder, and in order of last use."""

    derived = ("taps", "facts", "told", "told_rows", "told_sizes", "told_trips", "open")
    cards: Pool
    trips: Arena
    card_count: int
    waiting: Pool
    max_ride_s: float
    profile_s: float
    # A frame's taps. The loop adds what it knows to the `facts` of each.
    taps: Array
    facts: Array
    # The messages: their facts, their tap's row, and the size and the trips of their profile.
    told: Arena
    told_rows: Arena
    told_sizes: Arena
    told_trips: Arena
    # The slots of one holder's waiting tap-ons, newest first.
    open: Array

    def __init__(self) -> None:
        self.cards, self.trips, self.waiting = Pool(CARD), Arena(TRIP, MAX_TRIPS), Pool(WAITING)
        self.derive()

    def derive(self) -> None:
        self.taps, self.facts, self.open = (
            np.zeros(0, CARD_TAP),
            np.zeros(0, FACTS),
            np.zeros(OPEN_A_CARD, int),
        )
        self.told, self.told_trips = Arena(FACTS, 1), Arena(TRIP, 1)
        self.told_rows, self.told_sizes = Arena(int, 1), Arena(int, 1)

    def prepare(self, taps: Array, facts: Array) -> None:
        self.taps, self.facts, size = taps, facts, len(taps)
        for pool in self.cards, self.waiting:
            pool.recycle()
            pool.reserve(size)
        for told in self.told, self.told_rows, self.told_sizes:
            told.make_room(2 * size)
        self.told_trips.make_room(MAX_TRIPS * size)
        if not self.trips.has_room(MAX_TRIPS * size):
            self.trips.compact([(self.cards.rows["start"], self.cards.rows["room"])], MAX_TRIPS * size)


@compiled
def pair(cards: Cards, first: int, last: int) -> None:
    for row in range(first, last):
        tap, facts = cards.taps[row], cards.facts[row]
        count, slot = 0, find(cards.waiting.links, tap.holder)
        while slot:
            cards.open[count], count = slot, count + 1
            slot = find_from(cards.waiting.links, cards.waiting.links[slot].chain, tap.holder)
        if count and facts.has_card and not tap.is_exit:
            _chain(cards, row, cards.waiting.rows[cards.open[0]])
        if facts.is_metro:
            continue
        card = find(cards.cards.links, tap.holder) if facts.has_card else 0
        if card:
            known = cards.cards.rows[card]
            known.size = profiles.since(
                cards.trips.cells[known.start :], known.size, tap.now - cards.profile_s
            )
        if tap.is_exit:
            _tap_off(cards, row, card, count)
        else:
            _tap_on(cards, row, card, count)


@compiled
def sweep(cards: Cards, now: float, today_start: float, most_cards: int) -> None:
    while cards.cards.links[LISTED].newer:
        slot = cards.cards.links[LISTED].newer
        card = cards.cards.rows[slot]
        is_recent = card.size and cards.trips.cells[card.start + card.size - 1].at >= now - cards.profile_s
        if is_recent and cards.card_count <= most_cards:
            break
        profiles.erase(cards.trips.cells[card.start : card.start + card.size])
        card.size = card.room = 0
        cards.card_count -= 1
        _drop(cards.cards.links, slot)
    links, boarded_by = cards.waiting.links, min(now - cards.max_ride_s, today_start)
    while links[LISTED].newer:
        oldest = links[LISTED].newer
        holder = links[oldest].key
        slot = find(links, holder)
        while slot and cards.waiting.rows[slot].at < boarded_by:
            slot = find_from(links, links[slot].chain, holder)
        if slot:
            break
        while find(links, holder):
            slot = find(links, holder)
            _stop_waiting(cards, slot)


@compiled
def ride_key(holder: int, at: float, stop: int, vehicle: int) -> int:
    return mixed(mixed(mixed(holder, int(at * 1e6)), stop), vehicle)


@compiled_part
def _chain(cards: Cards, row: int, last: Any) -> None:
    """Tell the card's last ride of this boarding. It waits for that to the end of its service day."""
    tap, facts = cards.taps[row], cards.facts[row]
    is_repeat = facts.time - last.at <= DOUBLE_TAP_S and last.stop == tap.stop and last.vehicle == tap.vehicle
    if not is_repeat and min(tap.now - cards.max_ride_s, tap.today_start) <= last.at <= facts.time:
        _tell(cards, row, NEXT_BOARDING, last.route, last.ride)
        facts.first_stop_code = last.first_stop * (last.at >= facts.day_start)


@compiled_part
def _tap_on(cards: Cards, row: int, card: int, count: int) -> None:
    tap, facts, waiting = cards.taps[row], cards.facts[row], cards.waiting
    for place in range(count - 1, -1, -1):
        earlier = waiting.rows[cards.open[place]]
        is_here = earlier.stop == tap.stop and earlier.vehicle == tap.vehicle
        if (
            is_here
            and abs(facts.time - earlier.at) <= DOUBLE_TAP_S
            and earlier.at >= tap.now - cards.max_ride_s
        ):
            _tell(cards, row, DOUBLE_TAP, earlier.route, earlier.ride)
            return
    ride = ride_key(tap.holder, facts.time, tap.stop, tap.vehicle) if tap.holder else 0
    if ride:
        _keep_open(cards, tap.now, count, OPEN_A_CARD - 1, 0)
        new = waiting.rows[add(waiting.links, tap.holder)]
        new.at, new.ride, new.context = facts.time, ride, facts.context
        new.stop, new.vehicle, new.trip, new.route = tap.stop, tap.vehicle, tap.trip, tap.route
        new.transaction, new.first_stop = tap.transaction, facts.first_stop_code or tap.stop
    size, stop, context = 0, tap.stop, facts.context
    if facts.has_card:
        known = _used(cards, card, tap.holder)
        trips = cards.trips.cells[known.start :]
        size = profiles.chained(trips, known.size, stop)
        for place in range(size):
            cards.told_trips.cells[cards.told_trips.used + place] = trips[place]
        cards.told_trips.used += size
        facts.is_regular = profiles.has_boarded(trips[:size], stop, context)
        known.size = profiles.with_boarding(trips, size, stop, context, _stamp(tap.now))
    _tell(cards, row, TAP_ON, tap.route, ride)
    cards.told_sizes.cells[cards.told_sizes.used - 1] = size


@compiled_part
def _tap_off(cards: Cards, row: int, card: int, count: int) -> None:
    tap, facts, known = cards.taps[row], cards.facts[row], cards.cards.rows[card]
    slot, profile = _boarding_of(cards, row, count), cards.trips.cells[known.start : known.start + known.size]
    boarding, now = cards.waiting.rows[slot], _stamp(tap.now)
    facts.knows_stop = profiles.knows_stop(profile, tap.stop)
    if facts.knows_stop and not (slot and tap.transaction and boarding.transaction == tap.transaction):
        last = profile[len(profile) - 1]
        if last.alight == tap.stop and now - last.at <= DOUBLE_TAP_S:
            _tell(cards, row, DOUBLE_TAP, tap.route, boarding.ride)
            return
    _tell(cards, row, TAP_OFF, boarding.route if slot else tap.route, boarding.ride)
    if slot and facts.has_card:
        known, board, context = _used(cards, card, tap.holder), boarding.stop, boarding.context
        trips = cards.trips.cells[known.start :]
        known.size = profiles.with_ride(trips, known.size, board, context, tap.stop, now)
    if slot:
        _keep_open(cards, tap.now, count, OPEN_A_CARD, slot)


@compiled_part
def _boarding_of(cards: Cards, row: int, count: int) -> int:
    """The tap-on with the same transaction id, or else the latest earlier one on the same bus."""
    tap, waiting, found = cards.taps[row], cards.waiting.rows, 0
    for place in range(count - 1, -1, -1):
        slot = cards.open[place]
        boarding = waiting[slot]
        if not tap.now - cards.max_ride_s <= boarding.at <= cards.facts[row].time:
            continue
        if tap.transaction and boarding.transaction == tap.transaction:
            return int(slot)
        # One agreeing id is enough: a bus can change trip, and a trip its bus, with riders aboard.
        if boarding.vehicle and tap.vehicle:
            is_same_bus = boarding.vehicle == tap.vehicle or 0 != boarding.trip == tap.trip
        elif boarding.trip and tap.trip:
            is_same_bus = boarding.trip == tap.trip
        else:
            is_same_bus = not (boarding.route and tap.route) or boarding.route == tap.route
        if is_same_bus and (not found or boarding.at >= waiting[found].at):
            found = slot
    return found


@compiled_part
def _keep_open(cards: Cards, now: float, count: int, most: int, ended: int) -> None:
    """Of the holder's tap-ons, keep the newest so many that could still end."""
    for slot in cards.open[:count]:
        if most and slot != ended and cards.waiting.rows[slot].at >= now - cards.max_ride_s:
            most -= 1
        else:
            _stop_waiting(cards, slot)


@compiled_part
def _used(cards: Cards, slot: int, holder: int) -> Any:
    """The card, made if `slot` is 0, as the latest used and with room for another trip."""
    if slot:
        move_before(cards.cards.links, slot, LISTED)
    else:
        slot = add(cards.cards.links, holder)
        cards.card_count += 1
    card, trips = cards.cards.rows[slot], cards.trips
    if card.size == card.room < MAX_TRIPS:
        for place in range(card.size):
            trips.cells[trips.used + place] = trips.cells[card.start + place]
        profiles.erase(trips.cells[card.start : card.start + card.size])
        card.start, card.room = trips.used, min(card.room + 2 + card.room // 4, MAX_TRIPS)
        trips.used += card.room
        profiles.erase(trips.cells[card.start + card.size : trips.used])
    return card


@compiled_part
def _tell(cards: Cards, row: int, kind: int, route: int, ride: int) -> None:
    place = cards.told.used
    cards.told.cells[place], cards.told_rows.cells[place], cards.told_sizes.cells[place] = (
        cards.facts[row],
        row,
        0,
    )
    told = next_cell(cards.told)
    told.kind, told.route_code, told.ride = kind, route, ride
    cards.told_rows.used = cards.told_sizes.used = place + 1


@compiled_part
def _stop_waiting(cards: Cards, slot: int) -> None:
    cards.waiting.rows[slot] = cards.waiting.rows[0]
    _drop(cards.waiting.links, slot)


@compiled_part
def _drop(links: Array, slot: int) -> None:
    unlist(links, slot)
    retire(links, slot)


@compiled_part
def _stamp(now: float) -> int:
    return int(now) if 0 <= now < _LATEST_STAMP else 0
