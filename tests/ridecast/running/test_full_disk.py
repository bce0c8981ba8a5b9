import resource
import signal

import pytest

from tests.processes import file_contents, start


def limited_to(size):
    """A limit on the size of a file fails a write as a full disk does, and needs no privilege."""

    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

    return limit


@pytest.mark.parametrize("size", [10_000, 60_000])
def test_a_state_that_cannot_be_written_gets_one_line_and_the_run_goes_on_later(tmp_path, cli, size):
    rows = "".join(f"{1_746_000_000 + n},zone {n % 300}\n" for n in range(900))
    (tmp_path / "pickups.csv").write_text("event_timestamp,zone_id\n" + rows)
    run = ("run", tmp_path / "pickups.csv", "--flows", "demand", "--timezone", "UTC", "--out")
    resumable = (*run, tmp_path / "out", "--state", tmp_path / "learned")
    process = start(*resumable, preexec_fn=limited_to(size))
    [line] = process.communicate()[1].splitlines()
    assert (process.returncode, "learned: cannot write" in line) == (2, True)
    assert cli(*resumable)[0] == cli(*run, tmp_path / "whole")[0] == 0
    assert file_contents(tmp_path / "out") == file_contents(tmp_path / "whole")
