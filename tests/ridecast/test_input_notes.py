"""What `check`, `run` and `config` say of input that is usable, but not as the user meant."""

import json

import pytest

from tests.connectors.samples import CARD, read, read_all, write

HEADER = "event_timestamp,fare_action,stop_id,token_id,route_id,vehicle_id"
ROWS = [
    f"2024-03-04T07:{stop}{trip}:00Z,{'Exit' if stop == 2 else 'Enter'},S{stop},{CARD}{trip},7,V{trip}"
    for stop in range(3)
    for trip in range(3)
]
TLC = ["lpep_pickup_datetime,PULocationID", *(f"2024-03-04 {hour}:10:00,4" for hour in range(10, 24))]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=["check", "run"])
def said(request, cli, tmp_path):
    def said(lines, *options):
        status, printed, logged = cli(request.param, write(tmp_path, lines), "--timezone", "UTC", *options)
        assert status == 0 and CARD not in printed + logged
        return printed + logged

    return said


def test_sound_input_draws_no_warning(said, tmp_path):
    stops = write(tmp_path, ["stop_id", "S0", "S1", "S2"], "stops.txt")
    text = said([HEADER, *ROWS], "--network", stops)
    assert "ridecast:" not in text and "network" not in text and "columns:" not in text


def test_a_mapping_that_matches_nothing_is_named(said, tmp_path):
    config = write(tmp_path, "input: {columns: {token_id: Karten}, files: [{match: gate.csv}]}", "c.yaml")
    text = said([HEADER.replace("token_id", "Karte"), *ROWS], "--config", config)
    assert "token_id names 'Karten', which no input has; did you mean Karte?" in text
    assert "'gate.csv' matches no input file" in text


def test_columns_that_are_not_read_are_named(said):
    text = said(["event_timestamp,fare_action,stop_id,card_id,route,bus_id", *ROWS])
    for note in ("no card ids", "no vehicle_id or trip", "token_id: card_id", "vehicle_id: bus_id"):
        assert note in text


def test_a_network_of_another_city_is_noticed(said, tmp_path):
    stops = write(tmp_path, ["stop_id", "X", "Y"], "stops.txt")
    assert "0 of 3 stops are in the network" in said([HEADER, *ROWS], "--network", stops)


def test_metro_taps_without_a_network_are_noticed(said):
    assert "no segment loads" in said([f"{HEADER},mode", *(f"{row},metro" for row in ROWS)])


def test_a_run_names_a_flow_that_wrote_nothing_and_its_use_of_utc(cli, tmp_path):
    later = [row.replace("T07", "T08") for row in ROWS]
    status, _, logged = cli("run", write(tmp_path, [HEADER, *ROWS, *later]), "--flows", "riders,metro")
    assert status == 0 and "the metro flow wrote nothing" in logged and "riders flow" not in logged
    assert logged.count("counted in UTC") == 1


def test_tlc_records_are_counted_in_new_york_time_by_every_process(cli, tmp_path):
    path = write(tmp_path, TLC)
    assert "UTC" not in cli("run", path, "--flows", "demand", "--processes", 2)[2] + cli("check", path)[1]
    cli("run", path, "--flows", "demand", "--out", "told", "--timezone", "America/New_York")
    for name in ("scores.jsonl", "demand.jsonl", ".city.json"):
        assert (tmp_path / "out" / name).read_bytes() == (tmp_path / "told" / name).read_bytes()


def test_a_state_learned_in_utc_goes_on_in_utc(cli, tmp_path):
    options = ("run", write(tmp_path, TLC), "--flows", "demand", "--state", "state")
    assert cli(*options, "--timezone", "UTC")[0] == cli(*options)[0] == 0


@pytest.mark.parametrize(
    ("lines", "kind", "columns"),
    [
        (["timestamp,tap_type,stop,card_id,route,bus", *ROWS], "taps", 6),
        (["Date,Time,Action,Stop No.,Card #", f"2024-03-04,07:00,Enter,A,{CARD}"], "taps", 4),
        (
            ["service_date,trip_id,stop_sequence,stop_id,arrival_time,route_id", "2024-03-04,1,1,A,07:00,7"],
            "stop_visits",
            6,
        ),
    ],
)
def test_the_stub_that_check_prints_makes_the_file_readable(cli, tmp_path, lines, kind, columns):
    path = write(tmp_path, lines)
    status, printed, _ = cli("check", path)
    assert status == 1 and f"As {kind}," in printed
    config = write(tmp_path, printed[printed.index("# Guessed") :], "city.yaml")
    [found] = json.loads(cli("check", path, "--config", config, "--timezone", "UTC", "--json")[1])
    assert (found["kind"], len(found["columns"]), found["events"]) == (kind, columns, len(lines) - 1)


@pytest.mark.parametrize("text", ["{columns: {card_id: x}}", "{files: [{columns: {card_id: x}}]}"])
def test_config_refuses_a_column_that_a_run_would(cli, tmp_path, text):
    status, _, error = cli("config", "--config", write(tmp_path, f"input: {text}", "c.yaml"))
    assert status == 2 and "Did you mean token_id?" in error


def test_check_keeps_short_and_long_rows_apart(cli, tmp_path):
    printed = cli("check", write(tmp_path, [HEADER, *ROWS, "x", "y", f"{ROWS[0]},1,2"]))[1]
    assert "2 like the one at line 11: the row has 1 cell and" in printed
    assert "1 like the one at line 13: the row has 8 cells and" in printed


@pytest.mark.parametrize(
    ("vehicle", "actions", "flows"),
    [
        ("vehicle_id", ["Enter", "Exit"], {"arrivals", "crowding"}),
        ("vehicle_id", ["Enter"], {"arrivals"}),
        ("other", ["Enter", "Exit"], set()),
    ],
)
def test_check_lists_arrivals_and_crowding_where_a_run_writes_them(cli, tmp_path, vehicle, actions, flows):
    taps = [
        f"2024-03-04T1{trip}:{stop + later}0:00Z,{action},S{stop + later},c{trip}{stop},7,V{trip}"
        for trip in range(6)
        for stop in range(4)
        for later, action in enumerate(actions)
    ]
    path = write(tmp_path, [HEADER.replace("vehicle_id", vehicle), *taps])
    [found] = json.loads(cli("check", path, "--json")[1])
    cli("run", path)
    for flow in ("arrivals", "crowding"):
        assert (flow in found["flows"]) == (tmp_path / f"out/{flow}.jsonl").exists() == (flow in flows)


@pytest.mark.parametrize("zone", ["CEST", "GMT+1", "PDT"])
def test_no_other_zone_is_offered_for_an_abbreviation(cli, zone):
    error = cli("check", "x.csv", "--timezone", zone)[2]
    assert "did you mean" not in error and "by a city" in error


def test_dates_with_points_are_day_first_unless_told(tmp_path):
    lines = ["event_timestamp,zone_id", "03.04.2024 08:00,4"]
    april, march = read(tmp_path, lines)[0][0], read(tmp_path, lines, date_order="month_first")[0][0]
    assert round((april.time - march.time) / 86_400) == 30


def test_a_short_card_id_that_slipped_into_the_stop_is_masked(tmp_path):
    """The row looks just like one with an unknown fare_action."""
    [rejection] = read_all(tmp_path, [HEADER, "2024-03-04 07:00,Main,K2,7,V1,"])[1].values()
    assert "K2" not in repr(rejection)
