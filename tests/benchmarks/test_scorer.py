import orjson
import pandas as pd
import pytest

from benchmarks.scorer import score_waiting

NOON = 1_746_446_400


def test_waiting_takes_the_record_that_stands_at_each_minute(tmp_path):
    left, came = (pd.Timestamp(NOON + seconds, unit="s", tz="UTC") for seconds in (300, 870))
    truth = {"trip_id": ["t"], "stop_id": ["B"], "arrived_at": [came], "left_terminal_at": [left]}
    pd.DataFrame(truth).to_parquet(tmp_path / "truth.parquet")

    def record(issued_s, due_s, expires_s):
        fields = {"service_date": "2025-05-05", "trip_id_performed": "t", "start_time": "", "stop_ids": ["B"]}
        fields |= {"issued_at": NOON + issued_s, "expires_at": NOON + expires_s}
        times = {"arrival_lows": due_s - 60, "arrival_times": due_s, "arrival_highs": due_s + 60}
        return orjson.dumps(fields | {name: [NOON + seconds] for name, seconds in times.items()}) + b"\n"

    # Minutes 2 to 4 are 30 s off, minutes 5 to 11 are 300 s off, and the other five have nothing.
    (tmp_path / "arrivals.jsonl").write_bytes(record(70, 900, 2_000) + record(300, 570, 700))
    figures = score_waiting(tmp_path / "truth.parquet", tmp_path, "2025-05-05", "UTC")
    expected = {"coverage": 10 / 15, "upcoming_coverage": 3 / 5, "upcoming_mae_s": 30, "running_mae_s": 300}
    expected |= {"interval_80_holds": 0.3, "a_minute_overdue": 1 / 15}
    assert {name: figures[name] for name in expected} == pytest.approx(expected)
