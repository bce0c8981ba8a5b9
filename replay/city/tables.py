"""A day's movements as tables: the truth, and what fare readers and door counters make of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike

from replay.city.arrays import Flags, Floats, Ints
from replay.city.buses import SHORTEST_RUN_S, Movements
from replay.city.journeys import PURPOSES
from replay.city.parameters import CityParameters, Stream
from replay.city.people import ADULT, CASH, CATEGORIES
from replay.city.schedule import Schedule
from replay.city.streets import Streets

# Together under the shortest run, so that taps keep the order of the stops.
_LATEST_TAP_ON_S = 0.3 * SHORTEST_RUN_S
_EARLIEST_TAP_OFF_S = 0.6 * SHORTEST_RUN_S
# Multiplying by a number with no factor 2 or 5 shuffles ten-digit ids, hiding who lives where.
_SHUFFLE = 7_919_358_173
TRIP_COLUMNS = ("direction_id", "trip_id_performed", "service_date")


@dataclass
class BusDay:
    parameters: CityParameters
    streets: Streets
    schedule: Schedule
    movements: Movements
    categories: np.typing.NDArray[np.int8]  # by card
    day: int
    service_date: str
    origin: int  # the POSIX time from which the day's times count

    def true_visits(self) -> pa.Table:
        moved = self.movements
        table = self._visits(moved.boardings, moved.alightings, moved.load, None)
        return table.append_column("left_behind", pa.array(moved.left_behind[self._calls_in_order]))

    def stop_visits(self) -> pa.Table:
        """A miscount stays in the load until the terminus, where the counter is reset."""
        random = self.parameters.random(Stream.COUNTERS, self.day)
        moved, schedule = self.movements, self.schedule

        def counted(riders: Ints) -> Ints:
            wrong = (random.random(len(riders)) < self.parameters.miscounts) & (riders > 0)
            return np.asarray(riders + wrong * random.choice([-1, 1], len(riders)), dtype=np.int32)

        boardings, alightings = counted(moved.boardings), counted(moved.alightings)
        change = np.append(0, np.cumsum(boardings - alightings))
        load = np.maximum(change[1:] - change[schedule.first_call[schedule.trip]], 0).astype(np.int32)
        load[schedule.first_call[1:] - 1] = 0
        # Steps of the golden ratio spread the counters evenly over any fleet.
        uncounted = (schedule.vehicle * 0.618034) % 1 >= self.parameters.door_counters
        return self._visits(boardings, alightings, load, uncounted[schedule.trip[self._calls_in_order]])

    def taps(self) -> pa.Table:
        ride, is_exit, at_s = self._taps
        moved = self.movements
        call = np.where(is_exit, moved.alight_call[ride], moved.board_call[ride])
        columns = {
            "event_timestamp": self.times(at_s),
            "fare_action": labels(["Enter", "Exit"], is_exit),
            "stop_id": labels(self.streets.stop_ids, self.schedule.stop[call]),
            "token_id": self._card_ids.take(ride),
            "transaction_id": self._transaction_ids(np.arange(len(ride))),
            **self.trip_columns(call),
            "rider_category": self._rider_categories.take(ride),
            "mode": labels(["bus"], np.zeros(len(ride))),
        }
        return pa.table(columns).drop_columns([] if self.parameters.trip_ids else list(TRIP_COLUMNS))

    def true_rides(self) -> pa.Table:
        """In order of boarding. The times are those of the taps, made or missed."""
        ride, is_exit, at_s = self._taps
        moved = self.movements
        boardings = np.flatnonzero(~is_exit)
        first_taps = np.sort(boardings[np.unique(ride[boardings], return_index=True)[1]])
        order = ride[first_taps]
        tapped_off = np.zeros(len(order), dtype=bool)
        tapped_off[ride[is_exit]] = True
        return pa.table(
            {
                "transaction_id": self._transaction_ids(first_taps),
                "token_id": self._card_ids.take(order),
                "board_time": self.times(at_s[first_taps]),
                "board_stop_id": labels(self.streets.stop_ids, moved.rides.from_stop[order]),
                "alight_time": self.times(self._tap_off_s[order]),
                "alight_stop_id": labels(self.streets.stop_ids, moved.rides.to_stop[order]),
                **self.trip_columns(moved.board_call[order]),
                "rider_category": self._rider_categories.take(order),
                "mode": labels(["bus"], np.zeros(len(order))),
                "purpose": labels(PURPOSES, moved.rides.purpose[order]),
                "tapped_off": tapped_off[order] & (not self.parameters.entry_only),
                **({"is_transfer": moved.rides.is_transfer[order]} if self.parameters.transfers else {}),
            }
        )

    @cached_property
    def _tap_off_s(self) -> Floats:
        """Riders tap off as the bus draws in."""
        random = self.parameters.random(Stream.TAP_OFFS, self.day)
        arrival_s = self.movements.arrival_s[self.movements.alight_call]
        return arrival_s - random.uniform(1, _EARLIEST_TAP_OFF_S, len(arrival_s))

    @cached_property
    def _taps(self) -> tuple[Ints, Flags, Ints]:
        """The ride, kind and second of each tap, in time order."""
        random = self.parameters.random(Stream.FARES, self.day)
        moved, call = self.movements, self.movements.board_call
        # The queue files past the reader, and its tail may tap as the bus pulls away.
        spell_s = (moved.departure_s - moved.arrival_s)[call] + random.uniform(
            -3, _LATEST_TAP_ON_S - 3, len(call)
        )
        progress = (moved.place_in_queue + random.uniform(0.3, 1, len(call))) / moved.boardings[call]
        on_s = moved.arrival_s[call] + 1 + spell_s * progress
        has_card = moved.rides.card != CASH
        exits = np.flatnonzero(has_card & (random.random(len(call)) >= self.parameters.missed_tap_offs))
        ride = np.concatenate([np.arange(len(call)), exits]).astype(np.int32)
        is_exit = np.arange(len(ride)) >= len(call)
        at_s = np.concatenate([on_s, self._tap_off_s[exits]]).astype(np.int32)

        twice = np.flatnonzero(has_card[ride] & (random.random(len(ride)) < self.parameters.double_taps))
        at_s = np.append(at_s, at_s[twice] + random.integers(1, 3, len(twice), dtype=np.int32))
        order = _time_order(at_s)
        return np.append(ride, ride[twice])[order], np.append(is_exit, is_exit[twice])[order], at_s[order]

    @cached_property
    def _calls_in_order(self) -> Ints:
        return _time_order(self.movements.arrival_s.astype(np.int32))

    @cached_property
    def _card_ids(self) -> pa.Array:
        card = self.movements.rides.card
        return _numbered("card-", pa.array((card + np.int64(1)) * _SHUFFLE % 10**10, mask=card == CASH), 10)

    @cached_property
    def _rider_categories(self) -> pa.Array:
        card = self.movements.rides.card
        known = (card != CASH) & (card < len(self.categories))
        return labels(CATEGORIES, np.where(known, self.categories.take(card, mode="clip"), ADULT))

    def _transaction_ids(self, taps: ArrayLike) -> pa.Array:
        return _numbered(f"T{self.day + 1:03}-", pa.array(taps), 8)

    def times(self, at_s: Floats | Ints) -> pa.Array:
        return pa.array(self.origin + at_s.astype(np.int64), pa.timestamp("s", self.parameters.timezone))

    def trip_columns(self, call: Ints) -> dict[str, pa.Array]:
        schedule, lines = self.schedule, self.streets.lines
        trip = schedule.trip[call]
        line = schedule.line[trip]
        fleet = [f"V{vehicle + 1:04}" for vehicle in range(schedule.vehicle.max() + 1)]
        return {
            "route_id": labels([line.route_id for line in lines[::2]], line // 2),
            "direction_id": labels(["0", "1"], line % 2),
            "vehicle_id": labels(fleet, schedule.vehicle[trip]),
            "trip_id_performed": labels(schedule.trip_ids, trip),
            "service_date": labels([self.service_date], np.zeros(len(call))),
        }

    def _visits(self, boardings: Ints, alightings: Ints, load: Ints, uncounted: Flags | None) -> pa.Table:
        call = self._calls_in_order
        return pa.table(
            {
                **self.trip_columns(call),
                "trip_stop_sequence": self.schedule.sequence[call],
                "stop_id": labels(self.streets.stop_ids, self.schedule.stop[call]),
                "actual_arrival_time": self.times(self.movements.arrival_s[call]),
                "actual_departure_time": self.times(self.movements.departure_s[call]),
                "schedule_arrival_time": self.times(self.schedule.due_s[call]),
                "boarding_1": pa.array(boardings[call], mask=uncounted),
                "alighting_1": pa.array(alightings[call], mask=uncounted),
                "departure_load": pa.array(load[call], mask=uncounted),
            }
        )


def labels(names: list[str] | tuple[str, ...], indices: ArrayLike) -> pa.Array:
    """Text for each index, held as small numbers."""
    kind = np.min_scalar_type(-len(names))
    return pa.DictionaryArray.from_arrays(np.asarray(indices).astype(kind), pa.array(names, pa.string()))


def plain_schema(schema: pa.Schema) -> pa.Schema:
    """Labels as plain text."""
    return pa.schema([f.with_type(pa.string()) if pa.types.is_dictionary(f.type) else f for f in schema])


def _numbered(prefix: str, numbers: pa.Array, digits: int) -> pa.Array:
    return pc.binary_join_element_wise(prefix, pc.ascii_lpad(numbers.cast(pa.string()), digits, "0"), "")


def _time_order(at_s: Ints) -> Ints:
    """A stable argsort. Sorting each time packed with its index is several times faster."""
    packed = at_s.astype(np.int64) << 32 | np.arange(len(at_s))
    packed.sort()
    return packed.astype(np.int32)
