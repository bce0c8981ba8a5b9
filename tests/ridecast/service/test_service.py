"""A small line whose figures can be worked out by hand."""

import json

import pandas as pd
import pytest

from ridecast.cli import main
from ridecast.notebook import RidecastError, read_predictions, read_service

EIGHT = pd.Timestamp("2025-05-05 08:00", tz="Europe/Berlin")
# Trips are due every 10 minutes, and take 5 to each next stop. Each one's minutes late at A, B and C.
DELAYS = {0: (0, 0, 0), 1: (0, 6, 9), 2: (0, -2, 0), 4: (0, 0, 0), 5: (0, 0, 0)}


def at(minutes):
    return EIGHT + pd.Timedelta(minutes=minutes)


GTFS = {
    "agency": "agency_name,agency_url,agency_timezone\nA,http://example.org,Europe/Berlin",
    "stops": "stop_id,stop_name,stop_lat,stop_lon\nA,=Alpha,52,13\nB,<b>Beta</b>,52.01,13\nC,Gamma,52.02,13",
    "routes": "route_id,route_short_name,route_type\n7,7,3",
    "calendar_dates": "service_id,date,exception_type\nday,20250505,1",
    "trips": "route_id,service_id,trip_id,direction_id\n" + "\n".join(f"7,day,t{n},0" for n in range(9)),
    "stop_times": "trip_id,stop_sequence,stop_id,arrival_time,departure_time\n"
    + "\n".join(
        f"t{n},{10 * s + 10},{stop}" + f",{at(10 * n + 5 * s):%T}" * 2
        for n in range(9)
        for s, stop in enumerate("ABC")
    ),
}


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("service")
    (folder / "gtfs").mkdir()
    for name, text in GTFS.items():
        (folder / "gtfs" / f"{name}.txt").write_text(text)
    visits = [
        {"service_date": "2025-05-05", "trip_id_performed": f"t{n}", "trip_stop_sequence": 10 * s + 10}
        | {"stop_id": "ABC"[s], "route_id": "7", "direction_id": 0, "departure_load": (10 * n + 5, 20, 0)[s]}
        | {"actual_arrival_time": at(10 * n + 5 * s + late).isoformat()}
        for n, delays in DELAYS.items()
        for s, late in enumerate(delays)
    ]
    rides = [
        {"transaction_id": f"r{n}", "token_id": f"card{n}", "route_id": "7", "vehicle_id": "v"}
        | {"board_stop_id": board, "board_time": at(n / 10).isoformat()}
        | {"alight_stop_id": alight, "alight_time": at(10 + n / 10).isoformat()}
        for n, (board, alight) in enumerate(["AC"] * 12 + ["AB"] * 6 + ["BC"] * 5)
    ]
    pd.DataFrame(visits).to_csv(folder / "visits.csv", index=False)
    pd.DataFrame(rides).to_csv(folder / "rides.csv", index=False)
    (folder / "c.yaml").write_text("trajectories: {enabled: false}\nnetwork: gtfs\nrun: {out: out}")
    assert main(["run", f"{folder}/visits.csv", f"{folder}/rides.csv", "--config", f"{folder}/c.yaml"]) == 0
    return folder / "out"


def test_punctuality_and_trips_not_seen(out):
    tables = read_service(out)
    route = tables["routes"].iloc[0]
    assert (route.trips, route.trips_not_seen, route.timed_visits) == (5, 1, 15)
    assert [route.early, route.on_time, route.late] == pytest.approx([1 / 15, 12 / 15, 2 / 15])
    # The trips that were due after the input ended are not missing.
    assert tables["trips_not_seen"][["trip_id", "due_at"]].values.tolist() == [["t3", at(30)]]


def test_excess_wait_counts_the_trip_that_never_came(out):
    headways = [*(10, 10, 20, 10), *(16, 2, 22, 10), *(19, 1, 20, 10)]
    wait_s = 60 * sum(h * h for h in headways) / (2 * sum(headways))
    route = read_service(out)["routes"].iloc[0]
    assert [route.mean_wait_s, route.excess_wait_s] == pytest.approx([wait_s, wait_s - 300])
    assert [route.bunched, route.gaps] == pytest.approx([2 / 12, 1 / 12])


def test_segments_hot_spots_and_loads(out):
    tables = read_service(out)
    segments = tables["segments"][["from_stop_id", "stop_id", "median_s", "scheduled_s", "slowest_tenth_s"]]
    assert segments.round().values.tolist() == [["A", "B", 300, 300, 516], ["B", "C", 300, 300, 456]]
    assert tables["bunching_hot_spots"][["stop_id", "onsets", "worst_hour"]].values.tolist() == [["B", 1, 8]]
    loads = tables["loads"][["stop_id", "mean_load", "highest_load"]]
    assert loads.values.tolist() == [["A", 29, 55], ["B", 20, 20], ["C", 0, 0]]


@pytest.mark.parametrize(("fewest", "riders"), [(5, [12, 6, 5]), (10, [12, 11]), (12, [12])])
def test_small_counts_are_suppressed(out, cli, fewest, riders):
    report = json.loads(cli("report", out, "--service", "--json", "--fewest-rides", fewest)[1])
    assert [pair["riders"] for pair in report["origin_destination"]] == riders


def test_every_form_keeps_names_as_text(out, cli, tmp_path):
    status, text, _ = cli("report", out, "--service", "--csv", tmp_path, "--late", 400)
    assert (status, "86.7% of timed visits were on time" in text, "<b>Beta</b>" in text) == (0, True, True)
    assert "'=Alpha" in (tmp_path / "loads.csv").read_text()
    assert cli("report", out, "--service", "--html", tmp_path / "s.html")[0] == 0
    page = (tmp_path / "s.html").read_text()
    assert ("&lt;b&gt;Beta" in page, "<b>Beta" in page, "<svg" in page) == (True, False, True)


def test_exported_tides_reads_back_as_the_same_visits(out, cli, tmp_path):
    assert cli("report", out, "--service", "--tides", tmp_path / "tides")[0] == 0
    assert pd.read_csv(tmp_path / "tides" / "stop_visits.csv").trip_stop_sequence.tolist() == [1, 2, 3] * 5
    assert (
        cli("run", tmp_path / "tides", "--network", out.parent / "gtfs", "--out", tmp_path / "again")[0] == 0
    )
    for name in ("routes", "segments", "loads"):
        pd.testing.assert_frame_equal(read_service(tmp_path / "again")[name], read_service(out)[name])


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (["--service", "--route", "8"], "no stop visit or ride matches"),
        (["--service", "--since", "2025-05-06"], "no stop visit or ride matches"),
        (["--service", "--by", "hour"], "--by does not go with --service"),
        (["--route", "7"], "--route needs --service"),
    ],
)
def test_mistakes(out, cli, options, said):
    status, _, error = cli("report", out, *options)
    assert (status, said in error) == (2, True)


def test_rides_alone_give_journeys(out, cli, tmp_path):
    assert cli("run", out.parent / "rides.csv", "--flows", "riders", "--out", tmp_path / "out")[0] == 0
    status, text, _ = cli("report", tmp_path / "out", "--service", "--tides", tmp_path / "t")
    assert (status, "no stop visits" in text, "Busiest journeys" in text) == (0, True, True)
    assert cli("report", tmp_path / "out", "--service", "--html", tmp_path / "s.html")[0] == 0


def test_a_notebook_sets_each_prediction_beside_its_outcome(out):
    table = read_predictions(
        out, "arrivals", since="2025-05-05T08:10", until="2025-05-05T08:10:01", routes="7"
    )
    table = table.query("trip_id_performed == 't1' and trip_stop_sequence == 10").drop_duplicates("stop_id")
    assert table.arrived_at.tolist() == [at(21), at(29)]
    assert table.error_s.tolist() == (table.predicted_arrival - table.arrived_at).dt.total_seconds().tolist()
    assert set(read_predictions(out, "crowding").query("stop_id == 'B'").load.dropna()) == {20}
    rides = read_predictions(out, "alightings").set_index("transaction_id").alight_stop_id
    assert (set(rides[["r0"]]), set(rides[["r12"]])) == ({"C"}, {"B"})
    assert read_predictions(out, "arrivals", routes=["8"]).empty
    with pytest.raises(RidecastError, match="not a time"):
        read_predictions(out, "arrivals", since="yesterday at eight")


def test_a_notebook_sets_demand_beside_its_counts(cli, tmp_path):
    rows = [f"{1_746_403_200 + 1800 * n + 60},z,{10 + n}" for n in range(8)]
    (tmp_path / "p.csv").write_text("\n".join(["event_timestamp,zone_id,pickups", *rows]))
    assert cli("run", tmp_path / "p.csv", "--out", tmp_path / "out")[0] == 0
    table = read_predictions(tmp_path / "out", "demand").query("lead_s == 0")
    assert table["count"].dropna().tolist() == [11, 12, 13, 14, 15, 16]


def test_tail_shows_the_time_at_the_stop_asked_for(out, cli):
    options = ["--stop", "C", "--since", "2025-05-05T08:40"]
    records = [json.loads(line) for line in cli("tail", "arrivals", out, "--json", *options)[1].splitlines()]
    heading, first, *_ = cli("tail", "arrivals", out, *options)[1].splitlines()
    assert min(record["issued_at"] for record in records) == at(40).timestamp()
    due = pd.Timestamp(records[0]["arrival_times"][-1], unit="s", tz="Europe/Berlin")
    assert (heading.endswith("due at the stop (80% interval)"), f"  C {due:%T} (" in first) == (True, True)
    assert "  B " not in first.split(f"C {due:%T}")[1]
    assert cli("tail", "alightings", out, "--vehicle", "v", "--json")[1].count("\n") >= 23
    assert "matches --vehicle w" in cli("tail", "alightings", out, "--vehicle", "w")[2]
