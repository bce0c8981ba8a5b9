"""Joins TIDES `trips_performed` to stop visits and fare transactions."""

import re
import sqlite3
import weakref
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from connectors.reading import Reading
from connectors.rows.cells import Memo, SetAside
from connectors.rows.columns import Columns, Times, first_given
from connectors.rows.converters import Converters
from connectors.rows.kinds import CANCELLED, POSITIONS, STOP_VISITS, TRIPS_PERFORMED, Kind
from connectors.rows.reader import RowReader
from connectors.tables.block import Table
from connectors.tables.spelling import settle_spelling
from state.calendar import Calendar

_JOINED = ("route_id", "direction_id", "vehicle_id", "trip_id_scheduled")
_NO_TRIP = ("",) * (len(_JOINED) + 3)
_ON_RAILS = re.compile(
    r"^(?!.*(bus|replacement)).*(rail|metro|tram|train|underground|funicular)|^(0|1|2|5|7|12)$"
)
_NOT_IN_SERVICE = re.compile("deadhead|layover|pull ?(in|out)|not in service")


class Package:
    """The look-up tables of a TIDES package. They are kept in a temporary database, as a year is large."""

    def __init__(self) -> None:
        self._db = sqlite3.connect("", check_same_thread=False)
        weakref.finalize(self, self._db.close)
        self._db.executescript(
            f"""
            CREATE TABLE trips (
                day, trip, {", ".join(_JOINED)}, mode, trip_type, relationship, PRIMARY KEY (day, trip)
            );
            CREATE TABLE stops (day, trip, sequence, stop_id, PRIMARY KEY (day, trip, sequence));
            """
        )
        self._trips = Memo(self._trip)

    def add_trips(self, table: Table, reading: Reading) -> int:
        """Gives the number of rows that could not be used."""
        names = (
            "service_date",
            "trip_id_performed",
            *_JOINED,
            "route_type",
            "trip_type",
            "schedule_relationship",
        )
        unusable = 0
        for rows, left_out in _lookup_rows(table, TRIPS_PERFORMED, names, reading):
            unusable += left_out
            trips = [
                (*row[:-3], "metro" if _ON_RAILS.search(row[-3].lower()) else "", *row[-2:]) for row in rows
            ]
            self._db.executemany(f"INSERT OR IGNORE INTO trips VALUES ({','.join('?' * len(names))})", trips)
        return unusable

    def add_stops(self, table: Table, reading: Reading) -> None:
        """Fare transactions may name their stop only by its place in the trip."""
        names = ("service_date", "trip_id_performed", "trip_stop_sequence", "stop_id")
        for rows, _ in _lookup_rows(table, STOP_VISITS, names, reading):
            self._db.executemany("INSERT OR IGNORE INTO stops VALUES (?,?,?,?)", rows)

    def _trip(self, key: tuple[str, str]) -> tuple[str, ...]:
        found = self._db.execute("SELECT * FROM trips WHERE day = ? AND trip = ?", key).fetchone()
        return tuple(found[2:]) if found else _NO_TRIP

    def _stop(self, key: tuple[str, str, int]) -> str:
        query = "SELECT stop_id FROM stops WHERE day = ? AND trip = ? AND sequence = ?"
        found = self._db.execute(query, key).fetchone()
        return str(found[0]) if found else ""

    def join(self, kind: Kind, calendar: Calendar, columns: Columns, times: Times) -> None:
        """Fills what each row leaves empty."""
        if not columns.size:
            return
        days = [
            day or (calendar.service_date(at) if at else "")
            for day, at in zip(columns["service_date"], times, strict=True)
        ]
        keys = list(zip(days, columns["trip_id_performed"], strict=True))
        *joined, modes, trip_types, relationships = zip(*map(self._trips.__getitem__, keys), strict=True)
        for name, values in zip(_JOINED, joined, strict=True):
            if name in kind.columns:
                columns[name] = first_given(columns[name], values)
        if kind in (STOP_VISITS, POSITIONS):
            for index, trip_type in enumerate(trip_types):
                if trip_type and _NOT_IN_SERVICE.search(trip_type.lower()):
                    columns.fault(index, "trip_id_performed", SetAside("is not in passenger service"))
                elif times[index] is None and relationships[index].lower() in CANCELLED:
                    columns.fault(index, "trip_id_performed", SetAside("was cancelled"))
            return
        if "mode" not in columns.layout:
            columns["mode"] = first_given(modes, columns["mode"])
        if "trip_stop_sequence" in columns.layout and "" in columns["stop_id"]:
            places = zip(columns["stop_id"], keys, columns["trip_stop_sequence"], strict=True)
            columns["stop_id"] = [stop or self._stop((*key, sequence)) for stop, key, sequence in places]


def _lookup_rows(
    table: Table, kind: Kind, names: tuple[str, ...], reading: Reading
) -> Iterator[tuple[list[tuple[Any, ...]], int]]:
    """For each block, its sound rows and the number of the others."""
    settings = settle_spelling(table, kind, reading.settings)
    reader = RowReader(kind, Converters(replace(reading, settings=settings)))
    for block in table.blocks():
        columns = reader.columns(block)
        rows = list(zip(*(columns[name] for name in names), strict=True))
        sound = [row for index, row in enumerate(rows) if index not in columns.faults and row[0] and row[1]]
        yield sound, block.size - len(sound)
