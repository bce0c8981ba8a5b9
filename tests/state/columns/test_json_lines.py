import numpy as np
import orjson
from hypothesis import given, settings
from hypothesis import strategies as st

from operators.hosting import encode_record
from state.columns.coded import Coded, objects
from state.columns.json_lines import json_lines
from state.columns.lists import Lists
from state.columns.records import Records
from state.outbox import Outbox

TEXTS = st.text('a,"\\[]{}:\n é😀', max_size=9)
NESTED = st.recursive(
    st.none() | TEXTS, lambda inner: st.lists(inner) | st.dictionaries(TEXTS, inner), max_leaves=4
)
RECORDS = st.fixed_dictionaries(
    {
        "id": TEXTS,
        "number": st.floats(),
        "whole": st.integers(-(2**63), 2**63 - 1),
        "is_so": st.booleans(),
        "stops": st.lists(TEXTS, max_size=3),
        "times": st.lists(st.floats(), max_size=3),
        "any": NESTED,
    }
)


def lists(cells, make):
    return Lists(np.cumsum([0, *map(len, cells)]), make([cell for some in cells for cell in some]))


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(RECORDS, min_size=1, max_size=5))
def test_records_by_column_have_the_bytes_that_they_have_one_by_one(records):
    records = [dict(sorted(record.items())) for record in records]
    cells = {name: [record[name] for record in records] for name in records[0]}
    fields = {name: np.array(cells[name]) for name in ("number", "whole", "is_so")} | {
        "id": Coded.of(["unused", *cells["id"]])[1:],
        "stops": lists(cells["stops"], Coded.of),
        "times": lists(cells["times"], np.array),
        "any": objects(cells["any"]),
    }
    assert json_lines({name: fields[name] for name in cells}, len(records)).split() == [
        *map(encode_record, records)
    ]


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 1), st.sampled_from(["buses", "metro"])), min_size=2), st.data())
def test_ids_by_column_are_those_one_by_one_wherever_a_frame_ends(steps, data):
    nows, topics = np.cumsum([step for step, _ in steps]) / 4, np.array([topic for _, topic in steps])
    by_row, by_column = Outbox(encode=encode_record), Outbox()
    for by_row.order, (by_row.now, topic) in enumerate(zip(nows.tolist(), topics.tolist(), strict=True)):
        by_row.publish(topic, "m", "key", {"n": by_row.order})
    for orders in np.split(np.arange(len(steps)), [data.draw(st.integers(1, len(steps) - 1))]):
        stamps = by_column.stamp(orders, nows[orders])
        for topic in "buses", "metro":
            rows = np.flatnonzero(topics[orders] == topic)
            models, keys = (Coded.repeated(text, len(rows)) for text in ("m", "key"))
            by_column.publish_columns(topic, stamps.take(rows), models, keys, {"n": orders[rows]})
    assert [*Records([([], by_column.blocks)])] == by_row.published


def test_blocks_and_single_records_of_one_topic_are_dealt_in_order():
    first, second = Outbox("a"), Outbox("b", encode=encode_record)
    names = Coded.repeated("", 2)
    first.publish_columns("observed", first.stamp(np.array([1, 3]), np.zeros(2)), names, names, {})
    for second.order in 1, 2:
        second.publish("observed", "", "", {})
    records = Records([([], first.blocks), (second.published, [])])
    assert [orjson.loads(line)["id"] for line in records.lines("observed")] == [
        "0-a-0",
        "0-b-0",
        "0-b-1",
        "0-a-1",
    ]
    assert records.counts() == {"observed": 4}
