import orjson
import pytest

from ridecast.cli import main


def rows(path):
    return [orjson.loads(line) for line in path.read_bytes().splitlines()]


def test_it_writes_the_city_that_the_options_describe(tmp_path, capsys):
    options = "--city tiny --days 1 --seed 0 --events 1 --door-counters 0 --no-trip-ids"
    assert main(["simulate", "--out", str(tmp_path), *options.split()]) == 0
    taps, visits = rows(tmp_path / "taps.jsonl"), rows(tmp_path / "stop_visits.jsonl")
    assert f"{len(taps):,}  {tmp_path / 'taps.jsonl'}" in capsys.readouterr().out
    assert {visit["service_date"] for visit in visits} == {"2025-05-05"}
    assert not any("departure_load" in row for row in visits)
    assert not any("trip_id_performed" in row for row in taps)
    assert len((tmp_path / "truth" / "events.csv").read_text().splitlines()) == 2


def test_it_draws_metro_riders_from_counts(tmp_path):
    main(["simulate", "--out", str(tmp_path), "--city", "demo", "--days", "1"])
    counts = tmp_path / "counts.csv"
    counts.write_text("period_start,origin,destination,trips\n2025-01-06 08:00,MS01,MS05,30\n")
    options = ["--metro-counts", str(counts), "--network", str(tmp_path / "gtfs")]
    assert main(["simulate", "--out", str(tmp_path / "metro"), *options]) == 0
    gates = [(tap["fare_action"], tap["stop_id"]) for tap in rows(tmp_path / "metro" / "taps.jsonl")]
    assert sorted(gates) == [("Enter", "MS01")] * 30 + [("Exit", "MS05")] * 30


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ("--days 100000", "from 1 to 366"),
        ("--city singapore --scale 50", "must be from"),
        ("--scale nan", "scale"),
        ("--sample 0.5", "go with --metro-counts"),
        ("--metro-counts counts.csv", "needs --network"),
        ("--metro-counts counts.csv --events 2", "do not apply"),
    ],
)
def test_a_bad_request_is_refused_before_anything_is_written(tmp_path, capsys, options, complaint):
    assert main(["simulate", "--out", str(tmp_path / "city"), *options.split()]) == 2
    assert complaint in capsys.readouterr().err
    assert not (tmp_path / "city").exists()


def test_a_file_in_the_folders_place_is_named(tmp_path, capsys):
    (tmp_path / "file").touch()
    assert main(["simulate", "--out", str(tmp_path / "file")]) == 2
    assert "Cannot write" in capsys.readouterr().err
