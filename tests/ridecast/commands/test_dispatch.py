import shutil
from dataclasses import replace

import orjson
import pytest

from replay.city import TINY, write_city
from ridecast.cli import main


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    city = tmp_path_factory.mktemp("city")
    write_city(replace(TINY, days=4), city)
    options = ["--network", str(city / "gtfs"), "--flows", "riders", "--out", str(city / "out")]
    assert main(["run", str(city / "taps.jsonl"), *options]) == 0
    return city


def dispatch(city, options, source="taps.jsonl", out="out"):
    return main(["dispatch", str(city / source), "--out", str(city / out), *options.split()])


def test_our_predictions_cut_the_wait(city, capsys):
    assert dispatch(city, "--fleet 3,60 --since 2025-05-07 --timezone Europe/Berlin --json") == 0
    figures = orjson.loads(capsys.readouterr().out)
    waits_s = {name: found[-1]["mean_wait_s"] for name, found in figures["outcomes"].items()}
    assert waits_s["perfect"] == 0 < waits_s["proactive"] < waits_s["reactive"] / 4 == 30
    assert figures["smallest_fleet"]["reactive"] is None
    assert figures["smallest_fleet"]["perfect"] <= figures["smallest_fleet"]["proactive"]
    assert (city / "out" / "dispatch.png").read_bytes().startswith(b"\x89PNG")


def test_it_prints_a_table_and_names_the_smallest_fleet(city, capsys):
    options = (
        "--busiest 2 --hours 16-3 --timezone Europe/Berlin --capacity 3 --travel-min 5 --wait-measure p95"
    )
    assert dispatch(city, options) == 0
    printed = capsys.readouterr().out
    assert "2 stops: 5-minute drives, 3 seats" in printed
    assert "Smallest fleet with a p95 wait of at most 30 s:\n  reactive   none up to" in printed


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["--stops nowhere"], "nobody taps off a bus at 'nowhere'"),
        (["--since 2030-01-01 --timezone UTC"], "no bus tap-offs"),
        (["--plot plot.txt"], "give a .png"),
        (["", "pickups.jsonl"], "no taps or rides"),
        (["", "taps.jsonl", "gtfs"], "give the --out folder"),
    ],
)
def test_a_mistake_is_explained(city, capsys, arguments, complaint):
    assert dispatch(city, *arguments) == 2
    assert complaint in capsys.readouterr().err


def test_local_hours_use_the_runs_time_zone(city, capsys):
    options = "--hours 17-19 --fleet 5 --json"
    assert dispatch(city, f"{options} --timezone Europe/Berlin") == 0
    told = capsys.readouterr().out
    assert (dispatch(city, options), capsys.readouterr().out) == (0, told)
    shutil.copytree(city / "out", city / "unnoted", ignore=shutil.ignore_patterns(".*"))
    assert dispatch(city, options, out="unnoted") == 2
    assert "need --timezone" in capsys.readouterr().err


def test_the_saving_stands_beside_the_fleet_that_needs_no_predictions(city, capsys):
    dispatch(city, "--fleet 3,60 --wait-s 60 --json")
    smallest = orjson.loads(capsys.readouterr().out)["smallest_fleet"]
    dispatch(city, "--fleet 3,60 --wait-s 60")
    beside = capsys.readouterr().out.partition("than the reactive.\n")[2].splitlines()[0]
    assert f"needs a fleet of {smallest['stand-by']} and proactive {smallest['proactive']}:" in beside
    assert ("predictions cost" in beside) == (smallest["proactive"] > smallest["stand-by"])


def test_another_inputs_predictions_are_refused(city, capsys):
    write_city(replace(TINY, first_date=TINY.first_date.replace(month=9)), city / "autumn")
    assert dispatch(city, "", "autumn/taps.jsonl") == 2
    assert "run the riders flow on this input" in capsys.readouterr().err
