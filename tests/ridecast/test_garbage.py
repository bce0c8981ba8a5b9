import gc
import threading
import weakref

from ridecast import garbage


def test_a_live_run_frees_a_cycle_that_outlived_many_sweeps_though_it_allocates_nothing(monkeypatch):
    class Ring:
        pass

    monkeypatch.setattr(garbage, "_SWEEP_S", 0.01)
    monkeypatch.setattr(garbage, "_SWEEPS_BETWEEN_WHOLE", 5)
    ring, is_freed, thresholds = Ring(), threading.Event(), gc.get_threshold()
    ring.next = ring
    weakref.finalize(ring, is_freed.set)
    gc.collect(1)
    with garbage.collecting_seldom(), garbage.collecting_in_small_steps():
        del ring
        assert is_freed.wait(30)
    assert gc.get_threshold() == thresholds
