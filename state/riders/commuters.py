"""The stage keyed by commuter. `pairing` has its loop."""

from collections.abc import Mapping
from functools import partial
from operator import itemgetter

import numpy as np

from state.arrays import Array
from state.calendar import DAY_S, by_quarter_hour
from state.columns.coded import Column, as_array, as_coded
from state.columns.hashing import hashes
from state.columns.lists import Lists
from state.columns.table import ColumnTable, Messages
from state.context import Context
from state.events import LocatedTap, Tap
from state.fares.service_day import service_day_start
from state.outbox import Outbox
from state.riders.contexts import context_at
from state.riders.paired_taps import FACTS, PairedTap
from state.riders.pairing import CARD_TAP, Cards, pair, sweep
from state.riders.places import id_code, id_codes
from state.stage import NO_SHARD, TURN, ColumnStage, Inbox, Route, shard_of
from state.stored import stored

_PASSED_ON = PairedTap._fields[2:]
_READ = ("time", "is_exit", "token", "riders", "mode", *_PASSED_ON)


def _is_metro(mode: str) -> bool:
    return mode == "metro"


def _card_shards(taps: ColumnTable) -> Array:
    tokens, transaction_ids = taps["token"].tolist(), as_array(taps["transaction_id"])
    shards = np.frombuffer(b"".join([token[-1:] or b"\0" for token in tokens]), np.uint8).astype(np.int64)
    is_cash = ~np.fromiter(map(bool, tokens), bool, len(tokens))
    shards[is_cash] = [*map(shard_of, transaction_ids[is_cash])]
    is_metro = as_coded(taps["mode"]).mapped(_is_metro, bool)
    shards[(is_metro & (as_array(taps["is_exit"], bool) | is_cash)) | (_codes(taps["stop_id"]) == 0)] = (
        NO_SHARD
    )
    return shards


def _codes(column: Column) -> Array:
    return as_coded(column).mapped(id_code, np.uint32)


def holder_keys(tokens: list[bytes], transaction_ids: list[str]) -> tuple[Array, Array]:
    """A ride without a card waits under its transaction id. Also gives which have a card."""
    keys = hashes(tokens)
    cash = np.flatnonzero(keys == 0)
    has_card = keys != 0
    keys[cash] = -hashes([transaction_ids[row].encode(errors="replace") for row in cash.tolist()])
    return keys, has_card


@stored("riders.card_stage")
class Commuters(ColumnStage):
    """Ages are checked as a card is used, so the sweep on each tick frees memory and changes no result."""

    name = "commuters"
    shards = 16
    # The odd workers have the rides, which cost more than all else together.
    worker_step = 2
    tick_s = 900
    is_keyed_by_card = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.cards = Cards()

    @classmethod
    def routes(cls, context: Context) -> Mapping[type, Route]:
        return {Tap: _card_shards, LocatedTap: _card_shards}

    def on_frame(self, inbox: Inbox, out: Outbox) -> None:
        cards, settings = self.cards, self.context.settings.riders
        cards.max_ride_s, cards.profile_s = settings.max_ride_s, settings.profile_days * DAY_S
        taps = Messages.merged([*map(_as_read, inbox.tables)]) if inbox.tables else None
        if taps:
            cards.prepare(*self._numbers(taps))
        for rows in inbox.between_ticks(taps.orders if taps else np.zeros(0, int)):
            pair(cards, rows.start, rows.stop)
        if taps:
            rows_told, edges = (
                cards.told_rows.drain(),
                np.concatenate(([0], cards.told_sizes.drain().cumsum())),
            )
            columns = {"facts": cards.told.drain(), "profile": Lists(edges, cards.told_trips.drain())}
            columns |= {name: taps.table[name].take(rows_told) for name in _PASSED_ON}
            orders, nows = taps.orders.take(rows_told), taps.nows.take(rows_told)
            out.send_columns(Messages(orders, nows, ColumnTable(PairedTap, columns)))

    def on_tick(self, out: Outbox) -> None:
        most = self.context.settings.riders.max_commuters // self.shards
        sweep(self.cards, float(out.now), float(service_day_start(self.context.calendar, out.now)), most)

    def _numbers(self, messages: Messages) -> tuple[Array, Array]:
        table, nows, calendar = messages.table, messages.nows, self.context.calendar
        taps, facts = np.zeros(len(nows), CARD_TAP), np.zeros(len(nows), FACTS)
        times, transaction_ids = as_array(table["time"], np.float64), table["transaction_id"].tolist()
        day_start = partial(service_day_start, calendar)
        taps["now"], taps["today_start"] = nows, by_quarter_hour(day_start, nows)
        taps["holder"], facts["has_card"] = holder_keys(table["token"].tolist(), transaction_ids)
        taps["transaction"], taps["is_exit"] = id_codes(transaction_ids), as_array(table["is_exit"], bool)
        for name in "stop", "vehicle", "trip", "route":
            taps[name] = _codes(table[f"{name}_id"])
        facts["time"], facts["day_start"] = times, by_quarter_hour(day_start, times)
        facts["context"] = by_quarter_hour(partial(context_at, calendar), times)
        facts["stop_code"], facts["riders"] = taps["stop"], as_array(table["riders"], np.int64)
        facts["is_metro"], facts["is_late"] = (
            as_coded(table["mode"]).mapped(_is_metro, bool),
            table["is_late"],
        )
        return taps, facts


def _as_read(messages: Messages) -> Messages:
    """Only the columns that are used. A tap that waited to be given its stop came in time.

    It follows the input tap, if it was one that ended its wait.
    """
    table = messages.table
    is_late = (as_array(table["time"], np.float64) < messages.nows) & (table.kind is Tap)
    columns = dict(zip(_READ, itemgetter(*_READ)(table.columns), strict=True), is_late=is_late)
    if table.kind is LocatedTap:
        columns[TURN] = table[TURN] + 1
    return Messages(messages.orders, messages.nows, ColumnTable(Tap, columns))
