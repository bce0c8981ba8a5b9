import csv
import json

import numpy as np
import orjson
import pandas as pd
import pytest
from scipy import stats

from ridecast.notebook import backtest, read_output, read_report
from ridecast.report.probabilities import calibration, detection
from state.context import Context
from state.outbox import Outbox
from state.scoring.ledger import Ledger
from state.scoring.measures import errors
from state.scoring.task import Task
from tests.browser import opened

WAIT = Task("wait", "Waiting time", ("ours", "naive", "poor"), ("naive", "poor"), errors, unit="s")
NASTY = "=1+1 <img src=x onerror=alert(1)> $x^$ \x1b[2J"


def write_run(folder, daily_errors):
    """Each day, 40 cases on each of two routes, on which naive is 10 s out and poor 30 s."""
    ledger, out = Ledger(WAIT, Context(), expire_s=60), Outbox()
    for day, error in enumerate(daily_errors):
        out.now = 1_746_000_000.0 + day * 86_400
        for route in ("A", NASTY):
            ledger.issue(route, None, out.now, route, count=40)
            ledger.score_many(route, np.tile([100.0, 100 + error, 110, 130], (40, 1)))
        ledger.flush(out)
    folder.mkdir()
    (folder / "scores.jsonl").write_bytes(b"".join(orjson.dumps(r) + b"\n" for r in out.records("scores")))
    return folder


@pytest.mark.parametrize(
    ("daily_errors", "opening"),
    [
        ([7, 8, 9, 8], "Better than the best baseline (naive) by 20.0% (95% interval +7.0% to +33.0%)"),
        ([12, 12.5, 11.5], "Worse than the best baseline (naive) by 20.0%"),
        ([5, 14, 8], "No clear difference"),
        ([5, 5], "Ahead of the best baseline (naive) by 50.0% so far"),
    ],
)
def test_the_verdict_is_against_the_best_baseline_and_allows_for_chance(cli, tmp_path, daily_errors, opening):
    assert opening in cli("report", write_run(tmp_path / "run", daily_errors))[1]


def test_the_interval_is_students_over_days(cli, tmp_path):
    daily_errors = [7, 8, 9.5, 6, 8]
    verdict = json.loads(cli("report", write_run(tmp_path / "run", daily_errors), "--json")[1])["tasks"][
        "wait"
    ]["verdict"]
    expected = stats.ttest_1samp([1 - error / 10 for error in daily_errors], 0).confidence_interval()
    assert verdict["interval_95"] == pytest.approx(list(expected))
    assert (verdict["cases"], verdict["days"]) == (400, 5)


def test_repeated_records_count_once_and_days_can_be_chosen(cli, tmp_path):
    scores = write_run(tmp_path / "run", [2, 4, 9]) / "scores.jsonl"
    scores.write_bytes(scores.read_bytes() * 2 + b"not a record\n" + b'{"half of a li')
    _, printed, warning = cli(
        "report", scores.parent, "--json", "--since", "2025-05-01", "--until", "2025-05-01"
    )
    served = json.loads(printed)["tasks"]["wait"]["models"]["ours"]
    assert (served["cases"], served["abs_error"], warning.count("skipped")) == (80, 4, 1)


@pytest.mark.parametrize(
    ("gate", "status"),
    [
        (["--fail-under", "0"], 0),
        (["--fail-under", "wait=25%"], 1),
        (["--fail-under", "wait.coverage=0.99"], 0),
        (["--fail-over", "wait.abs_error=7.9"], 1),
        (["--fail-under", "weight=0"], 2),
        (["--fail-under", "wait.mae=100"], 2),
        (["--fail-under", "arrivals.brier=0"], 2),
        (["--fail-under", "wait=5"], 2),
        (["--fail-under", "-5%"], 0),
        (["--fail-under", "arrivals=0"], 1),
        (["--fail-over", "arrivals.abs_error=100"], 1),
        (["--fail-under", "0", "--since", "2030-01-01"], 1),
        (["--fail-under", "wait=high"], 2),
    ],
)
def test_gates(cli, tmp_path, gate, status):
    assert cli("report", write_run(tmp_path / "run", [8, 8, 8]), *gate)[0] == status


def test_two_runs_side_by_side(cli, tmp_path):
    runs = write_run(tmp_path / "new", [6, 6]), write_run(tmp_path / "old", [8, 8, 8])
    compared = json.loads(cli("report", runs[0], "--compare", runs[1], "--json")[1])["comparison"]["tasks"][
        "wait"
    ]
    assert (compared["improvement"], compared["this"]["cases"], compared["other"]["cases"]) == (
        0.25,
        160,
        240,
    )
    assert "+25.0%" in cli("report", runs[0], "--compare", runs[1])[1]


def test_a_routes_name_stays_text_in_the_terminal_and_in_tables(cli, tmp_path):
    run = write_run(tmp_path / "run", [8])
    _, printed, _ = cli(
        "report", run, "--by", "route", "--csv", tmp_path / "csv", "--parquet", tmp_path / "parquet"
    )
    assert "\\x1b[2J" in printed and "\x1b" not in printed
    with (tmp_path / "csv" / "by_route.csv").open(encoding="utf-8-sig") as table:
        assert {row["route"] for row in csv.DictReader(table)} == {"A", f"'{NASTY}"}
    assert set(pd.read_parquet(tmp_path / "parquet" / "by_route.parquet").route) == {"A", NASTY}


def test_the_html_report_stands_alone_and_opens_with_its_verdict(cli, tmp_path):
    runs = write_run(tmp_path / "new", [7, 8, 9, 8]), write_run(tmp_path / "old", [9, 9])
    cli("report", runs[0], "--compare", runs[1], "--html", tmp_path / "report.html")
    url = (tmp_path / "report.html").as_uri()
    with opened(url, width=390) as page:
        assert page.locator(".verdict").first.inner_text().startswith("Better")
        assert page.locator("figcaption").all_inner_texts() == [
            "Learning curve, by day",
            "By route, worst first",
        ]
        assert page.get_by_role("cell", name="<img src=x onerror=alert(1)>").count() == 1
        assert page.locator("img, script").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        assert page.requested == [url]


def test_precision_recall_and_calibration_from_bins():
    bins = {90: [2, 2], 60: [2, 1], 10: [6, 1]}
    assert detection(bins) == {
        "precision": 0.75,
        "recall": 0.75,
        "average_precision": pytest.approx(3.15 / 4),
    }
    assert calibration(bins)[1] == {"predicted": 0.605, "observed": 0.5, "cases": 2}


def test_a_backtest_from_python_gives_the_commands_results(city, city_run, tmp_path):
    tables = backtest(city / "pickups.jsonl", tmp_path, network=city / "gtfs", flows=["demand"])
    expected = read_report(city_run)["verdicts"].set_index("task")
    assert tables["verdicts"].set_index("task").served_value["demand"] == expected.served_value["demand"]
    assert len(read_output(tmp_path, "demand")) == expected.issued["demand"]
