import math

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from state.transit import headways
from state.vehicles.passings import Passings, pass_stop
from state.vehicles.rows import CALL

HEADWAYS = ["headway_s", "leader_headway_s", "is_headway_observed"]


def calls_of(visits):
    calls = np.zeros(len(visits), CALL)
    calls["run"], calls["headway_s"], calls["leader_headway_s"] = (
        range(1, len(visits) + 1),
        math.nan,
        math.nan,
    )
    calls["vehicle_id"], calls["arrival"], calls["is_observed"] = np.transpose(visits)
    return calls


def one_stop():
    passings = Passings()
    passings.reset(0)
    return passings.table[0]


@settings(derandomize=True, max_examples=40, deadline=None)
@given(
    st.lists(
        st.tuples(st.integers(0, 3), st.sampled_from([0, 100, 200, 600, 900, 1_500, 9_000]), st.booleans()),
        min_size=1,
        max_size=12,
    )
)
def test_a_table_of_passings_gives_the_headways_that_a_list_does(visits):
    by_table, by_list, stop, listed = calls_of(visits), calls_of(visits), one_stop(), []
    for row, call in enumerate(by_list):
        pass_stop(stop, by_table, row)
        headways.pass_stop(listed, call)
    np.testing.assert_equal(by_table[HEADWAYS].tolist(), by_list[HEADWAYS].tolist())


def test_a_bus_heard_of_late_leaves_alone_a_row_that_another_call_has_taken():
    calls, stop = calls_of([(1, 600, True), (2, 300, True)]), one_stop()
    pass_stop(stop, calls, 0)
    calls[0].run = 9
    pass_stop(stop, calls, 1)
    assert math.isnan(calls[0].headway_s)
    assert stop["headway_s"][-1] == 300
