import pickle

import numpy as np
import pytest
from river import stats

from state.context import Context
from state.errors import RidecastError
from state.settings import OrderingSettings, Settings
from state.stored.snapshots import freeze, thaw


def test_restored_state_sees_the_new_runs_settings():
    old, new = Context(), Context(Settings(ordering=OrderingSettings(reorder_window_s=9)))
    ordering, calendar, weights = thaw(freeze([old.settings.ordering, old.calendar, np.ones(2)], old), new)
    assert (ordering.reorder_window_s, weights.tolist()) == (9, [1, 1])
    assert calendar is new.calendar


def test_river_objects_are_not_stored():
    with pytest.raises(TypeError, match=r"river\.stats"):
        freeze({"mean": stats.Mean()}, Context())


def test_foreign_classes_are_not_restored():
    with pytest.raises(RidecastError, match="never stores"):
        thaw(pickle.dumps(stats.Mean()), Context())
