"""Guesses at what a column holds, from its name. They are offered to the user, and never applied."""

import json
import re
from collections.abc import Collection, Mapping, Sequence
from difflib import get_close_matches

from connectors.rows.kinds import COLUMNS, Kind
from connectors.tables.block import name_key
from connectors.tables.masking import shown_name

PLACEHOLDER = "YOUR_COLUMN"
# Ridecast's name, and the input's name or its [date, time of day].
Guesses = dict[str, tuple[str, ...]]

# The likeliest come first. Each may also end in id, no, number or code.
_OTHER_NAMES = {
    "event_timestamp": "timestamp datetime eventtime taptime transactiontime pickuptime time ts zeit",
    "fare_action": "action taptype tap eventtype transactiontype event onoff inout type",
    "stop_id": "stop station busstop stopname stationname haltestelle",
    "token_id": "card token smartcard farecard cardserial cardhash rider passenger user karte",
    "transaction_id": "transaction txn",
    "route_id": "route line routename routeshortname linie",
    "direction_id": "direction dir",
    "vehicle_id": "vehicle bus veh fleet fahrzeug",
    "trip_id_performed": "trip journey",
    "service_date": "operatingday operatingdate serviceday date",
    "rider_category": "category cardtype passengertype ridertype",
    "board_time": "boardingtime tapontime tapintime entrytime checkintime starttime",
    "board_stop_id": "boardstop boardingstop originstop origin fromstop entrystation",
    "alight_time": "alightingtime tapofftime tapouttime exittime checkouttime endtime",
    "alight_stop_id": "alightstop alightingstop destinationstop destination tostop exitstation",
    "trip_stop_sequence": "stopsequence stopseq sequence seq stoporder",
    "actual_arrival_time": "arrivaltime actualarrival arrival arrivedat",
    "actual_departure_time": "departuretime actualdeparture departure departedat",
    "schedule_arrival_time": "scheduledarrivaltime scheduledarrival scheduledtime",
    "boarding_1": "boardings boarding ons",
    "alighting_1": "alightings alighting offs",
    "departure_load": "load occupancy onboard",
    "latitude": "lat vehiclelat gpslat y",
    "longitude": "lon lng long vehiclelon gpslon x",
    "heading": "bearing course",
    "zone_id": "zone pickupzone area location",
}
_ENDINGS = ("", "id", "no", "number", "code")
_KEYS = {
    column: [name + ending for name in names.split() for ending in _ENDINGS]
    for column, names in _OTHER_NAMES.items()
}
_ALL_KEYS = frozenset(key for keys in _KEYS.values() for key in keys)
_DATES, _TIMES_OF_DAY = ("date", "datum"), ("time", "zeit")
_PLAIN = re.compile(r"[^\W\d]\w*")


def our_column(name: str) -> str:
    """The column of Ridecast's that a name probably means, if any."""
    key = name_key(name)
    known = [column for column, keys in _KEYS.items() if key in keys]
    return next(iter(known or get_close_matches(name, COLUMNS, 1)), "")


def guess_columns(kind: Kind, unused: Sequence[str], present: Collection[str]) -> Guesses:
    """For the columns of this kind that are not present, the unused names that may stand for them."""
    free = {name_key(name): name for name in unused if name and shown_name(name) == name}
    required = {name for choice in kind.required for name in choice}
    guesses: Guesses = {}
    for column in kind.columns:
        if column in present:
            continue
        keys = [key for key in _KEYS.get(column, ()) if key in free]
        if not keys and column in required:
            keys = get_close_matches(name_key(column), [k for k in free if k not in _ALL_KEYS], 1, 0.8)
        if keys:
            day = [key for key in _DATES if key in free] if keys[0] in _TIMES_OF_DAY else []
            guesses[column] = tuple(free.pop(key) for key in (*day[:1], keys[0]))
    return guesses


def _yaml(names: tuple[str, ...]) -> str:
    text = ", ".join(n if _PLAIN.fullmatch(n) else json.dumps(n, ensure_ascii=False) for n in names)
    return f"[{text}]" if len(names) > 1 else text


def entries(guesses: Mapping[str, tuple[str, ...]]) -> list[str]:
    return [f"{column}: {_yaml(names)}" for column, names in guesses.items()]


def stub(guesses: Guesses) -> str:
    """A configuration to paste, or nothing."""
    return "\n    ".join(["input:\n  columns:", *entries(guesses)]) + "\n" if guesses else ""
