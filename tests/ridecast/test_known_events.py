import json

import pytest

from ridecast.known_events import describe_events, score_events
from state.errors import RidecastError

START = 1717434000  # 19:00 in Zurich on 3 June 2024
EVENTS = """name,start_time,end_time,lat,lon,stop_id
Concert,2024-06-03 19:00,2024-06-03 21:00,47.0,8.0,
Match \x1b[31m,2024-06-04T19:00:00+02:00,,47.1,8.0,
Fair,1717606800,,,,Park
"""


def alert(name, minutes_before, lat=47.001, model="cascade", kind="event", stop="S"):
    at = START - 60 * minutes_before
    place = {"lat": lat, "lon": lat and 8.0, "place": stop, "stop_ids": [stop]}
    return {
        "alert_id": name,
        "issued_at": at,
        "model": model,
        "kind": kind,
        "expected_at": at + 3600,
        **place,
    }


def score(tmp_path, alerts, text=EVENTS, timezone="Europe/Zurich"):
    path = tmp_path / "events.csv"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return score_events(alerts, path, timezone)


def test_lead_metres_misses_repeats_and_false_alarms(tmp_path):
    alerts = [
        alert("first", 30, lat=47.0),
        alert("first", 90),
        alert("again", 10),
        alert("too far", 80, lat=47.02),
        alert("too early", 300),
        alert("by stop", 20 - 2 * 1440, lat=None, model="surge", kind="surge", stop="Park"),
        alert("baseline", 40, model="spot"),
        {"alert_id": "buses", "kind": "bunching"},
    ]
    result = json.loads(json.dumps(score(tmp_path, alerts)))
    ours = result["alerts"]
    assert [ours[key] for key in ("found", "missed", "repeats", "false_alarms")] == [2, 1, 1, 2]
    assert [row["lead_min"] for row in ours["events"]] == [90, None, 20]
    assert (ours["mean_metres_off"], ours["mean_final_metres_off"], ours["mean_start_off_min"]) == (
        111.2,
        0,
        30,
    )
    assert (result["spot"]["found"], result["median_minutes_ahead_of_spot"]) == (1, 50)
    text = describe_events(result)
    assert "missed" in text.splitlines()[-2]
    assert "\x1b" not in text


def test_a_list_with_no_events_makes_every_alert_false(tmp_path):
    result = score(tmp_path, [alert("one", 0)], "name,start_time,lat,lon\n")
    assert result["alerts"]["false_alarms"] == 1
    assert "false alarms" in describe_events(result)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "has no start_time column"),
        (b"start_time\n\xff\xfe", "not a CSV file in UTF-8"),
        ("start_time,lat,lon\nsoon,1,1", "line 2: start_time 'soon' is not a time"),
        ("start_time,lat,lon\n19:00,1,1", "has no date"),
        ("start_time,lat,lon\n2024-06-03 19:00,1,1", "--timezone"),
        ("start_time,lat,lon\n1717434000,1,1\n1717434000,nan,1", "line 3: lat 'nan'"),
        ("start_time,lat,lon\n1717434000", "has no place"),
        ("start_time,lat,lon\n1717434000,1,1,1", "more cells than the header"),
        ('start_time,lat,lon\n"1717434000,1,1', "line 2"),
        ("start_time,end_time,stop_id\n1717434000,1717430000,S", "end_time is before"),
    ],
)
def test_a_bad_file_is_explained(tmp_path, text, cause):
    with pytest.raises(RidecastError, match=r"events\.csv") as error:
        score(tmp_path, [], text, timezone="")
    assert cause in str(error.value)


def test_a_missing_file_is_explained(tmp_path):
    with pytest.raises(RidecastError, match=r"absent\.csv: cannot be read"):
        score_events([], tmp_path / "absent.csv", "")
