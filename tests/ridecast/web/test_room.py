"""What the page is sent: at any moment of a folder, and as changes."""

from collections import defaultdict
from datetime import UTC, datetime

import orjson
import pytest
from fastapi.testclient import TestClient

from connectors.days.folders import MARK
from ridecast.outputs import read_records
from ridecast.web.app import create_app
from ridecast.web.board import Board
from ridecast.web.page.courses import Courses
from ridecast.web.past.timeline import read_timeline
from state.context import Context

TOPICS = ("arrivals", "crowding", "vehicles", "alerts")
OLD_ALERT = {
    "id": "1",
    "alert_id": "a",
    "kind": "bunching",
    "status": "open",
    "message": "m",
    "action": "hold",
    "stop_ids": ["1.6"],
    "expected_at": 0,
    "follower_trip_id": "t",
}


def client(board, folder=None):
    return TestClient(create_app(board, folder=folder), base_url="http://localhost")


def holding(context, *arrivals):
    board = Board(context)
    for record in arrivals:
        board.add("arrivals", record)
    return board


def applied(answer, held=None):
    """The tables, as the page keeps them."""
    held = held or defaultdict(dict)
    for name, table in answer["tables"].items():
        for key in table["removed"]:
            del held[name][key]
        for key, cells in table["rows"].items():
            cells = cells.items() if isinstance(cells, dict) else enumerate(cells)
            held[name].setdefault(key, {}).update({table["fields"][int(n)]: cell for n, cell in cells})
    return held


@pytest.fixture(scope="module")
def by_day(town, tmp_path_factory):
    folder = tmp_path_factory.mktemp("days")
    (folder / MARK).touch()
    for topic in TOPICS:
        days = defaultdict(list)
        for record in read_records(town.out, topic):
            days[datetime.fromtimestamp(record["issued_at"], UTC).date()].append(orjson.dumps(record) + b"\n")
        assert len(days) == 2
        for day, lines in days.items():
            (folder / str(day)).mkdir(exist_ok=True)
            # The last line is still being written.
            (folder / str(day) / f"{topic}.jsonl").write_bytes(b"".join(lines) + lines[-1][:60])
    return folder


def test_any_moment_is_what_a_follower_had_then_also_across_days(town, by_day):
    past = client(Board(town.context), by_day)
    for at in (town.start + 500, town.start + 900, town.start + 100):
        follower = Board(town.context)
        for topic in TOPICS:
            for record in read_records(town.out, topic):
                if record["issued_at"] <= at:
                    follower.add(topic, record)
        present = client(follower)
        assert applied(past.get(f"/page/room?at={at}").json()) == applied(present.get("/page/room").json())
        ours, theirs = (
            sorted(api.get(f"/api/runs?route_id=2&direction_id=1{when}").json()["runs"], key=str)
            for api, when in ((past, f"&at={at}"), (present, ""))
        )
        assert ours == theirs != []
    timeline = read_timeline(by_day)
    assert (timeline["start"], timeline["end"]) == (town.start + 1, town.start + 1200)
    assert client(Board(town.context)).get("/api/lines?at=5").status_code == 409
    assert [past.get(f"/api/lines?at={at}").status_code for at in ("nan", "-1", "1e30")] == [422] * 3


def test_changes_add_up_to_the_whole_and_are_far_smaller(town):
    api = client(Board(town.context), town.out)
    first = api.get(f"/page/room?at={town.start + 100}")
    held, tag = applied(first.json()), first.json()["tag"]
    for seconds in (700, 702):
        answer = api.get(f"/page/room?at={town.start + seconds}&since={tag}")
        held, tag = applied(answer.json(), held), answer.json()["tag"]
    whole = api.get(f"/page/room?at={town.start + 702}&since=forgotten").json()
    assert whole["is_whole"] and held == applied(whole) and len(held["buses"]) > 50
    assert len(answer.content) < len(first.content) / 20


def test_records_of_the_last_release_get_a_delay_and_an_age(town):
    old = {name: value for name, value in town.bus.items() if name not in ("delay", "live", "seen_at")}
    board, at = holding(town.context, old), old["issued_at"]
    board.add("alerts", OLD_ALERT | {"issued_at": at})
    board.add("alerts", OLD_ALERT | {"issued_at": at + 60, "status": "updated"})
    tables = applied(client(board).get("/page/room").json())
    assert tables["buses"][old["vehicle_id"]]["delay_s"] == town.bus["delay"]
    assert (tables["alerts"]["a"]["opened_at"], tables["alerts"]["a"]["riders_affected"]) == (at, None)


def test_a_stop_board_sets_apart_what_has_no_bus_and_what_will_not_come(town):
    stop, board_at = town.bus["stop_ids"][3], "/api/stops/{}/arrivals".format
    timetabled = town.bus | {"trip_id_performed": "later", "status": "upcoming", "live": False}
    cancelled = town.bus | {"status": "cancelled", "stop_ids": [], "arrival_times": [], "headways": []}
    for context in (town.context, Context()):
        found = client(holding(context, town.bus, timetabled, cancelled)).get(board_at(stop)).json()
        assert [(a["trip_id_performed"], a["is_live"]) for a in found["arrivals"]] == [("later", False)]
        [withdrawn] = found["withdrawn"]
        late_s = town.bus["delay"] if context is town.context else 0
        assert (withdrawn["reason"], withdrawn["due_time"]) == (
            "cancelled",
            town.bus["arrival_times"][3] - late_s,
        )
    lists = {name: value[4:] for name, value in town.bus.items() if isinstance(value, list)}
    skipping = town.bus | lists | {"skipped_stop_ids": [stop]}
    found = client(holding(town.context, skipping)).get(board_at(stop)).json()
    assert (found["arrivals"], [one["reason"] for one in found["withdrawn"]]) == ([], ["skipped"])


def test_an_acknowledgement_lasts_until_the_alert_opens_again():
    board = Board(Context())
    api = client(board)

    def acknowledge(opened_at, is_acknowledged=True):
        given = {"alert_id": "a", "opened_at": opened_at, "is_acknowledged": is_acknowledged}
        return api.put("/api/acknowledgements", json=given).status_code

    def acknowledged_at():
        return api.get("/api/alerts").json()[0]["acknowledged_at"]

    board.add("alerts", OLD_ALERT | {"issued_at": 100})
    assert (acknowledge(99), acknowledged_at()) == (404, None)
    assert (acknowledge(100), acknowledge(100, False), acknowledged_at()) == (204, 204, None)
    acknowledge(100)
    board.add("alerts", OLD_ALERT | {"issued_at": 160, "status": "updated"})
    assert acknowledged_at() == 100
    board.add("alerts", OLD_ALERT | {"issued_at": 200, "status": "closed"})
    board.add("alerts", OLD_ALERT | {"issued_at": 300})
    assert acknowledged_at() is None


def test_search_puts_a_whole_name_first(town):
    api, bus = client(holding(town.context, town.bus)), town.bus["vehicle_id"]

    def first(text):
        return next(((m["kind"], m["id"]) for m in api.get("/api/search", params={"q": text}).json()), None)

    assert [first("2"), first(bus), first("46 PÁRK"), first("nowhere"), first(" ")] == [
        ("route", "2"),
        ("bus", bus),
        ("stop", "1.5"),
        None,
        None,
    ]
    assert len(api.get(f"/api/buses/{bus}/calls").json()["calls"]) == len(town.bus["stop_ids"])
    assert api.get("/api/buses/none/calls").status_code == 404


def test_a_leg_follows_the_shape_also_past_a_stop_that_the_pattern_lacks(town):
    network = town.context.network
    _, course = Courses(network).of("1", ["1.0", "1.1", "1.20", "elsewhere"])
    short, long, unplaced = course.legs
    assert (len(long) > 20, unplaced) == (True, [])
    for leg, stop in ((short, "1.1"), (long, "1.20")):
        assert (sum(leg[::2]) / 1e5, sum(leg[1::2]) / 1e5) == pytest.approx(network.position(stop), abs=1e-4)


@pytest.mark.parametrize(
    "url", ["https://t.example/a.png", "https://u:p@t.example/{z}/{x}/{y}", "{z}/{x}/{y}"]
)
def test_a_tile_url_is_checked(town, cli, url):
    status, _, error = cli("serve", town.out, "--tiles", url)
    assert (status, "--tiles needs" in error, "u:p" in error) == (2, True, False)


def test_a_cancellation_made_hours_before_still_shows_after_a_jump(town, tmp_path):
    at, stop = town.bus["issued_at"], town.bus["stop_ids"][3]
    cancelled = town.bus | {"issued_at": at - 5 * 3600, "status": "cancelled", "stop_ids": []}
    (tmp_path / "arrivals.jsonl").write_bytes(orjson.dumps(cancelled) + b"\n")
    found = client(Board(town.context), tmp_path).get(f"/api/stops/{stop}/arrivals?at={at}").json()
    assert [one["reason"] for one in found["withdrawn"]] == ["cancelled"]


@pytest.mark.parametrize(("counted", "shown"), [(None, None), (30, 24)])
def test_a_tag_has_no_riders_where_the_feed_gives_only_occupancy(town, counted, shown):
    loads = next(r for r in read_records(town.out, "crowding") if r["stop_ids"] and r["stop_id"])
    loads |= {"loads": [24] * len(loads["stop_ids"])}
    visit = next(
        r
        for r in read_records(town.out, "arrivals")
        if (r["trip_id_performed"], r["stop_id"]) == (loads["trip_id_performed"], loads["stop_id"])
    )
    board = holding(town.context, visit | {"load": counted, "occupancy": 0.2})
    board.add("crowding", loads)
    (bus,) = applied(client(board).get("/page/room").json())["buses"].values()
    assert (bus["load"], bus["occupancy"]) == (shown, 0.2)
