import numpy as np
import pytest

from state.columns.coded import Coded, as_array, as_coded
from state.columns.table import ColumnTable, Messages
from state.context import Context
from state.events import StopVisit
from state.observed.records import ObservedVisitFields
from state.observed.stage import VisitLog
from state.ordering.frames import Timing
from state.ordering.routing import Router
from state.ordering.shard import Shard
from state.outbox import Outbox

VISITS = [
    StopVisit(100.0, "2025-05-05", "t1", 1, "A", 100.0, 110.0, "R", load=3.0),
    StopVisit(100.0, "2025-05-05", "t2", 4, "B", 90.0, origin="inferred"),
    StopVisit(160.0, "2025-05-05", "t1", 2, "B", 160.0, route_id="R", scheduled_arrival=150.0),
]


def as_plain(column):
    return as_array(column) if isinstance(column, Coded) else column


@pytest.mark.parametrize("form", [as_coded, as_plain])
def test_visits_are_logged_whatever_form_their_columns_have(form):
    context, out = Context(), Outbox()
    columns = {name: form(column) for name, column in ColumnTable.of(StopVisit, VISITS).columns.items()}
    messages = Messages(np.arange(3), np.array([100.0, 100.0, 160.0]), ColumnTable(StopVisit, columns))
    (share,) = Router(VisitLog, context).split([], [messages]).values()
    Shard(VisitLog, lambda _: context, out).run([], Timing([]), share.tables)
    first, second = out.records("observed")
    assert list(first)[4:] == list(ObservedVisitFields.__annotations__)
    assert (first["id"], first["departed_at"], first["load"]) == ("100-stage-0", 110, 3)
    assert (second["trip_stop_sequence"], second["departed_at"], second["scheduled_arrival"]) == (
        2,
        None,
        150,
    )
