"""What other systems call our columns."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from difflib import get_close_matches
from functools import lru_cache

from connectors.rows.kinds import COLUMNS, POSITIONS, Kind
from connectors.tables.block import name_key
from connectors.tables.masking import shown_name

# The likeliest come first. Those after the bar are too common to count as part of a longer name.
_OTHER_NAMES = {
    "event_timestamp": "timestamp datetime eventtime taptime transactiontime pickuptime | time ts zeit",
    "fare_action": "taptype transactiontype | action eventtype onoff inout",
    "stop_id": "stop station busstop stopname stationname haltestelle parada arret estacion estacao ponto "
    "fermata halte stoppoint timepoint",
    "token_id": "card token smartcard farecard cardserial cardhash karte tarjeta cartao carte | rider user "
    "passenger pan",
    "transaction_id": "| transaction txn",
    "route_id": "route line routename routeshortname linie linea linha ligne ruta rota lijn",
    "direction_id": "direction richtung sentido | dir sens",
    "vehicle_id": "vehicle fahrzeug vehiculo veiculo vehicule | bus veh fleet coach",
    "trip_id_performed": "trip journey fahrt viaje viagem | run course",
    "service_date": "servicedate operatingday operatingdate serviceday operationdate businessdate "
    "betriebstag opdate",
    "rider_category": "cardtype passengertype ridertype usertype | category",
    "num_riders": "| riders passengers",
    "board_time": "boardingtime tapontime tapintime entrytime checkintime",
    "board_stop_id": "boardstop boardingstop originstop fromstop entrystation entrystop onstop startstation "
    "originstation fromstation taponstop tapinstop | origin from",
    "alight_time": "alightingtime tapofftime tapouttime exittime checkouttime",
    "alight_stop_id": "alightstop alightingstop destinationstop tostop exitstation exitstop offstop "
    "endstation destinationstation tostation tapoffstop tapoutstop | destination dest to",
    "trip_stop_sequence": "stopsequence stopseq sequence seq stoporder order secuencia sequencia ordem orden",
    "actual_arrival_time": "| arrivaltime actualarrival actualarrivaltime arrival arrivedat",
    "actual_departure_time": "| departuretime actualdeparture actualdeparturetime departure departedat",
    "schedule_arrival_time": "| scheduledarrivaltime scheduledarrival scheduledtime scheduled",
    "boarding_1": "boardings boarding ons einsteiger embarques subidas montees | on board",
    "alighting_1": "alightings alighting offs aussteiger desembarques bajadas descentes | off alight",
    "departure_load": "load loading onboard besetzung carga lotacao | occupancy",
    "latitude": "latitude lat latitud breite | y",
    "longitude": "longitude lon lng long longitud | x",
    "heading": "bearing heading | course",
    "zone_id": "zone pickupzone zona | area location",
    "pickups": "pickups count entries exits ridership validations boardings | trips rides riders passengers "
    "total demand volume",
}
# A longer name with one of these words is about something else.
_ELSE = "prev previous next last first lag max min avg mean sum status flag desc color colour url"
_NOT_AN_ID = f"{_ELSE} time date type count lat lon latitude longitude distance length duration headsign"
_AGAINST = {
    "stop_id": f"{_NOT_AN_ID} sequence seq order start end",
    "token_id": f"{_NOT_AN_ID} category class balance kind product",
    "route_id": f"{_NOT_AN_ID} direction",
    "vehicle_id": f"{_NOT_AN_ID} capacity speed load",
    "trip_id_performed": f"{_NOT_AN_ID} start end stop sequence",
    "departure_load": f"{_ELSE} bike factor arrival percent percentage",
    "latitude": f"{_ELSE} dropoff stop end destination",
    "longitude": f"{_ELSE} dropoff stop end destination name",
    "zone_id": f"{_NOT_AN_ID} dropoff",
    "pickups": f"{_ELSE} passenger",
}
_ID_WORDS = "id no nr num number code cod codigo numero ref key"
_COUNT_WORDS = "n nb num number of total count cnt qty pax psgr passenger passengers"
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[^\W\dA-Za-z_]+|\d+")
_LONGEST_NAME, _MOST_WORDS = 120, 3

SURE, LIKELY = 2, 1


@lru_cache(maxsize=4096)
def words_of(name: str) -> tuple[str, ...]:
    """
    >>> words_of("n-Boardings"), words_of("vehículoID")
    (('n', 'boardings'), ('vehiculo', 'id'))
    """
    letters = (c for c in unicodedata.normalize("NFKD", name[:_LONGEST_NAME]) if not unicodedata.combining(c))
    return tuple(word.lower() for word in _WORD.findall("".join(letters)))


def _without_path(name: str) -> str:
    """Flattened JSON has names such as vehicle.trip.route_id and vehicle.vehicle.id."""
    parts = name.split(".") if re.fullmatch(r"\w+(\.\w{2,})+", name) else [name]
    return ".".join(parts[-2:] if parts[-1].lower() in _ID_WORDS.split() else parts[-1:])


def is_of_timepoints(name: str) -> bool:
    """A count of timepoints is no stop sequence: as one, it names the wrong calls of a GTFS trip."""
    return "timepoint" in name_key(name)


def likeness(name: str, column: str) -> float:
    """`SURE` or more if it is another name for the column, `LIKELY` or more if it holds one, or else 0.

    >>> [int(likeness(name, "departure_load")) for name in ("Pax load", "load_after_stop", "lag_load")]
    [2, 1, 0]
    """
    anywhere, _, alone = (part.split() for part in _OTHER_NAMES.get(column, "").partition("|"))
    names, words = [*anywhere, *alone], words_of(_without_path(name))
    is_count = COLUMNS[column].type in ("count", "amount") or column == "num_riders"
    fillers = (_COUNT_WORDS if is_count else _ID_WORDS).split()
    core = "".join(word for word in words if word not in fillers)
    # Names such as STOPID and CODLINHA have no break between their words.
    unglued = (
        [] if is_count else [cut(word) for word in fillers for cut in (core.removesuffix, core.removeprefix)]
    )
    plain = ["".join(words), core, *unglued]
    if column == "pickups" and core == "" and words and words[0] in ("n", "total", "num"):
        plain.append("count")
    for bonus, key in zip((0.4, 0.4, *[0.3] * len(plain)), plain, strict=False):
        if key in names:
            return SURE + bonus + 0.2 * (words[-1] == "id") - 0.01 * names.index(key)
    if column == "trip_stop_sequence" and is_of_timepoints(name):
        return 0.0
    runs = {"".join(words[start : start + size]) for size in (1, 2, 3) for start in range(len(words))}
    if len([word for word in words if word not in fillers]) > _MOST_WORDS:
        return 0.0
    if runs.isdisjoint(anywhere) or not set(_AGAINST.get(column, _ELSE).split()).isdisjoint(words):
        return 0.0
    return LIKELY + 0.2 * (words[-1] == "id") + 0.5 / len(words)


@lru_cache(maxsize=4096)
def is_card_name(name: str) -> bool:
    return bool(likeness(name, "token_id"))


def our_column(name: str) -> str:
    """The column of Ridecast's that a name probably means, if any."""
    known = [column for column in _OTHER_NAMES if likeness(name, column) >= SURE]
    return next(iter(known or get_close_matches(name, COLUMNS, 1)), "")


def lookalikes(kind: Kind, unused: Iterable[str], present: Collection[str]) -> dict[str, str]:
    """For the columns of this kind that are not present, an unused name that surely or nearly spells one."""
    free = [name for name in unused if name and shown_name(name) == name]
    found = {}
    # With a card, what passes for positions is taps.
    for column in (*kind.columns, *(["token_id"] if kind is POSITIONS else [])):
        if column in present:
            continue
        keys = {name_key(name): name for name in free}
        sure = [name for name in free if likeness(name, column) >= SURE]
        sure = sure or [
            keys[key] for key in get_close_matches(name_key(column), keys, 1, 0.9) if key not in _OWN_KEYS
        ]
        if sure:
            found[column] = max(sure, key=lambda name: likeness(name, column))
            free.remove(found[column])
    return found


def unread_remark(column: str, name: str) -> str:
    return f"column {name} is not read, and looks like {column}"


_OWN_KEYS = frozenset(map(name_key, COLUMNS))
