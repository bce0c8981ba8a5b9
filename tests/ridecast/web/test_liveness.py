import time
from email.utils import formatdate

import pytest
from fastapi.testclient import TestClient
from google.transit import gtfs_realtime_pb2 as gtfs_rt

from ridecast.live.note import LiveNote
from ridecast.web.app import create_app
from ridecast.web.board import Board
from state.context import Context
from state.events import StopVisit
from tests.support import run_flows

START = 1_750_000_000.0
FEED = "/gtfs-rt/trip-updates.pb"


@pytest.fixture(scope="module")
def running_bus():
    """The last record of a bus that follows another down a line."""
    visits = [
        StopVisit(at := START - 900 * later + 60 * n, "2025-06-15", f"t{later}", n, stop, at, route_id="r")
        for later, stops in ((1, "ABCDEF"), (0, "A"))
        for n, stop in enumerate(stops)
    ]
    return [r for r in run_flows(visits, ["arrivals"])["arrivals"] if r["trip_id_performed"] == "t0"][-1]


@pytest.fixture
def served(running_bus, monkeypatch):
    """A board that has just had that record, its client, and a function that sets the seconds since."""

    def wait(seconds, note=None):
        monkeypatch.setattr(time, "time", lambda: START + seconds)
        board.catch_up(note)

    board = Board(Context())
    wait(0)
    board.add("arrivals", running_bus)
    return board, TestClient(create_app(board), base_url="http://localhost"), wait


def trips(client):
    return len(gtfs_rt.FeedMessage.FromString(client.get(FEED).content).entity)


@pytest.mark.parametrize("path", [FEED, "/gtfs-rt/vehicle-positions.pb"])
def test_a_feed_is_sent_again_only_when_it_has_changed(served, path):
    _, client, wait = served
    packed, plain = (client.get(path, headers={"Accept-Encoding": way}) for way in ("br, gzip", "gzip;q=0"))
    assert (packed.headers["Content-Encoding"], plain.headers.get("Content-Encoding")) == ("gzip", None)
    assert packed.content == plain.content and packed.headers["ETag"] != plain.headers["ETag"]
    assert plain.headers["Last-Modified"] == formatdate(START, usegmt=True)
    head = client.head(path, headers={"Accept-Encoding": "identity"})
    assert (head.content, dict(head.headers)) == (b"", dict(plain.headers))
    conditions = [
        {"If-None-Match": packed.headers["ETag"]},
        {"If-Modified-Since": packed.headers["Last-Modified"]},
    ]
    assert [client.get(path, headers=asked).status_code for asked in conditions] == [304, 304]
    wait(20)
    assert [client.get(path, headers=asked).status_code for asked in conditions] == [200, 200]


def test_a_change_within_one_second_is_not_taken_for_none(served, running_bus):
    board, client, _ = served
    since = {"If-Modified-Since": client.get(FEED).headers["Last-Modified"]}
    board.add("arrivals", running_bus | {"vehicle_id": "another"})
    assert client.get(FEED, headers=since).status_code == 200


def test_when_records_stop_predictions_expire_and_health_fails(served):
    _, client, wait = served
    wait(20)
    assert (trips(client), client.get("/health").status_code) == (1, 200)
    wait(3600)
    assert (trips(client), client.get("/health").status_code) == (0, 503)
    assert "no record has come" in client.get("/api/status").json()["problem"]


def test_a_finished_backtest_stands_still(running_bus):
    board = Board(Context())
    board.add("arrivals", running_bus)
    board.catch_up(None)
    assert (board.clock, board.health()["status"]) == (START, "ok")


def test_the_folder_of_a_service_that_died_serves_no_prediction(served):
    _, client, wait = served
    note = LiveNote(START, START, {}, [], is_blind=False)
    wait(5, note)
    assert (trips(client), client.get("/health").json()["status"]) == (1, "ok")
    wait(90, note)
    assert (trips(client), client.get("/health").json()["status"]) == (0, "stopped")
