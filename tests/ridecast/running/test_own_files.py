import shutil

import pytest

from tests.connectors.samples import TAPS_CSV, write

HEADER = TAPS_CSV.splitlines()[:1]


@pytest.fixture
def run(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # The last rider boards where the first did, so a stop is known to lie ahead.
    write(tmp_path, TAPS_CSV.replace("Enter,0012,,8", "Enter,Zürich,,7"), "in/taps.csv")
    return lambda *options: cli("run", *options, "--timezone", "Europe/Zurich", "--flows", "riders")


def everything(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize("content", ['{"id": 1, "v": 2}\n', "notes", '\n{"stop": "A"}\n', "[1]\n"])
def test_a_file_of_the_users_is_never_replaced(run, tmp_path, content):
    run("in")
    write(tmp_path, content, "out/visits.jsonl")
    before = everything(tmp_path)
    status, _, error = run("in", "--state", "state")
    assert status == 2 and "visits.jsonl, which Ridecast did not write" in error
    assert everything(tmp_path) == before


def test_copied_output_is_replaced_wherever_a_crash_cut_it(run, tmp_path):
    run("in")
    shutil.copytree("out", "copy", ignore=shutil.ignore_patterns(".*"))
    whole = (tmp_path / "out/alightings.jsonl").read_bytes()
    for topic, length in {"alerts": 3, "demand": 6, "metro": 17, "visits": 40, "alightings": -9}.items():
        write(tmp_path, whole[:length], f"copy/{topic}.jsonl")
    assert run("in", "--out", "copy")[0] == 0
    assert (tmp_path / "copy/alightings.jsonl").read_bytes() == whole


@pytest.mark.parametrize("options", [(), ("--state", "state")])
def test_input_with_no_rows_keeps_earlier_output(run, tmp_path, options):
    run("in")
    before, empty = everything(tmp_path / "out"), write(tmp_path, HEADER)
    status, _, error = run(empty, *options)
    assert status == 2 and "no rows" in error
    assert everything(tmp_path / "out") == before
    status, _, error = run(empty, "--out", "fresh", *options)
    assert status == 0 and "warning: the input has no rows" in error


def test_a_resumed_run_says_so_and_may_have_no_rows(run, tmp_path):
    assert "resuming" not in run("in", "--state", "state")[2]
    before = (tmp_path / "out/alightings.jsonl").read_bytes()
    status, _, error = run(write(tmp_path, HEADER), "--state", "state")
    assert status == 0 and "resuming from state" in error
    assert (tmp_path / "out/alightings.jsonl").read_bytes() == before


def test_output_and_state_inside_the_input_folder_are_not_read(run):
    for state in ("first", "second"):
        status, printed, error = run(".", "--state", state)
        assert (status, "Read 3 rows" in printed, "Skipped" in error) == (0, True, False), error
