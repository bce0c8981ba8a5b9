import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from connectors.snapshot_files import SnapshotFiles
from operators.checkpoints import Checkpointer
from state.context import Context
from state.errors import RidecastError
from state.stored.snapshots import freeze, freeze_in_segments
from tests.processes import wait_until


def bytes_on_disk(files):
    return sum(path.stat().st_size for path in files.folder.iterdir())


def test_what_is_written_grows_with_what_changed(tmp_path):
    files, profiles = SnapshotFiles(tmp_path), np.random.default_rng(1).random((100_000, 16))
    state = {"riders": ["a"], "profiles": profiles}
    stored = files.put(freeze_in_segments(state, Context()), None)
    whole = bytes_on_disk(files)
    profiles[::100] += 1
    state["riders"].append("shifts every later byte")
    stored = files.put(freeze_in_segments(state, Context()), stored)
    assert bytes_on_disk(files) - whole < 0.02 * whole
    assert files.get(stored) == freeze(state, Context())


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.lists(st.tuples(st.integers(0, 300_000), st.integers(1, 5_000)), max_size=3), max_size=4))
def test_arrays_may_come_go_and_change_size(tmp_path_factory, snapshots):
    files, stored = SnapshotFiles(tmp_path_factory.mktemp("state")), None
    for arrays in snapshots:
        state = [(np.arange(size) % step == 0).astype(np.uint8) for size, step in arrays]
        stored = files.put(freeze_in_segments(state, Context()), stored)
        assert files.get(stored) == freeze(state, Context())


def test_a_file_cut_short_is_named(tmp_path):
    files = SnapshotFiles(tmp_path)
    stored = files.put([memoryview(b"learned")], None)
    [path] = files.folder.iterdir()
    path.write_bytes(b"lea")
    with pytest.raises(RidecastError, match=f"{path.name} is damaged"):
        files.get(stored)


def test_a_checkpoint_is_of_its_moment_skips_idle_shards_and_leaves_few_files(tmp_path):
    files, busy = SnapshotFiles(tmp_path), bytearray(b"0")
    checkpointer = Checkpointer(files)
    shards = [checkpointer.join(lambda: [memoryview(busy)]), checkpointer.join(lambda: [memoryview(b"idle")])]
    for digit in b"123456":
        busy[0], shards[0].has_changed = digit, True
        for shard in shards:
            shard.on_frame("take")
        busy[0] = ord("x")
        wait_until(lambda: not checkpointer.saving())
        for shard in shards:
            shard.on_frame("keep")
    assert [files.get(shard.snapshot()) for shard in shards] == [b"6", b"idle"]
    assert sorted(path.read_bytes() for path in files.folder.iterdir()) == [b"4", b"5", b"6", b"idle"]
    shards[0].on_frame("final")
    assert shards[0].snapshot() == b"x"


def test_a_snapshot_that_cannot_be_written_says_why(tmp_path):
    checkpointer = Checkpointer(SnapshotFiles(tmp_path / "gone"))
    checkpointer.join(lambda: [memoryview(b"learned")]).on_frame("take")
    wait_until(lambda: checkpointer.saving().fault)
    assert "gone/snapshots: cannot write" in checkpointer.saving().fault
