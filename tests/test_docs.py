"""The manual's commands, configurations and Python examples are run as written.

Only the scale is changed, and the addresses: every city is tiny, and brokers and feeds are the test's own.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import zipfile
from contextlib import ExitStack, chdir
from dataclasses import replace
from datetime import date
from pathlib import Path

import pandas as pd
import pytest
from google.transit import gtfs_realtime_pb2

from flows.wiring import EVENTS, Wiring
from replay.city import PRESETS, Simulation, write_city
from ridecast.cli import main
from ridecast.commands import demo
from ridecast.config import Config
from ridecast.config_file import load_config
from ridecast.schemas import output_schemas
from state.context import Context
from state.events import Pickup
from tests.brokers import free_port
from tests.connectors.realtime.servers import serving
from tests.processes import TEST_CITY, fetch, start, wait_until
from tests.support import run_wiring

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FIRST_MANUAL = ROOT / "tests" / "stored" / "manual-1"
CITY = replace(TEST_CITY, days=1, first_date=date(2025, 5, 8), events=1)
# .ci/run runs these, or they are the benchmarks.
RUN_ELSEWHERE = ("make ", "pip ", "python -m benchmarks")


def blocks(page, *languages):
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
    return [text for language, text in found if language in languages]


def commands(page):
    lines = [line for text in blocks(page, "sh") for line in text.replace("\\\n", " ").splitlines()]
    return [
        words
        for line in lines
        if not line.startswith(RUN_ELSEWHERE) and (words := shlex.split(line, comments=True))
    ]


def write_named_files(page, folder):
    """The blocks that a page tells its reader to put in a file."""
    for name, text in re.findall(r"this in `([\w.]+)`.*:\n\n```\w+\n((?s:.*?))^```", page.read_text(), re.M):
        (folder / name).write_text(text)


def pages_with(find):
    pages = [page for page in PAGES if find(page)]
    return pytest.mark.parametrize("page", pages, ids=[page.stem for page in pages])


def snapshot(visit):
    message = gtfs_realtime_pb2.FeedMessage(
        header={"gtfs_realtime_version": "2.0", "timestamp": int(visit.time)}
    )
    trip = {"trip_id": visit.trip_id, "start_date": visit.service_date.replace("-", "")}
    at_stop = {"stop_id": visit.stop_id, "current_status": "STOPPED_AT", "timestamp": int(visit.time)}
    message.entity.add(id="1", vehicle={"trip": trip, "vehicle": {"id": visit.vehicle_id}, **at_stop})
    return message.SerializeToString()


@pytest.fixture(scope="module")
def readers_files(tmp_path_factory):
    """What the pages suppose that the reader has."""
    folder = tmp_path_factory.mktemp("reader")
    with chdir(folder):
        write_city(CITY, Path("city"))
        shutil.make_archive("gtfs", "zip", "city/gtfs")
        assert main(["run", "city", "--network", str(folder / "gtfs.zip"), "--out", "out"]) == 0
        shutil.copytree("out", "last-week")
        taps, pickups, visits = (
            pd.read_json(f"city/{name}.jsonl", lines=True, dtype=False)
            for name in ("taps", "pickups", "stop_visits")
        )
        for name, rows in {"taps": taps[:500], "april": taps[:200], "may": taps[200:400]}.items():
            rows.to_csv(f"{name}.csv", index=False)
        pickups.to_parquet("pickups.parquet")
        visits[:300].to_parquet("stop_visits.parquet")
        with zipfile.ZipFile("snapshots.zip", "w") as archive:
            for number, visit in enumerate(Simulation(CITY).visits[:60]):
                archive.writestr(f"{number:03}.pb", snapshot(visit))
        Path("lines.csv").write_text("route_id,stop_sequence,stop_id\n1,1,a\n1,2,b\n1,3,c\n")
        counts = {
            "period_start": [pd.Timestamp("2025-05-08 08:00")],
            "origin": "a",
            "destination": "c",
            "trips": 900,
        }
        pd.DataFrame(counts).to_parquet("counts.parquet")
        Path("ridecast.yaml").write_text("run: {inputs: [pickups.parquet], out: out}")
    return folder


@pytest.fixture
def readers_folder(readers_files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(readers_files, tmp_path / "reader"))
    monkeypatch.setattr(demo, "DEMO", CITY)
    for name in PRESETS:
        monkeypatch.setitem(PRESETS, name, CITY)


def run_until_it_answers(words, option, path):
    port = free_port()
    process = start(*words, option, port)
    try:
        wait_until(lambda: (fetch(port, path) or [0])[0] == 200, process)
    finally:
        process.kill()
        process.communicate()


def run_cluster(words):
    port = free_port(2)
    words[words.index("--addresses") + 1] = f"127.0.0.1:{port},127.0.0.1:{port + 1}"
    other = start(*words, "--process-id", 1)
    assert (main(words), other.wait(60)) == (0, 0)


def run_polling(words):
    with ExitStack() as stack:
        body = snapshot(Simulation(CITY).visits[0])
        urls = {
            word: stack.enter_context(serving((200, {}, body))).url for word in words if word.endswith("_URL")
        }
        assert main([urls.get(word, word) for word in words] + ["--polls", "1"]) == 0


@pages_with(commands)
def test_commands(page, readers_folder, request, monkeypatch):
    write_named_files(page, Path.cwd())
    for words in commands(page):
        while "=" in words[0]:
            monkeypatch.setenv(*words.pop(0).split("=", 1))
        program, *words = words
        if "--brokers" in words:
            words[words.index("--brokers") + 1] = request.getfixturevalue("broker").brokers
            words += ["--config", str(request.getfixturevalue("broker_config"))]
        assert program in ("ridecast", "python")
        if program == "python":
            subprocess.run([sys.executable, *words], check=True, env=os.environ)
        elif words[0] == "serve" or "--serve" in words:
            run_until_it_answers(words, "--port", "/api/status")
        elif words[0] == "run" and "--brokers" in words and "--until-end" not in words:
            run_until_it_answers(words, "--metrics-port", "/health")
        elif "--addresses" in words:
            run_cluster(words)
        elif words[0] in ("ingest", "live"):
            run_polling(words + ["--port", str(free_port())] * (words[0] == "live"))
        else:
            assert main(words) == 0, words


@pages_with(lambda page: blocks(page, "yaml"))
def test_configurations(page, tmp_path):
    write_named_files(page, tmp_path)
    for text in blocks(page, "yaml"):
        (tmp_path / "example.yaml").write_text(text)
        is_the_reference = "Fixed by a state folder" in text
        assert (load_config(tmp_path / "example.yaml").checked() == Config()) == is_the_reference


@pytest.mark.parametrize(("topic", "schema"), output_schemas().items(), ids=output_schemas())
def test_every_record_field_is_described(topic, schema):
    sections = dict(
        re.findall(r"(?ms)^## (\w+)\n(.*?)(?=^## |\Z)", (ROOT / "docs" / "fields.md").read_text())
    )
    text = sections[topic.removeprefix("baseline_")] + sections["arrivals"] * (topic == "crowding")
    fields = {name for shape in schema.get("anyOf", [schema]) for name in shape["properties"]}
    assert {name for name in fields if f"`{name}`" not in text} <= {"v", "id", "issued_at", "model"}


def test_the_configuration_page_is_up_to_date(cli):
    assert cli("config")[1] in blocks(ROOT / "docs" / "configuration.md", "yaml")


@pages_with(lambda page: page.stem != "architecture" and blocks(page, "python"))
def test_python_examples(page, readers_folder):
    for text in blocks(page, "python"):
        exec(text, {})


def test_the_first_releases_python_examples_still_run(readers_folder):
    for name in ("report", "simulator"):
        exec((FIRST_MANUAL / f"{name}.txt").read_text(), {})


@pytest.mark.parametrize(
    "source",
    [blocks(ROOT / "docs" / "architecture.md", "python")[0], (FIRST_MANUAL / "architecture.txt").read_text()],
    ids=["today's", "the first release's"],
)
def test_the_example_stage_is_scored(source):
    example = {}
    exec(source, example)
    wiring = Wiring(Context())
    wiring.stage(example["Gaps"], EVENTS)
    scores = run_wiring(wiring, [Pickup(1_746_000_000.0 + 70 * n, "zone") for n in range(3)])["scores"]
    assert [record["sums"]["abs_error"] for record in scores if record["model"] == "last"] == [[2, 100_000]]


@pages_with(lambda page: True)
def test_links_lead_somewhere_and_no_command_hides_from_this_test(page):
    for target in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text()):
        path, _, anchor = target.partition("#")
        linked = page.parent / path if path else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings], (
                target
            )
    assert not any(re.search(r"^ridecast ", text, re.MULTILINE) for text in blocks(page, "", "text"))
