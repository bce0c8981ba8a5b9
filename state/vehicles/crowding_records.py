"""Records on `crowding`, which wait to be published by column."""

from typing import NamedTuple

import numpy as np

from state.arrays import Array
from state.columns.coded import Coded, objects
from state.columns.lists import Field, Lists
from state.outbox import Outbox
from state.stored import stored

_LEVELS = objects(["seats", "standing", "crowded"])


@stored("vehicles.crowding_record")
class CrowdingRecord(NamedTuple):
    """The fields of `CrowdingFields`, in their order, but for the levels. These follow from the rest."""

    model: str
    most_uncrowded: int
    service_date: str
    trip_id_performed: str
    start_time: str
    scheduled_trip_id: str
    route_id: str
    direction_id: str
    vehicle_id: str
    status: str
    trip_stop_sequence: int | None
    stop_id: str | None
    arrived_at: float | None
    load: int | None
    expires_at: float
    stop_ids: list[str]
    stop_sequences: list[int] | None
    data_level: str
    seats: int
    capacity: int
    loads: Array

    def without(self, skipped_stop_ids: tuple[str, ...]) -> "CrowdingRecord":
        kept = [row for row, stop_id in enumerate(self.stop_ids) if stop_id not in skipped_stop_ids]
        return self._replace(
            stop_ids=[self.stop_ids[row] for row in kept],
            stop_sequences=self.stop_sequences and [self.stop_sequences[row] for row in kept],
            loads=self.loads[kept],
        )


def publish_crowding(waiting: list[tuple[int, float, CrowdingRecord]], out: Outbox) -> None:
    """Each record comes with its order and its clock."""
    orders, nows, records = zip(*waiting, strict=True)
    stamps = out.stamp(np.array(orders), np.array(nows, float))
    if not out.writes("crowding"):
        return
    cells = dict(zip(CrowdingRecord._fields, zip(*records, strict=True), strict=True))
    models, lists, most_uncrowded = (
        objects(cells.pop("model")),
        cells.pop("loads"),
        cells.pop("most_uncrowded"),
    )
    edges, loads = np.array([0, *map(len, lists)]).cumsum(), np.concatenate(lists)
    limits = (np.array((cells["seats"], most_uncrowded)) + 0.5).repeat(edges[1:] - edges[:-1], 1)
    levels = Coded((loads >= limits).sum(0, np.int32), _LEVELS)
    columns = {name: objects(column) for name, column in cells.items()}
    by_stop: dict[str, Field] = {"loads": Lists(edges, loads), "levels": Lists(edges, levels)}
    out.publish_columns("crowding", stamps, models, columns["route_id"], {**columns, **by_stop})
