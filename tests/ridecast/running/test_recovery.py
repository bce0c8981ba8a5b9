import json
import os
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest

from connectors.snapshot_files import names_files
from ridecast.outputs import read_records
from state.records import TOPICS
from tests.brokers import free_port
from tests.processes import (
    fetch,
    file_contents,
    finish,
    kill_repeatedly,
    records_by_id,
    ridecast,
    start,
    start_until,
    stored_snapshots,
    time_span,
    wait_until,
)


@pytest.fixture
def resumable(city, tmp_path):
    """Arguments for a run with many small frames and snapshots."""
    config = tmp_path / "often.yaml"
    config.write_text("run: {snapshot_s: 0.4, batch_size: 100}")
    folders = ["--out", tmp_path / "out", "--state", tmp_path / "state"]
    return [city, "--network", city / "gtfs", "--config", config, *folders]


def test_the_test_city_gives_every_flow_work(city_run):
    written = {name for name, content in file_contents(city_run).items() if content}
    assert {f"{t}.jsonl" for t in ("alightings", "arrivals", "crowding", "demand", "metro")} <= written


def test_kill_9_and_a_change_of_process_count_lose_and_repeat_nothing(resumable, city_run, tmp_path):
    kill_repeatedly(resumable, time_span(city_run), kills=4, seed=1, processes=(1, 2, 1, 1))
    summary = ridecast("run", *resumable, "--processes", 2)
    assert file_contents(tmp_path / "out") == file_contents(city_run)
    # It resumed, rather than starting again.
    events = sum(r["counts"].get("events", 0) for r in read_records(city_run, "scores") if "counts" in r)
    assert f"({events:,} events)" not in summary


def test_signals_stop_cleanly_and_a_second_process_is_refused(resumable, city_run, tmp_path, cli):
    first, last = time_span(city_run)
    for stopping, moment in ((signal.SIGTERM, first), (signal.SIGINT, (first + last) / 2)):
        process = start_until(moment, *resumable)
        if stopping == signal.SIGTERM:
            process.send_signal(signal.SIGSTOP)
            status, _, error = cli("run", *resumable)
            assert (status, "is in use by another run" in error) == (2, True)
            process.send_signal(signal.SIGCONT)
        process.send_signal(stopping)
        assert "Run the same command to go on" in finish(process)
    ridecast("run", *resumable)
    assert file_contents(tmp_path / "out") == file_contents(city_run)


def test_a_lost_process_ends_the_run_with_one_clear_error(resumable, city_run):
    process = start_until(time_span(city_run)[0], *resumable, "--processes", 2)
    [peer] = (child for child in psutil.Process(process.pid).children() if _is_peer(child))
    peer.kill()
    _, error = process.communicate(timeout=60)
    assert process.returncode == 2
    assert "process 1 stopped" in error


def _is_peer(child):
    """The others write snapshots, and come and go."""
    with suppress(psutil.Error):
        return "ridecast.running.child" in child.cmdline()


def test_a_run_killed_with_snapshots_in_files_resumes_on_hosts_that_lack_them(
    resumable, city_run, tmp_path, cli
):
    first, last = time_span(city_run)
    process = start_until((first + last) / 2, *resumable)
    wait_until(lambda: any(map(names_files, stored_snapshots(tmp_path / "state"))), process)
    process.kill()
    process.communicate()

    shutil.copytree(
        tmp_path / "state",
        tmp_path / "thinned",
        ignore=lambda folder, names: names * ("snapshots" in folder[-9:]),
    )
    status, _, error = cli("run", *resumable, "--state", tmp_path / "thinned")
    assert (status, "restore the state folder" in error) == (2, True)

    port = free_port(2)
    cluster = [*resumable, "--addresses", f"127.0.0.1:{port},127.0.0.1:{port + 1}", "--batch-size", 500]
    peer = start("run", *cluster, "--process-id", 1, "--state", tmp_path / "elsewhere")
    ridecast("run", *cluster)
    finish(peer)
    assert file_contents(tmp_path / "out") == file_contents(city_run)
    assert not any((tmp_path / "state" / "snapshots").iterdir()) and not (tmp_path / "elsewhere").exists()


def test_metrics_and_health(resumable, city_run):
    first, last = time_span(city_run)
    process = start_until((first + last) / 2, *resumable, "--logs", "json")
    (status, health), (_, metrics) = fetch(process.port, "/health"), fetch(process.port, "/metrics")
    process.terminate()
    assert json.loads(process.communicate()[1].splitlines()[-1])["message"] == "finished"
    assert (status, json.loads(health)["status"]) == (200, "ok")
    values = dict(line.rsplit(" ", 1) for line in metrics.splitlines() if line.startswith("ridecast"))
    assert float(values["ridecast_events_total"]) > 1000
    assert float(values["ridecast_late_total"]) == 0
    assert 'ridecast_pending_predictions{task="arrivals"}' in values
    roles = {name.split('role="')[1].split('"')[0] for name in values if name.startswith("ridecast_score{")}
    assert {"served", "baseline"} <= roles


def test_a_warm_start_goes_on_as_one_run_would(city, city_run, tmp_path, cli):
    for day in ("first", "second"):
        (tmp_path / day).mkdir()
        for table in city.glob("*.jsonl"):
            lines = table.read_text().splitlines(keepends=True)
            split = next(n for n, line in enumerate(lines) if _time_of(line) >= "2025-05-06T04")
            (tmp_path / day / table.name).write_text(
                "".join(lines[:split] if day == "first" else lines[split:])
            )
    options = ["--network", city / "gtfs", "--out", tmp_path / "out", "--state", tmp_path / "state"]
    assert cli("run", tmp_path / "first", *options)[0] == 0
    status, _, warnings = cli("run", tmp_path / "first", tmp_path / "second", *options)
    assert (status, warnings.count("has been read already")) == (0, 3)
    warm, whole = records_by_id(tmp_path / "out"), records_by_id(city_run)
    assert all(warm[topic] == whole[topic] for topic in TOPICS if topic != "scores")
    assert cli("report", tmp_path / "out", "--json")[1] == cli("report", city_run, "--json")[1]


def _time_of(line):
    row = json.loads(line)
    return row.get("event_timestamp") or row["actual_arrival_time"]


def test_a_cluster_of_separately_started_processes(resumable, city_run, tmp_path):
    port = free_port(2)
    cluster = ["--addresses", f"127.0.0.1:{port},127.0.0.1:{port + 1}"]
    processes = [start("run", *resumable, *cluster, "--batch-size", 2000, "--process-id", n) for n in (0, 1)]
    for process in processes:
        finish(process)
    assert file_contents(tmp_path / "out") == file_contents(city_run)


def test_a_flow_starts_the_bytewax_way(city, city_run, tmp_path):
    config = tmp_path / "ridecast.yaml"
    config.write_text(f"network: {city}/gtfs\nrun: {{inputs: [{city}], out: out}}")
    command = [sys.executable, "-m", "bytewax.run", "ridecast.dataflows:demand"]
    (tmp_path / "state").mkdir()
    recovery = ["-r", tmp_path / "state", "-s", "10", "-b", "0"]
    subprocess.run([*command, *recovery], env=os.environ | {"RIDECAST_CONFIG": str(config)}, check=True)
    assert file_contents(tmp_path / "out")["demand.jsonl"] == file_contents(city_run)["demand.jsonl"]
    assert (tmp_path / "state" / "ridecast.json").exists()


def test_a_backup_of_a_running_flow_resumes_to_the_same_records(resumable, city_run, tmp_path, cli):
    first, last = time_span(city_run)
    process = start_until((first + last) / 2, *resumable)
    status, _, warnings = cli("backup", tmp_path / "state", tmp_path / "backup")
    assert (status, warnings, process.poll()) == (0, "", None)
    process.terminate()
    finish(process)
    assert "resuming from" in cli("run", *resumable, "--state", tmp_path / "backup", "--batch-size", 4096)[2]
    assert file_contents(tmp_path / "out") == file_contents(city_run)


def test_a_process_that_waits_for_a_peer_says_so_and_can_be_stopped(resumable, cli):
    port = free_port(3)
    cluster = [*resumable, "--addresses", f"127.0.0.1:{port},127.0.0.1:{port + 1}"]
    process = start("run", *cluster, "--metrics-port", port + 2)
    try:
        wait_until(lambda: "waiting for peers" in (fetch(port + 2, "/health") or ["", ""])[1], process)
        assert fetch(port + 2, "/health")[0] == 503
        process.terminate()
        log = process.communicate(timeout=30)[1]
    finally:
        process.kill()
    assert (process.returncode, f"reached every other: 1 at 127.0.0.1:{port + 1}" in log) == (0, True)
    with socket.create_server(("127.0.0.1", port)):
        status, _, error = cli("run", *cluster)
    assert (status, f"process 0 cannot listen on 127.0.0.1:{port}" in error) == (2, True)
