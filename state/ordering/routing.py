"""Which shard of a stage gets each message."""

from collections import defaultdict
from collections.abc import Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from state.arrays import rows_by
from state.columns.table import ColumnTable, Item, Messages, in_order
from state.context import Context
from state.ordering.parcel import Parcel
from state.stage import EVERY_SHARD, NO_SHARD, TURN, ColumnStage, Stage, every_shard, first_shard


class Share(NamedTuple):
    """One of the two is empty: a `ColumnStage` gets only tables, and any other only items."""

    items: list[Item]
    tables: list[Messages]


class Router:
    def __init__(self, stage: type[Stage], context: Context) -> None:
        self._routes: dict[type, Any] = dict(stage.routes(context))
        self._sieves, self._shards = stage.sieves(context), stage.shards
        self._takes_columns, self._is_keyed_by_card = issubclass(stage, ColumnStage), stage.is_keyed_by_card

    def split(self, items: list[Item], tables: Sequence[Messages]) -> dict[int, Share]:
        """Of what one step has sent in a frame. A shard that gets nothing is left out."""
        tables = [messages for messages in tables if messages.table.kind in self._routes]
        if not (tables or self._takes_columns):
            return self._split_items(items)
        kinds = dict.fromkeys(map(type, map(itemgetter(2), items)))
        wanted = [kind for kind in kinds if kind in self._routes]
        if not self._takes_columns:
            if len(tables) == 1 and not wanted and (shards := self._fixed_shards(tables[0].table.kind)):
                parcel = Parcel(self._sifted(tables[0]))
                return dict.fromkeys(shards, Share(parcel, [])) if parcel else {}
            return self._split_items(in_order([items if wanted else [], *map(self._sifted, tables)]))
        for kind in wanted:
            tables.append(Messages.of(items if len(kinds) == 1 else [i for i in items if type(i[2]) is kind]))
        return self._split_tables(tables)

    def _fixed_shards(self, kind: type) -> range | None:
        """Where every message of the type goes, if its route need not be asked."""
        route = self._routes[kind]
        return range(1) if route is first_shard else range(self._shards) if route is every_shard else None

    def _sifted(self, messages: Messages) -> list[Item]:
        if sieve := self._sieves.get(messages.table.kind):
            is_wanted = sieve(messages.table)
            if not is_wanted.all():
                return messages.take(is_wanted).items if is_wanted.any() else []
        return messages.items

    def _split_items(self, items: list[Item]) -> dict[int, Share]:
        parcels: dict[int, Parcel] = defaultdict(Parcel)
        routes, shards = self._routes, self._shards
        for item in items:
            if (kind := type(item[2])) not in routes or (number := routes[kind](item[2])) is None:
                continue
            if number == EVERY_SHARD:
                for shard in range(shards):
                    parcels[shard].append(item)
            else:
                parcels[number % shards].append(item)
        return {number: Share(parcel, []) for number, parcel in parcels.items()}

    def _split_tables(self, tables: list[Messages]) -> dict[int, Share]:
        shares: dict[int, Share] = defaultdict(lambda: Share([], []))
        for messages in tables:
            if self._is_keyed_by_card:
                messages = _with_turns(messages)
            numbers = self._routes[messages.table.kind](messages.table)
            numbers[numbers != NO_SHARD] %= self._shards
            for number, rows in rows_by(numbers.astype("i1")).items():
                if number != NO_SHARD:
                    shares[number].tables.append(
                        messages if len(rows) == len(messages) else messages.take(rows)
                    )
        return shares


def _with_turns(messages: Messages) -> Messages:
    orders, table = messages.orders, messages.table
    turns = np.arange(len(orders)) - orders.searchsorted(orders)
    return Messages(orders, messages.nows, ColumnTable(table.kind, {**table.columns, TURN: turns}))
