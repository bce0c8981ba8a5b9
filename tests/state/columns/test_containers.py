import pickle

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from state.columns.arena import Arena
from state.columns.coded import Coded
from state.columns.ids import Ids
from state.columns.pool import Pool, add, find, retire, unlist
from state.columns.table import Messages
from state.context import Context
from state.events import Tap
from state.stored.snapshots import freeze, thaw


def restored(value):
    return thaw(freeze(value, Context()), Context())


@settings(derandomize=True, max_examples=40, deadline=None)
@given(
    st.lists(
        st.integers(-30, 30).map(lambda n: n * 2**57 + 1) | st.sampled_from(["recycle", "store"]), min_size=40
    )
)
def test_a_pool_is_a_dictionary_in_order_of_age(steps):
    pool, expected = Pool(np.int64, size=4), {}
    for number, step in enumerate(steps):
        if step == "recycle":
            pool.recycle()
        elif step == "store":
            pool = restored(pool)
        elif slot := find(pool.links, step):
            assert pool.rows[slot] == expected.pop(step)
            unlist(pool.links, slot)
            retire(pool.links, slot)
        else:
            assert step not in expected
            pool.reserve(1)
            pool.rows[add(pool.links, step)] = expected[step] = number
    assert pool.rows[pool.listed()].tolist() == [*expected.values()]
    pool.recycle()
    assert pool.rows.sum() == sum(expected.values())


def test_an_arena_keeps_its_blocks_through_growth_compaction_and_a_snapshot():
    arena, blocks = (
        Arena(np.float32, headroom=2),
        [np.arange(size, dtype=np.float32) + size for size in range(30)],
    )
    starts, sizes = np.array([*map(arena.append, blocks)]), np.arange(30) * (np.arange(30) % 3 == 0)
    arena.compact([(starts[15:], sizes[15:]), (starts[:15], sizes[:15])])
    cells = restored(arena).filled()
    assert len(cells) == sizes.sum()
    for start, block in zip(starts[::3], blocks[::3], strict=True):
        assert cells[start : start + len(block)].tolist() == block.tolist()


def test_a_swept_number_passes_to_a_new_id_and_changes_no_column_made_before():
    ids = Ids()
    numbers = ids.numbers(Coded.of(["a", "b"]))
    column = ids.column(numbers)
    ids.sweep([numbers[1:]])
    ids = restored(ids)
    assert (ids.number("c"), ids.number("b"), ids.number("")) == (*numbers, 0)
    assert column.tolist() == ["a", "b"]


def test_tables_from_other_processes_merge_into_the_order_of_their_messages():
    items = [
        (n, n / 2, Tap(float(n), n % 2 == 0, f"S{n % 5}", b"card", f"T{n}", latitude=n or None))
        for n in range(20)
    ]
    whole = Messages.of(items)
    parts = [pickle.loads(pickle.dumps(whole.take(np.arange(first, 20, 3)))) for first in range(3)]
    assert Messages.merged(parts).items == items
