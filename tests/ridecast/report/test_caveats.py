"""What the report says about the basis of its figures."""

import json
import subprocess
import sys
from datetime import date, datetime
from math import nan

import numpy as np
import orjson
import pandas as pd
import pytest

from ridecast.notebook import RidecastError, backtest, read_output, read_report
from ridecast.report import charts
from ridecast.report.catalogue import SCORED_ON_VISITS, TASK_METRICS
from ridecast.report.label import write_label
from ridecast.report.summary import summarise
from ridecast.report.totals import add_up
from ridecast.report.wording import verdict_sentence
from state.context import Context
from state.outbox import Outbox
from state.scoring.ledger import Ledger
from state.scoring.measures import errors, probabilities
from state.scoring.quality import publish_counts
from state.scoring.task import Task

MIDNIGHT = 1_746_057_600.0  # 2025-05-01
LEADS = ("0-3 min", "3-6 min", "10-15 min")
TASK = Task("lateness", "Lateness", ("ours", "naive"), ("naive",), errors, horizons=LEADS)


def write_run(folder, batches, name="lateness", horizons=LEADS, counts=None):
    """A batch is (day, hour, cases, our error, naive's error). It is repeated at each horizon."""
    ledger, out = Ledger(TASK, Context(), expire_s=60), Outbox()
    for day, hour, cases, ours, naive in batches:
        out.now = MIDNIGHT + day * 86_400 + hour * 3600
        ledger.issue("A", None, out.now, "A", count=cases)
        ledger.score_many("A", np.tile([0.0, ours, naive], (cases, 1)))
        ledger.flush(out)
    out.counts = dict(counts or {})
    publish_counts(out, Context(), out.now)
    records = []
    for record in out.records("scores"):
        if record["task"] != TASK.name:
            records.append(record)
            continue
        for label in horizons:
            about = {"task": name, "horizon": label, "horizons": horizons}
            records.append(record | about | {"id": f"{record['id']}{name}{label}"})
    folder.mkdir(exist_ok=True)
    with (folder / "scores.jsonl").open("ab") as scores:
        scores.writelines(orjson.dumps(record) + b"\n" for record in records)
    return folder


def days(*sizes, ours=8, naive=10):
    return [(day, 8, cases, ours, naive) for day, cases in enumerate(sizes)]


@pytest.fixture
def drawn(monkeypatch):
    """(kind of chart, its first label) -> the served model's value at each label."""
    found = {}
    for kind in ("line", "bar"):

        def draw(labels, series, unit, kind=kind):
            found[kind, labels[0]] = dict(zip(labels, series[0].values, strict=True))
            return ""

        monkeypatch.setattr(charts, f"{kind}_chart", draw)
    return found


@pytest.mark.parametrize(
    ("sizes", "full", "outcome"),
    [
        ((100, 100, 1), 2, "too_few_days"),
        ((1, 100, 2), 1, "too_few_days"),
        ((1, 100, 20, 100, 1), 3, "better"),
    ],
)
def test_a_thin_day_is_no_day_but_its_cases_count(cli, tmp_path, sizes, full, outcome):
    verdict = json.loads(cli("report", write_run(tmp_path, days(*sizes)), "--json")[1])["tasks"]["lateness"][
        "verdict"
    ]
    assert (verdict["days"], verdict["outcome"], verdict["cases"]) == (full, outcome, 3 * sum(sizes))


def test_the_interval_is_centred_on_every_case(cli, tmp_path):
    run = write_run(tmp_path, [*days(100, 100, 100), (3, 0, 1, 90, 10)])
    verdict = json.loads(cli("report", run, "--json")[1])["tasks"]["lateness"]["verdict"]
    assert np.mean(verdict["interval_95"]) == pytest.approx(verdict["improvement"])


def test_charts_drop_thin_days_keep_gaps_and_draw_kinds_as_bars(cli, tmp_path, drawn):
    batches = [(0, 6, 100, 8, 10), (1, 6, 1, 8, 10), (3, 9, 100, 7, 10), (4, 6, 1, 8, 10)]
    run = write_run(tmp_path, batches, "alightings", ("irregular", "regular"))
    cli("report", run, "--html", tmp_path / "page.html")
    assert drawn["line", "05-01"] == {"05-01": 8, "05-02": None, "05-03": None, "05-04": 7}
    assert drawn["line", "06:00"] == {"06:00": 8, "07:00": None, "08:00": None, "09:00": 7}
    assert ("bar", "irregular") in drawn
    assert "By kind of rider" in (tmp_path / "page.html").read_text()


def test_verdicts_on_rebuilt_visits_say_so(cli, tmp_path):
    write_run(tmp_path, days(9), "demand")
    assert "rebuilt" not in cli("report", write_run(tmp_path, days(9), "headways"))[1]
    write_run(tmp_path, [(1, 8, 9, 8, 10)], "arrivals", counts={"visit_from_taps": 5})
    _, opening, summary, arrivals, _, demand, *_ = cli("report", tmp_path)[1].split("\n\n")
    assert [line.split()[0] for line in summary.splitlines() if " * " in line] == ["arrivals", "headways"]
    assert "rebuilt from taps" in opening
    assert "rebuilt from taps" in arrivals and "rebuilt" not in demand
    cli("report", tmp_path, "--html", tmp_path / "page.html")
    assert "rebuilt from taps" in (tmp_path / "page.html").read_text().partition("<h2")[0]


def test_a_perfect_baseline_is_not_blamed_on_too_few_days(cli, tmp_path):
    printed = cli("report", write_run(tmp_path, days(9, 9, 9, 9, ours=0, naive=0)))[1]
    assert "its figure is zero" in printed and "needs 3 days" not in printed and "too early" not in printed


def test_a_verdict_on_fewer_cases_than_the_table_says_so(cli, tmp_path):
    printed = cli("report", write_run(tmp_path, [(0, 8, 10, 20, nan), (1, 8, 10, 8, 10)]))[1]
    assert "On all its 60 cases, as in the table, the served model has 14.0." in " ".join(printed.split())


def test_events_read_are_not_listed_as_a_fault(cli, tmp_path):
    printed = cli("report", write_run(tmp_path, days(9), counts={"events": 500, "late": 2}))[1]
    assert printed.endswith("Input\n  events read  500\n\nData quality\n  late  2\n")


@pytest.mark.parametrize("bounds", ["--since 2030-01-01", "--since 2025-05-02 --until 2025-05-01"])
def test_an_empty_range_gives_the_runs_span(cli, tmp_path, bounds):
    run, span = write_run(tmp_path, days(9, 9)), "span 2025-05-01 to 2025-05-02"
    assert span in cli("report", run, *bounds.split())[1]
    assert span in cli("report", run, *bounds.split(), "--json")[2]


def test_tasks_can_be_chosen(cli, tmp_path):
    write_run(write_run(tmp_path, days(9)), days(9, ours=12), "demand")
    status, printed, _ = cli("report", tmp_path, "--task", "lateness", "--fail-under", 0)
    assert (status, "lateness" in printed, "demand" in printed) == (0, True, False)
    assert "did you mean demand?" in cli("report", tmp_path, "--task", "demnd")[2]


def test_html_prints_a_summary_and_the_files_name(cli, tmp_path):
    run, page = write_run(tmp_path, days(9)), tmp_path / "page.html"
    printed = cli("report", run, "--html", page)[1]
    assert "best baseline" in printed and "Coverage" not in printed and printed.endswith(f"to {page}\n")
    assert json.loads(cli("report", run, "--html", page, "--json")[1])


def test_a_comparison_across_different_cases_is_marked(cli, tmp_path):
    one, other = write_run(tmp_path / "a", days(9)), write_run(tmp_path / "b", days(9, 9))
    assert "different cases" in cli("report", one, "--compare", other)[1]
    printed = cli("report", one, "--compare", other, "--until", "2025-05-01")[1]
    assert "different cases" not in printed and "other's cases" in printed and "other's coverage" in printed


def test_a_label_lasts_until_another_run_takes_the_folder(cli, tmp_path):
    write_label(write_run(tmp_path, days(9)), "Simulated data")
    assert cli("report", tmp_path)[1].startswith("Simulated data.")
    assert "Simulated" not in cli("report", write_run(tmp_path, days(9), "demand"))[1]


@pytest.mark.parametrize(
    ("gate", "said"),
    [
        ("lateness=25%", "lateness.improvement is 20%, under 25%"),
        ("lateness=5", "would mean 500%; write 5% or 0.05"),
        ("arrivals.mae=100", "did you mean abs_error?"),
        ("arrival=5%", "did you mean arrivals?"),
    ],
)
def test_a_gate_explains_itself(cli, tmp_path, gate, said):
    assert said in cli("report", write_run(tmp_path, days(9)), "--fail-under", gate)[2]


def test_the_catalogue_has_every_task_and_metric(cli, city_run):
    listing = "from state.scoring.task import all_tasks; print(*all_tasks())"
    # Other tests declare tasks of their own in this process.
    declared = subprocess.check_output([sys.executable, "-c", listing], text=True).split()
    assert set(declared) == set(TASK_METRICS) >= SCORED_ON_VISITS
    for name, task in json.loads(cli("report", city_run, "--json")[1])["tasks"].items():
        metrics = task["models"].get(task["served"], {}).keys() - {"role", "cases", "served_on_same_cases"}
        assert metrics <= set(TASK_METRICS[name]), name


def test_a_notebook_takes_dates_and_keeps_horizons_in_order(tmp_path):
    run = write_run(tmp_path, days(9, 9))
    for since in ("2025-05-02", date(2025, 5, 2), datetime(2025, 5, 2), pd.Timestamp("2025-05-02")):
        assert set(read_report(run, since=since)["by_day"].day) == {"2025-05-02"}
    write_run(run, days(9), "demand", ("soon", "3-6 min"))
    by_horizon = read_report(run)["by_horizon"].query("task == 'lateness'")
    assert tuple(by_horizon.pivot(index="horizon", columns="model", values="abs_error").index) == LEADS
    with pytest.warns(UserWarning, match="span 2025-05-01 to 2025-05-02"):
        read_report(run, since="2030-01-01")


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda out: read_report(out, since="06.05.2025"), "is not a day"),
        (lambda out: read_report(out, until="2025-5-6"), "is not a day"),
        (lambda out: read_report(out, until=5), "is not a day"),
        (lambda out: read_output(out, None), "topic must be text"),
        (lambda out: backtest("a.csv", out, config={"timezone": "UTC"}), "path of a YAML file, not dict"),
        (lambda out: backtest(pd.DataFrame({"event_timestamp": [1]}), out), "not DataFrame; save it first"),
        (lambda out: backtest("a.csv", None), "out must be the path"),
        (lambda out: backtest("a.csv", out, flows=3), "each flow must be text"),
    ],
)
def test_a_notebook_mistake_is_explained(tmp_path, call, said):
    with pytest.raises(RidecastError, match=said):
        call(write_run(tmp_path, days(9)))


def test_bunching_is_not_called_better_while_its_warnings_are_behind():
    task = Task("rare", "Rare", ("ours", "naive"), ("naive",), probabilities, headline="brier")
    ledger, out = Ledger(task, Context(), expire_s=60), Outbox()
    # Ours never warns. The baseline catches every case, at the price of false alarms.
    rows = np.array([[1, 0.05, 1]] * 5 + [[0, 0.05, 1]] * 10 + [[0, 0.05, 0]] * 85, float)
    for day in range(4):
        out.now = MIDNIGHT + day * 86_400
        ledger.issue("A", None, out.now, count=len(rows))
        ledger.score_many("A", rows)
        ledger.flush(out)
    records = json.loads(json.dumps(out.records("scores")))
    scored = summarise(add_up(records))["tasks"]["rare"]
    assert scored["verdict"]["improvement"] > 0.5
    assert (scored["verdict"]["outcome"], scored["verdict"]["behind_on"]) == (
        "mixed",
        ["recall", "average_precision"],
    )
    assert verdict_sentence(scored).startswith("Mixed")
