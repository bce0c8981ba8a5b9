from dataclasses import replace

import pandas as pd
import pytest

from connectors.inputs import open_inputs
from connectors.network import load_network
from connectors.reading import Reading, keyed_hasher
from replay.city import TINY, Simulation, write_city
from state.errors import RidecastError

CITY = replace(TINY, events=1, door_counters=0.5, metro_rides_per_weekday=200)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("city")
    write_city(CITY, folder)
    return folder


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*.*")}


def test_the_same_seed_gives_the_same_bytes(folder, tmp_path):
    write_city(replace(CITY, seed=2), tmp_path)
    assert contents(tmp_path) != contents(folder)
    write_city(CITY, tmp_path)
    assert contents(tmp_path) == contents(folder)


@pytest.mark.parametrize(
    ("name", "kind"), [("taps", "taps"), ("stop_visits", "visits"), ("pickups", "pickups")]
)
def test_a_file_is_in_time_order_and_reads_as_the_objects(folder, name, kind):
    hash_card, path = keyed_hasher(b"key"), folder / f"{name}.jsonl"
    (source,) = open_inputs([path], Reading(hash_card))
    read = sorted((event for event, _, _ in source.rows()), key=lambda event: event.sort_key())
    assert read == getattr(Simulation(CITY, hash_card), kind)
    times = pd.read_json(path, lines=True, dtype=False).filter(regex="event_timestamp|actual_arrival")
    assert times.iloc[:, 0].is_monotonic_increasing


def test_the_feed_reads_as_the_network(folder):
    read, made = load_network(folder / "gtfs"), Simulation(CITY).network
    assert (read.stops, read.timezone, read.transfers) == (made.stops, made.timezone, made.transfers)
    assert {p[:4] for p in read.patterns} == {p[:4] for p in made.patterns}
    assert read.timetable.services == made.timetable.services
    assert {
        name: trip._replace(shape_id="") for name, trip in read.timetable.trips.items()
    } == made.timetable.trips


def test_the_truth_is_kept_apart(folder):
    events = pd.read_csv(folder / "truth" / "events.csv")
    assert list(events) == ["name", "start_time", "end_time", "lat", "lon", "size", "attendees"]
    assert events.start_time[0].endswith("+02:00")
    assert len(pd.read_parquet(folder / "truth" / "rides.parquet")) == len(Simulation(CITY).true_rides)


def test_an_earlier_run_leaves_nothing_stale(tmp_path):
    write_city(TINY, tmp_path)
    write_city(replace(TINY, taxi_zones=0), tmp_path)
    assert not (tmp_path / "pickups.jsonl").exists()


def test_real_data_is_not_overwritten(tmp_path):
    (tmp_path / "taps.jsonl").write_text("precious")
    with pytest.raises(RidecastError, match="not written by the simulator"):
        write_city(TINY, tmp_path)
    assert (tmp_path / "taps.jsonl").read_text() == "precious"
