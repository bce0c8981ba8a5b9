"""Cards, rides, buses and lines, which format 2 kept as an object each."""

import math
from struct import Struct
from typing import Any

import numpy as np

from state.columns.pool import FIRST_SLOT, Pool, unlist
from state.fares.service_day import service_day_end
from state.riders.bus import NO_ROW
from state.riders.commuters import Commuters, holder_keys
from state.riders.forecaster import JUDGED
from state.riders.line import LineFlows
from state.riders.lines import LineIndex, pair_key
from state.riders.pairing import CARD, WAITING, ride_key
from state.riders.places import id_code
from state.riders.posteriors import FACTS, NEXT_FREE, RIDE
from state.riders.profiles import TRIP
from state.riders.ridership import BUS, LOAD_CASE, Ridership
from state.riders.ridership import RIDE as RIDE_ROW
from state.riders.rides import Rides
from state.riders.stop_counts import StopCounts
from state.stored.kinds import retired, superseded

retired(*(f"riders.{name}" for name in ("ride", "bus", "load_case", "fleet", "loads", "line", "lines")))
retired("riders.forecaster", "riders.stop_counts")

# A ride was named by its time, stop and vehicle, and then its holder. No vehicle had the code 1.
_RIDE_NAME = Struct("<dII")
_OLD_FACTS = 8


@superseded("riders.commuters", Commuters)
def _commuters(old: dict[str, Any]) -> dict[str, Any]:
    stage = Commuters(old["context"])
    cards, profiles = stage.cards, old["profiles"]
    rows, sizes = (
        np.zeros(len(profiles), CARD),
        np.array([*map(len, profiles.values())], int) // TRIP.itemsize,
    )
    rows["start"], rows["size"], rows["room"] = sizes.cumsum() - sizes, sizes, sizes
    cards.trips.append(np.frombuffer(b"".join(profiles.values()), TRIP))
    cards.cards, cards.card_count = Pool.of(holder_keys([*profiles], [""] * len(rows))[0], rows), len(rows)
    holders, waiting = [], []
    for holder, boardings in old["waiting"].items():
        for at, *ids, context, name, first_stop_id in boardings:
            holders.append(_holder_key(holder))
            waiting.append((at, _ride_key(name, holders[-1]), *map(id_code, (*ids, first_stop_id)), context))
    cards.waiting = Pool.of(np.array(holders, np.int64), np.array(waiting, WAITING))
    return vars(stage)


@superseded("riders.rides", Rides)
def _rides(old: dict[str, Any]) -> dict[str, Any]:
    stage = Rides(old["context"])
    state, forecaster = stage.ridership, vars(old["forecaster"])
    stage.doors.counts, state.draws, state.runs = old["doors"], old["_draws"], old["running"]._runs
    for name in "logit", "models", "selection", "boardings", "_boardings_at_tick", "_learn_every":
        setattr(state.forecaster, name.lstrip("_"), forecaster[name])
    state.forecaster.judged.append(
        np.array([(*ride[:3], ride[3:]) for ride in forecaster["_judged"]], JUDGED)
    )
    state.forecaster.derive()
    stage.ledger, stage.load_ledger = old["ledger"], old["loads"].ledger
    rides = [entry[0] for entry in stage.ledger._open.values()]
    slots = {ride: slot for slot, ride in enumerate(rides, FIRST_SLOT)}
    buses = [*dict.fromkeys([*old["running"].buses.values(), *(ride.bus for ride in rides)])]
    lines = _take_lines(state.lines, old["lines"], [bus.line for bus in buses])
    _take_buses(state, buses, old["running"].buses, lines, slots)
    cases = _take_cases(state, stage.load_ledger._open, rides)
    _take_rides(state, stage.ledger._open, {bus: slot for slot, bus in enumerate(buses, FIRST_SLOT)}, cases)
    _take_window(state.window, old["window"], state.lines)
    stage.transaction_ids = np.array([""] * FIRST_SLOT + [ride.transaction_id for ride in rides], object)
    for ledger in stage.ledger, stage.load_ledger:
        ledger._open, ledger._expire_s = {}, math.inf
    return vars(stage)


def _holder_key(holder: bytes | str) -> int:
    keys, _ = holder_keys([holder], [""]) if isinstance(holder, bytes) else holder_keys([b""], [holder])
    return int(keys[0])


def _ride_key(name: bytes, holder: int) -> int:
    at, stop, vehicle = _RIDE_NAME.unpack_from(name)
    return ride_key(holder, at, stop, 0 if vehicle == 1 else vehicle)


def _take_lines(lines: LineIndex, old: Any, in_use: list[Any]) -> dict[Any, int]:
    """Gives each old line's slot."""
    ids, stop = lines.ids.number, lines.stop_ids.number
    keys, slots = {line: key for key, line in old._lines.items()}, {}
    for line in dict.fromkeys([*keys, *in_use]):
        flows, (route_id, direction_id, stop_id) = LineFlows(), keys.get(line, ("", "", ""))
        flows.__setstate__(vars(line))
        slots[line] = slot = lines.add_line(ids(route_id), ids(direction_id), stop(stop_id), flows)
        for name in "used_at", "tapped_off", "lost":
            lines.pool.rows[name][slot] = getattr(line, name)
        if line not in keys:
            unlist(lines.pool.links, slot)
            lines.dropped[slot] = lines.flows.pop(slot)
    shared = {pair_key(stop(a), stop(b)): n for a, onward in old._shared.items() for b, n in onward.items()}
    lines.shared = Pool.of(np.array([*shared], np.int64), np.array([*shared.values()], np.float64))
    lines.category_count = len(old._categories)
    lines.categories[: lines.category_count] = [*map(ids, old._categories)]
    lines.has_tap_offs, lines.faded_at = getattr(old, "has_tap_offs", False), old._faded_at
    lines.derive()
    return slots


def _take_buses(
    state: Ridership, buses: list[Any], running: dict[Any, Any], lines: dict[Any, int], slots: dict[Any, int]
) -> None:
    """The running ones come first."""
    rows, ids = np.zeros(len(buses), BUS), state.lines.ids.number
    for row, bus in zip(rows, buses, strict=True):
        for name in "started_at", "arrived_at", "seen_at", "viewed_at", "stop", "previous", "was_carrying":
            row[name] = getattr(bus, name)
        for name in "route", "direction", "vehicle", "trip":
            row[name] = ids(getattr(bus, f"{name}_id"))
        row["line"], row["number"] = lines[bus.line], int(bus.name.rpartition("-")[2])
        row["calls"], row["calls_size"] = state.doubles.append(bus.called_at), len(bus.called_at)
        posteriors, free = np.insert(bus.posteriors, [_OLD_FACTS] * (FACTS - _OLD_FACTS), 0, 1), NO_ROW
        for place in bus.free_rows:
            posteriors[place, NEXT_FREE], free = free, place
        for place, ride in bus.rides.items():
            posteriors[place, RIDE] = slots[ride]
        row["posteriors"], (row["rows"], row["width"]) = (
            state.singles.append(posteriors.ravel()),
            posteriors.shape,
        )
        row["free_row"], row["aboard"] = free, len(bus.rides)
    rows["is_running"][: len(running)] = True
    named = np.where(rows["vehicle"], rows["vehicle"], rows["trip"])
    state.buses = Pool.of(np.where(named, named, -rows["number"]), rows)
    for slot in range(FIRST_SLOT + len(running), FIRST_SLOT + len(buses)):
        unlist(state.buses.links, slot)


def _take_cases(state: Ridership, entries: dict[Any, list[Any]], rides: list[Any]) -> dict[Any, int]:
    """Gives each old case's slot. The open ones come first."""
    cases = [
        *dict.fromkeys([*(e[0] for e in entries.values()), *(r.load_case for r in rides if r.load_case)])
    ]
    rows = np.zeros(len(cases), LOAD_CASE)
    for row, (case, issued_at, route_id, _) in zip(rows, entries.values(), strict=False):
        row["issued_at"], row["route"], row["is_open"] = issued_at, state.lines.ids.number(route_id), True
        row["start"] = state.doubles.append(np.column_stack([case.rows, case.columns]).ravel())
        row["stops"], row["riders"], row["rides_open"] = len(case.columns), case.riders, case.rides_open
        row["has_outcome"] = getattr(case, "has_outcome", False)
        row["is_inferred"] = getattr(case, "rides_inferred", 0) > 0
        if viewed_at := getattr(case, "viewed_at", None):
            row["viewed_at"], row["day_end"] = viewed_at, service_day_end(state._context.calendar, viewed_at)
    state.load_cases = Pool.of(np.arange(len(cases)), rows)
    for slot in range(FIRST_SLOT + len(entries), FIRST_SLOT + len(cases)):
        unlist(state.load_cases.links, slot)
    return {case: slot for slot, case in enumerate(cases, FIRST_SLOT)}


def _take_rides(
    state: Ridership, entries: dict[Any, list[Any]], buses: dict[Any, int], cases: dict[Any, int]
) -> None:
    rows, keys, lines = np.zeros(len(entries), RIDE_ROW), [], state.lines
    for number, (row, (name, (ride, issued_at, route_id, _))) in enumerate(
        zip(rows, entries.items(), strict=True)
    ):
        if isinstance(name, bytes):
            holder = name[_RIDE_NAME.size :]
            keys.append(_ride_key(name, _holder_key(holder if ride.has_card else holder.decode())))
        else:
            keys.append(-1 - number)
        for field in {*(RIDE_ROW.names or ())} & {*vars(ride)} - {
            "bus",
            "guesses",
            "example",
            "load_case",
            "load_share",
        }:
            row[field] = getattr(ride, field)
        row["number"], row["issued_at"], row["route"] = (
            number - len(rows),
            issued_at,
            lines.ids.number(route_id),
        )
        row["day_end"], row["bus"] = service_day_end(state._context.calendar, ride.at), buses[ride.bus]
        row["board_stop"] = lines.stop_ids.number(ride.bus.line.stop_ids[ride.origin])
        row["first_stop_code"] = id_code(getattr(ride, "first_stop_id", ""))
        row["guesses"] = np.frombuffer(ride.guesses, np.float32)
        state.buses.rows["rides"][row["bus"]] += 1
        if ride.example:
            options, features, row["share"] = ride.example
            cells = np.column_stack([features, options]).ravel()
            row["example"], row["example_size"] = state.singles.append(cells), len(cells)
        if ride.load_case:
            row["load_case"] = cases[ride.load_case]
            state.load_cases.rows["rides"][row["load_case"]] += 1
        if (share := getattr(ride, "load_share", None)) is not None:
            row["load_share"], row["load_share_size"] = state.singles.append(share.ravel()), share.size
    state.rides, state.open_rides = Pool.of(np.array(keys, np.int64), rows), len(rows)


def _take_window(window: StopCounts, old: Any, lines: LineIndex) -> None:
    stops = np.array([*map(lines.stop_ids.number, old._counts)], np.int32)
    window.start, window.inferred = old.start, getattr(old, "_inferred", None) or {}
    window.make_room(len(lines.stop_ids.texts))
    window.stops.append(stops)
    for stop, counts in zip(stops, old._counts.values(), strict=True):
        window.counts[stop] = (*counts, True)
