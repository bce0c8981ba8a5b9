import json

from ridecast.cli import main
from tests.connectors.gtfs import town
from tests.connectors.samples import CARD, TAPS_CSV, VISITS_HEADER, write


def check(capsys, *arguments):
    status = main(["check", *map(str, arguments), "--timezone", "Europe/Zurich"])
    return status, capsys.readouterr().out


def test_it_says_how_a_file_is_read_and_what_it_holds(tmp_path, capsys):
    text = TAPS_CSV.replace("stop_id", "Stop ID") + f"2024-03-15 17:05:00,Validated,A,{CARD},8\n"
    path = write(tmp_path, ("March\n" + text.replace(",", ";")).encode("utf-16"))
    status, printed = check(capsys, path)
    assert status == 0 and CARD not in printed
    for fact in (
        "text with semicolons, utf-16, header on line 2",
        "stop_id (Stop ID)",
        "4, giving 3 events; 1 rejected",
        "1 like the one at line 6: fare_action 'Validated'",
        "2024-03-14T08:00:00+01:00 to 2024-03-15T17:00:00+01:00",
        "33 hours, from 2024-03-14T08:10:30+01:00",
    ):
        assert fact in printed


def test_flows_follow_from_what_the_events_hold(tmp_path, capsys):
    visit = "2024-03-14,t,1,A,08:00"
    tables = {
        "bus.csv": TAPS_CSV,
        "counted.csv": [f"{VISITS_HEADER},departure_load", f"{visit},4"],
        "metro.csv": ["event_timestamp,fare_action,stop_id,mode", "1710400000,Enter,A,metro"],
        "taxis.csv": ["event_timestamp,zone_id", "1710400000,4"],
        "visits.csv": [VISITS_HEADER, visit],
    }
    for name, content in tables.items():
        write(tmp_path, content, name)
    bus, counted, metro, taxis, visits = (
        set(f["flows"]) for f in json.loads(check(capsys, tmp_path, "--json")[1])
    )
    assert "riders" in bus - metro and "metro" in metro - bus
    assert "crowding" in counted - visits and "arrivals" in visits
    assert "demand" in taxis and "arrivals" not in taxis


def test_a_refused_file_fails_the_check_and_the_others_are_still_described(tmp_path, capsys):
    ambiguous = write(tmp_path, ["event_timestamp,zone_id", "01/02/2024 08:00,4"], "a.csv")
    status, printed = check(capsys, tmp_path / "absent.csv", ambiguous, write(tmp_path, TAPS_CSV), "--json")
    absent, refused, sound = json.loads(printed)
    assert status == 1
    assert "no such file" in absent["error"] and "input.date_order" in refused["error"]
    assert (sound["error"], sound["events"]) == (None, 3)


def test_text_from_a_file_cannot_act_on_the_terminal(tmp_path, capsys):
    _, printed = check(capsys, write(tmp_path, TAPS_CSV, "\x1b[2J.csv"))
    assert "\x1b" not in printed and "\\x1b[2J.csv" in printed


def test_a_timetable_alone_is_summarised_and_its_rows_may_omit_empty_last_cells(tmp_path, cli):
    tables = town.tables() | {"directions.txt": "route_id,direction\nR,East\n"}
    tables["stop_times.txt"] = tables["stop_times.txt"].replace("\n", ",pickup_type,timepoint\n", 1)
    for name, text in tables.items():
        write(tmp_path, text, name)
    for arguments in ([tmp_path], ["--network", tmp_path]):
        status, printed, logged = cli("check", *arguments)
        assert (status, logged) == (0, "")
        assert "8; 8 with coordinates" in printed and f"trips     {len(town.TRIPS)} in" in printed


def test_positions_are_shown_in_their_own_words_and_their_occupancy_feeds_crowding(tmp_path, capsys):
    header = "event_timestamp,vehicle_id,latitude,longitude,route_id,stop_id,current_status,occupancy_status"
    row = "1710400000,7,47.370121002197266,8.54,12,A,STOPPED_AT,FULL"
    (found,) = json.loads(check(capsys, write(tmp_path, [header, row]), "--json")[1])
    assert {"current_status": "Stopped at", "latitude": "47.370121"}.items() <= found["first_events"][
        0
    ].items()
    assert found["flows"] == ["arrivals", "crowding"]
