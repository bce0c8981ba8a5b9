import json

import pytest

from connectors.file_writer import FileWriter
from state.errors import RidecastError
from tests.processes import file_contents

CARD = "card-4111222233334444"
EARLIER = '{"v":1,"id":"0-input-0","issued_at":0.0}\n'


def write_rides(path, day):
    lines = ["token_id,route_id,vehicle_id,board_stop_id,board_time,alight_stop_id,alight_time"]
    for hour in range(10, 20):
        lines.append(f"{CARD},7,bus,A,2025-05-{day}T{hour}:00:00Z,B,2025-05-{day}T{hour}:09:00Z")
    path.write_text("\n".join([*lines, f"{CARD},7,bus,A,teatime,B,later"]))
    return path


@pytest.fixture
def run(cli, tmp_path, monkeypatch):
    monkeypatch.delenv("RIDECAST_CARD_KEY", raising=False)

    def run(day, *options, out="out"):
        rides = write_rides(tmp_path / f"rides{day}.csv", day)
        return cli(
            "run",
            rides,
            "--flows",
            "riders",
            "--out",
            tmp_path / out,
            "--state",
            tmp_path / "state",
            *options,
        )

    return run


def test_no_card_id_reaches_an_output_a_log_or_the_state(run, tmp_path):
    status, printed, logged = run(10)
    assert (status, "Read 11 rows (20 events)" in printed, "1 rejected" in printed) == (0, True, True)
    files = [path for folder in ("out", "state") for path in (tmp_path / folder).iterdir()]
    everything = b"".join(path.read_bytes() for path in files) + (printed + logged).encode()
    assert b"teatime" in everything
    assert CARD[5:].encode() not in everything
    assert (tmp_path / "state" / "card.key").stat().st_mode & 0o077 == 0


def test_no_card_id_of_the_city_reaches_any_flows_output(city, city_run):
    assert b'"card-' in (city / "taps.jsonl").read_bytes()
    assert not any(b"card-" in path.read_bytes() for path in city_run.iterdir())


def test_a_setting_that_shapes_the_state_cannot_change(run):
    run(10)
    status, _, error = run(11, "--timezone", "Asia/Seoul")
    assert status == 2
    assert 'was learned with timezone = "UTC", not "Asia/Seoul"; give --timezone UTC' in error


def test_a_key_from_the_environment_is_not_stored_and_cannot_change(run, tmp_path, monkeypatch):
    monkeypatch.setenv("RIDECAST_CARD_KEY", "the first of two long keys")
    run(10)
    assert not any(b"two long keys" in path.read_bytes() for path in (tmp_path / "state").iterdir())
    monkeypatch.setenv("RIDECAST_CARD_KEY", "the second of two long keys")
    assert "another card key; set RIDECAST_CARD_KEY" in run(11)[2]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("ridecast.json", json.dumps({"format": 99}), "has state format 99"),
        ("ridecast.json", "{", "is damaged"),
        ("ridecast.json", None, "has lost its ridecast.json"),
        ("part-0.sqlite3", "not a database" * 100, "is damaged"),
        ("part-0.sqlite3", None, "has lost part-0.sqlite3"),
    ],
    ids=range(5),
)
def test_a_damaged_or_newer_state_folder_is_refused(run, tmp_path, name, content, message):
    run(10)
    for log in (tmp_path / "state").glob("*.sqlite3-*"):
        log.unlink()
    path = tmp_path / "state" / name
    path.write_text(content) if content else path.unlink()
    status, _, error = run(11)
    assert (status, message in error) == (2, True), error


def test_a_folder_of_other_files_is_not_taken_for_state(run, tmp_path):
    (tmp_path / "state").mkdir()
    (tmp_path / "state" / "thesis.tex").touch()
    assert "is not a state folder: it holds thesis.tex" in run(10)[2]


def test_a_warm_start_may_write_to_a_new_folder(run, tmp_path):
    run(10)
    before = (tmp_path / "out" / "alightings.jsonl").read_bytes()
    assert run(11, out="next")[0] == run(12, out="next")[0] == 0
    records = [json.loads(line) for line in (tmp_path / "next" / "alightings.jsonl").read_text().splitlines()]
    assert (len(records), records[0]["alight_stop_id"]) == (20, "B")
    assert (tmp_path / "out" / "alightings.jsonl").read_bytes() == before


def test_an_older_output_folder_is_not_cut_to_fit_the_state(tmp_path):
    def write(folder, positions, line):
        writer = FileWriter(tmp_path / folder, positions, durable=False)
        writer.write([(0, "alerts", "", line)])
        marks = writer.confirm()
        writer.close()
        return {"files": marks}

    latest = write("next", write("out", {}, b"first run\n"), b"second\n")
    with pytest.raises(RidecastError, match="is not as this state folder left it"):
        write("out", latest, b"third\n")
    assert (tmp_path / "out" / "alerts.jsonl").read_bytes() == b"first run\n"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "give input files, or --brokers"),
        (["missing.csv"], "missing.csv"),
        (["rides.csv", "--flows", "demand"], "cannot feed demand"),
        ([".", "--out", "."], "both input and output"),
        (["rides.csv", "--process-id", "1"], "needs at least 2 --addresses"),
    ],
)
def test_a_run_that_cannot_start_says_why_and_leaves_earlier_output(
    cli, tmp_path, monkeypatch, options, message
):
    monkeypatch.chdir(tmp_path)
    write_rides(tmp_path / "rides.csv", 10)
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "scores.jsonl").write_text(EARLIER)
    status, _, error = cli("run", *options)
    assert (status, error.count("\n"), message in error) == (2, 1, True), error
    assert (tmp_path / "out" / "scores.jsonl").read_text() == EARLIER


@pytest.mark.parametrize("name", ["part-0.bak.sqlite3", "part-1.sqlite3", "part-00.sqlite3", ".old.sqlite3"])
def test_a_stray_copy_of_the_database_is_refused_before_it_can_rewind_the_output(name, run, tmp_path):
    run(10)
    earlier = (tmp_path / "state" / "part-0.sqlite3").read_bytes()
    run(11)
    written = file_contents(tmp_path / "out")
    (stray := tmp_path / "state" / name).write_bytes(earlier)
    status, _, error = run(12)
    assert (status, error.count("\n"), f"{stray} is not part of this state" in error) == (2, 1, True)
    assert file_contents(tmp_path / "out") == written


def test_a_backup_replaces_nothing_and_stays_out_of_the_state_folder(run, cli, tmp_path):
    run(10)
    state, out = tmp_path / "state", tmp_path / "out"
    for source, to, problem in [
        (state, out, "exists already"),
        (state, state / "copy", "inside the state folder"),
        (out, tmp_path / "copy", "is not a state folder"),
    ]:
        status, _, error = cli("backup", source, to)
        assert (status, problem in error) == (2, True)
    assert cli("backup", state, tmp_path / "copy")[0] == 0
    assert (tmp_path / "copy").stat().st_mode & 0o077 == 0
