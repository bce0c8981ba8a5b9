"""The stage keyed by line: it holds the buses, forecasts each ride, and scores and learns from it.

The loops in `riding` do that in arrays, between two ticks at a time. Records are made once a frame.
"""

import math
from collections.abc import Mapping
from operator import itemgetter

import numpy as np

from state.arrays import Array, widened
from state.columns.coded import Coded, as_array, as_coded, objects
from state.columns.table import ColumnTable, Messages
from state.context import Context
from state.events import StopVisit
from state.fares.service_day import service_day_end
from state.outbox import Outbox
from state.riders.counted_doors import CountedDoors
from state.riders.journal import Oddity
from state.riders.lines import any_entry_only
from state.riders.messages import Alighted, Boarded
from state.riders.outlook import HORIZONS, WINDOW_S
from state.riders.paired_taps import PairedTap
from state.riders.predictions import pace_learning
from state.riders.publishing import heard_messages, publish
from state.riders.ridership import LEARNING, NEW_LINE, NEW_STOP, NUMBERED_TAP, Ridership
from state.riders.riding import end_overdue, take_taps, view_buses
from state.riders.running_buses import expect, retire_idle
from state.riders.tasks import ALIGHTINGS, BUS_LOAD, LOAD_HORIZON_STARTS
from state.scoring.ledger import Ledger
from state.stage import NO_SHARD, TURN, ColumnStage, Inbox, Route, shard_of
from state.stored import stored

_ODDITIES = [oddity.name for oddity in Oddity]


@stored("riders.ride_stage")
class Rides(ColumnStage):
    """It publishes nothing if only another flow needs it."""

    name = "rides"
    shards = 17

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.ridership, self.doors = Ridership(context), CountedDoors()
        # The predictions wait in the arrays, and the ledgers only count them.
        self.ledger: Ledger[None] = Ledger(ALIGHTINGS, context, math.inf)
        self.load_ledger: Ledger[None] = Ledger(BUS_LOAD, context, math.inf)
        # By the ride's slot.
        self.transaction_ids = objects([])

    @classmethod
    def routes(cls, context: Context) -> Mapping[type, Route]:
        groups = context.settings.riders.line_groups
        # Shard 0's worker also orders. Only the last of 8 groups is there, where state folders have it.
        shards = 8 if groups == 8 else cls.shards

        def of_taps(taps: ColumnTable) -> Array:
            # As `shard_of` the route's id.
            numbers: Array = (1 + (taps["facts"]["route_code"].astype(np.int64) >> 8) % groups) % shards
            return numbers

        def of_visits(visits: ColumnTable) -> Array:
            numbers = (1 + as_coded(visits["route_id"]).mapped(shard_of, np.int64) % groups) % shards
            return np.where(np.isnan(as_array(visits["boardings"], np.float64)), NO_SHARD, numbers)

        return {PairedTap: of_taps, StopVisit: of_visits}

    def on_frame(self, inbox: Inbox, out: Outbox) -> None:
        state = self.ridership
        state.start_frame()
        state.is_heard = out.wants(Boarded) or out.wants(Alighted)
        paired = [one for one in inbox.tables if one.table.kind is PairedTap]
        visits = [one for one in inbox.tables if one.table.kind is StopVisit]
        taps = Messages.merged(paired, TURN) if paired else None
        if taps:
            self._take_in(taps)
        if visits and (taps or state.window.start < math.inf):
            # Door counts alone start nothing.
            first = taps.orders[0] if taps and state.window.start == math.inf else -1
            self.doors.expect([item for item in Messages.merged(visits).items if item[0] >= first])
        for rows in inbox.between_ticks(taps.orders if taps else np.zeros(0, int)):
            if state.window.start == math.inf:
                state.window.start = self.context.calendar.floor(state.taps[0]["now"].item(), WINDOW_S)
            row = rows.start
            while (row := take_taps(state, row, rows.stop)) < rows.stop:
                self._meet_need(row)
            self._count_oddities(out)
        self._finish_frame(taps, out)

    def on_tick(self, out: Outbox) -> None:
        state, now = self.ridership, float(out.now)
        if state.window.start == math.inf:
            return
        pace_learning(state.forecaster)
        while not end_overdue(state, out.order, now):
            self._meet_need()
        if self.ledger.is_due(now):
            self._score()
            shown = out if state.is_served else Outbox()
            shown.now = now
            self.ledger.tick(shown)
            self.load_ledger.tick(shown)
        while not view_buses(state, float(service_day_end(self.context.calendar, now))):
            self._meet_need()
        self._count_oddities(out)
        if now >= state.window.start + WINDOW_S:
            self._close_window(out)

    def on_end(self, out: Outbox) -> None:
        if self.ridership.is_served:
            self.ledger.flush(out)
            self.load_ledger.flush(out)

    def _take_in(self, messages: Messages) -> None:
        state, table, taps = self.ridership, messages.table, np.zeros(len(messages), NUMBERED_TAP)
        ids, edges = state.lines.ids, table["profile"].edges
        taps["order"], taps["now"] = messages.orders, messages.nows
        taps["profile"], taps["profile_end"] = edges[:-1], edges[1:]
        taps["stop"], taps["rider_category"] = (
            state.lines.stop_ids.numbers(table["stop_id"]),
            ids.numbers(table["rider_category"]),
        )
        for name in "route", "direction", "vehicle", "trip":
            taps[name] = ids.numbers(table[f"{name}_id"])
        for name in "route", "direction":
            taps[f"line_{name}"] = taps[name]
            if (trips := self.context.network.timetable.trips) and len(
                rows := np.flatnonzero(taps[name] == 0)
            ):
                trip_ids = ids.column(taps["trip"][rows])
                found = [getattr(trips.get(trip_id), f"{name}_id", "") for trip_id in trip_ids.values]
                taps[f"line_{name}"][rows] = ids.numbers(Coded(trip_ids.codes, objects(found)))
        state.taps, state.facts, state.profiles = taps, table["facts"], table["profile"].cells
        state.window.make_room(len(state.lines.stop_ids.texts))

    def _meet_need(self, row: int = 0) -> None:
        state = self.ridership
        if (need := state.need) == LEARNING:
            state.forecaster.catch_up()
        elif need == NEW_STOP:
            state.lines.add_stops(state.needy_line, (state.lines.stop_ids.texts[state.taps[row]["stop"]],))
        elif need == NEW_LINE:
            route, direction, stop = (
                int(state.taps[row][name]) for name in ("line_route", "line_direction", "stop")
            )
            state.lines.add_line(route, direction, 0 if route else stop)
        else:
            state.make_room()

    def _count_oddities(self, out: Outbox) -> None:
        journal = self.ridership.journal
        if journal.has_oddities:
            for oddity, amount in zip(_ODDITIES, journal.oddities.tolist(), strict=True):
                if amount:
                    out.count(oddity, amount)
            journal.oddities[:], journal.has_oddities = 0, False

    def _score(self) -> None:
        state, journal, ids = self.ridership, self.ridership.journal, self.ridership.lines.ids
        for ledger, log in (self.ledger, journal.ride_entries), (self.load_ledger, journal.load_entries):
            if len(entries := log.drain()):
                ledger.count_columns(ids.column(entries["route"]), entries["kind"], entries["amount"])
        if len(scores := journal.ride_scores.drain()):
            rides = state.rides.rows.take(scores["ride"])
            rows = state.forecaster.scored_rows(scores, rides["guesses"], rides["model"])
            self.ledger.score_columns(ids.column(scores["route"]), rows, rides["is_regular"])
        if len(scores := journal.load_scores.drain()):
            horizons = np.searchsorted(LOAD_HORIZON_STARTS, scores["stops_ahead"], side="right")
            self.load_ledger.score_columns(ids.column(scores["route"]), scores["loads"], horizons)

    def _close_window(self, out: Outbox) -> None:
        state, lines, now = self.ridership, self.ridership.lines, float(out.now)
        self.doors.catch_up(state, out.order)
        self.doors.counts.fold(now)
        size = 1 + lines.pool.rows["columns"].sum()
        state.expected, state.expected_stops = np.zeros((size, HORIZONS)), np.zeros(size, np.int32)
        if state.is_served:
            expect(state, now, np.zeros(len(lines.pool.rows), np.int64))
        state.window.count_inferred(state.journal.inferred.drain(), lines.stop_ids)
        start = self.context.calendar.floor(now, WINDOW_S)
        outlook = state.window.close(start, lines.stop_ids, state.expected_stops, state.expected)
        if state.is_served:
            if expansion := self.doors.counts.expansion():
                expansion /= max(lines.tap_offs_a_ride(), 0.5)
            out.send(
                outlook._replace(
                    is_incomplete=any_entry_only(lines, now - state.max_ride_s), expansion=expansion
                )
            )
        retire_idle(state, now)
        lines.tidy(now)
        if lines.dropped:
            lines.free_dropped(state.buses.rows["line"][state.live_buses()].tolist())

    def _finish_frame(self, taps: Messages | None, out: Outbox) -> None:
        state = self.ridership
        expansions = self.doors.finish_frame(state)
        if taps:
            self._name_rides(taps.table)
        state.window.count_inferred(state.journal.inferred.drain(), state.lines.stop_ids)
        self._score()
        publish(state, self.transaction_ids, expansions, out)
        if state.journal.heard.used:
            out.sent[:] = sorted([*heard_messages(state), *out.sent], key=itemgetter(0))
        if state.is_served:
            out.pending = {ledger.task.name: ledger.pending for ledger in (self.ledger, self.load_ledger)}

    def _name_rides(self, taps: ColumnTable) -> None:
        state, boardings = self.ridership, self.ridership.journal.boardings.drain()
        names = as_array(taps["transaction_id"].take(boardings["row"]))
        for place in np.flatnonzero(~names.astype(bool)).tolist():
            at, route, number = state.rides.rows[boardings[place]["ride"]][["at", "route", "number"]].item()
            names[place] = f"{at:.15g}-{state.lines.ids.texts[route]}-{number}"
        self.transaction_ids = widened(self.transaction_ids, len(state.rides.rows))
        self.transaction_ids[boardings["ride"]] = names
