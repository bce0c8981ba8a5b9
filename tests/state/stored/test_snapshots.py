import gc
import pickle
import weakref
from array import array
from collections import Counter, OrderedDict, defaultdict, deque
from dataclasses import make_dataclass
from datetime import date
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays, scalar_dtypes
from river import stats

from state.context import Context
from state.errors import RidecastError
from state.settings import OrderingSettings, Settings
from state.stored import stored
from state.stored.kinds import BY_NAME
from state.stored.snapshots import MARK, RecordSet, freeze, thaw


def test_restored_state_sees_the_new_runs_settings():
    old, new = Context(), Context(Settings(ordering=OrderingSettings(reorder_window_s=9)))
    ordering, calendar, weights = thaw(freeze([old.settings.ordering, old.calendar, np.ones(2)], old), new)
    assert (ordering.reorder_window_s, weights.tolist()) == (9, [1, 1])
    assert calendar is new.calendar


def test_river_objects_are_not_stored():
    with pytest.raises(TypeError, match=r"river\.stats"):
        freeze({"mean": stats.Mean()}, Context())


@pytest.mark.parametrize("mark", [b"", MARK])
def test_foreign_classes_are_not_restored(mark):
    with pytest.raises(RidecastError, match="never stores"):
        thaw(mark + pickle.dumps(stats.Mean()), Context())


def declare(monkeypatch, cls, version=1):
    """As if a release had declared this class, and no earlier one."""
    monkeypatch.delitem(BY_NAME, "test.bus", raising=False)
    return stored("test.bus", version)(cls)


def test_a_class_can_be_renamed_and_its_fields_reordered_or_added(monkeypatch):
    class Bus(NamedTuple):
        number: str
        load: int

    class Vehicle(NamedTuple):
        load: int
        number: str
        seats: int = 45

    frozen = freeze([declare(monkeypatch, Bus)("7", 30), RecordSet([Bus("8", 1)])], Context())
    declare(monkeypatch, Vehicle)
    assert thaw(frozen, Context()) == [Vehicle(30, "7", 45), {Vehicle(1, "8", 45)}]
    declare(monkeypatch, Vehicle, version=2)
    with pytest.raises(RidecastError, match=r"version 1 of test\.bus, not 2"):
        thaw(frozen, Context())


def test_a_new_slot_takes_its_default_and_shared_objects_stay_shared(monkeypatch):
    bus = declare(monkeypatch, make_dataclass("Bus", ["leader", "stops"], slots=True))(None, ["a"])
    bus.leader = bus
    frozen = freeze((bus, bus.stops), Context())
    declare(monkeypatch, make_dataclass("Bus", ["stops", "leader", ("seats", int, 45)], slots=True))
    bus, stops = thaw(frozen, Context())
    assert (bus.leader is bus, bus.stops is stops, bus.seats) == (True, True, 45)


@given(arrays(scalar_dtypes(), array_shapes(min_dims=0, min_side=0)), st.booleans())
def test_arrays_come_back_the_same_and_writable(values, is_turned):
    values = values.T if is_turned else values
    restored = thaw(freeze(values, Context()), Context())
    assert (restored.tobytes(), restored.dtype, restored.shape) == (
        values.tobytes(),
        values.dtype,
        values.shape,
    )
    assert restored.flags.writeable


def test_other_values_come_back_the_same():
    random = np.random.default_rng(3)
    values = [deque([1], 2), Counter(a=2), OrderedDict(b=1), defaultdict(list, c=[1]), array("d", [1.5])]
    values += [np.float32(1.5), np.True_, slice(1, 4), range(3), date(2025, 5, 8)]
    *restored, twin = thaw(freeze([*values, random], Context()), Context())
    assert (repr(restored), twin.random()) == (repr(values), random.random())


@pytest.mark.parametrize("shape", [(64, 1024), (331, 211)])
@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("cells", [0, 9, 60_000])
def test_a_large_table_comes_back_whole_and_its_zeros_take_no_room(shape, order, cells):
    table = np.zeros(shape, np.float32, order)
    table.flat[np.random.default_rng(0).integers(table.size, size=cells)] = -0.0 if cells == 9 else 1.5
    table[-1, -1] = cells
    frozen = freeze(table, Context())
    back = thaw(frozen, Context())
    assert (back.tobytes("A"), back.strides, back.flags.writeable) == (
        table.tobytes("A"),
        table.strides,
        True,
    )
    assert (len(frozen) < 4_000) == (cells < 10)


def test_freezing_holds_on_to_nothing_even_with_the_collector_off():
    table = np.ones(3)
    is_alive = weakref.ref(table)
    gc.disable()
    try:
        freeze([table, RecordSet()], Context())
        del table
        assert is_alive() is None
    finally:
        gc.enable()
