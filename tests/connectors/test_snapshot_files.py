import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from connectors.patches import apply_patch, index_of, make_patch
from connectors.snapshot_files import SnapshotFiles
from operators.checkpoints import Checkpointer
from state.context import Context
from state.errors import RidecastError
from state.stored.snapshots import freeze
from tests.processes import wait_until


def bytes_on_disk(files):
    return sum(path.stat().st_size for path in files.folder.iterdir())


def test_what_is_written_grows_with_what_changed(tmp_path):
    files, draw = SnapshotFiles(tmp_path), np.random.default_rng(1)
    profiles = {draw.bytes(8): draw.bytes(120) for _ in range(30_000)}
    state = {"profiles": profiles, "weights": draw.random((20_000, 16))}
    stored = files.put(freeze(state, Context()), None)
    whole = bytes_on_disk(files)
    state["weights"][::200] += 1
    for card in list(profiles)[::200]:
        profiles[card] = profiles.pop(card) + b"another ride"
    stored = files.put(freeze(state, Context()), stored)
    assert bytes_on_disk(files) - whole < 0.05 * whole
    assert files.get(stored) == freeze(state, Context())


PIECES = [bytes(900), b"ab" * 500, b"", b"x", *(np.random.default_rng(n).bytes(700) for n in range(4))]
contents = st.lists(st.sampled_from(PIECES), max_size=8).map(b"".join)


@given(contents, contents)
def test_a_patch_gives_back_the_content(base, content):
    assert apply_patch(make_patch(content, base, index_of(base)), base) == content


def test_a_chunk_with_the_same_hash_is_not_taken_on_trust():
    base, content = PIECES[-2:]
    assert apply_patch(make_patch(content, base, index_of(content)), base) == content


def test_a_file_cut_short_is_named(tmp_path):
    files = SnapshotFiles(tmp_path)
    stored = files.put(b"learned", None)
    [path] = files.folder.iterdir()
    path.write_bytes(b"lea")
    with pytest.raises(RidecastError, match=f"{path.name} is damaged"):
        files.get(stored)


def test_a_checkpoint_is_of_its_moment_skips_idle_shards_and_leaves_few_files(tmp_path):
    files, busy = SnapshotFiles(tmp_path), bytearray(b"0")
    checkpointer = Checkpointer(files)
    shards = [checkpointer.join(lambda: bytes(busy)), checkpointer.join(lambda: b"idle")]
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
    checkpointer.join(lambda: b"learned").on_frame("take")
    wait_until(lambda: checkpointer.saving().fault)
    assert "gone/snapshots: cannot write" in checkpointer.saving().fault
