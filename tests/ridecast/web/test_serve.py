import json
import os
import threading
from contextlib import contextmanager

import orjson
import pytest
from fastapi.testclient import TestClient
from google.transit import gtfs_realtime_pb2

from connectors.kafka.publisher import KafkaWriter
from connectors.network import load_network
from ridecast.outputs import read_records
from ridecast.web.app import create_app
from ridecast.web.board import Board
from ridecast.web.feeding import Replay, play
from state.context import Context
from tests.brokers import free_port
from tests.browser import opened
from tests.processes import fetch, start, wait_until

# 08:10 on the city's second day.
NOW = 1_746_511_800
TOKEN = "a-token-of-enough-length"
NASTY = '<img src=x onerror="document.title=1"><a href="x">Q</a>'


@pytest.fixture(scope="module")
def board(city, city_run):
    board = Board(Context(network=load_network(city / "gtfs")))
    play(board, city_run, Replay(NOW, 0), threading.Event(), threading.Event())
    return board


@pytest.fixture
def api(board):
    return TestClient(create_app(board), base_url="http://127.0.0.1")


@pytest.fixture(scope="module")
def running(city_run):
    """The latest record of a bus that is on the road at NOW."""
    issued = [record for record in read_records(city_run, "arrivals") if record["issued_at"] <= NOW]
    latest = {record["trip_id_performed"]: record for record in issued}.values()
    return max((r for r in latest if r["status"] == "running"), key=lambda record: len(record["stop_ids"]))


@contextmanager
def serving(*arguments, **options):
    port = free_port()
    process = start("serve", *arguments, "--port", port, **options)
    process.port = port
    try:
        wait_until(lambda: fetch(port, "/api/status"), process)
        yield process
    finally:
        process.kill()
        process.communicate()


def test_next_arrivals_are_the_latest_predictions_with_interval_and_crowding(api, running):
    arrivals = api.get(f"/api/stops/{running['stop_ids'][-1]}/arrivals").json()["arrivals"]
    [ours] = [arrival for arrival in arrivals if arrival["trip_id_performed"] == running["trip_id_performed"]]
    expected = [running[field][-1] for field in ("arrival_lows", "arrival_times", "arrival_highs")]
    assert [ours["arrival_low"], ours["arrival_time"], ours["arrival_high"]] == expected
    assert ours["level"] == "seats"
    assert arrivals == sorted(arrivals, key=lambda arrival: arrival["arrival_time"])
    assert all(arrival["issued_at"] <= NOW for arrival in arrivals)
    assert api.get("/api/stops/no/such/stop/arrivals").status_code == 404


def test_a_bus_is_drawn_between_its_stops_and_is_in_the_realtime_feed(api, running):
    [line] = [
        x
        for x in api.get("/api/lines").json()
        if all(x[k] == running[k] for k in ("route_id", "direction_id"))
    ]
    [bus] = [bus for bus in line["buses"] if bus["trip_id_performed"] == running["trip_id_performed"]]
    assert line["stops"][int(bus["position"])]["stop_id"] == running["stop_id"]
    feed = gtfs_realtime_pb2.FeedMessage.FromString(api.get("/gtfs-rt/trip-updates.pb").content)
    assert running["trip_id_performed"] in [entity.trip_update.trip.trip_id for entity in feed.entity]


def test_runs_need_a_route_that_exists_and_a_direction_if_it_has_two(api, running):
    def ask(client, **query):
        return client.get("/api/runs", params={"route_id": running["route_id"]} | query)

    assert ask(api, direction_id=running["direction_id"]).json()["runs"]
    assert (ask(api).status_code, ask(api).json()["detail"]) == (400, "give direction_id: '0' or '1'")
    assert ask(api, route_id="ZZ", direction_id="0").status_code == 404
    assert ask(api, direction_id="north").status_code == 404
    one_way = Board(Context())
    one_way.add("arrivals", running)
    assert ask(TestClient(create_app(one_way), base_url="http://127.0.0.1")).json()["runs"]


def test_the_map_and_the_accuracy_have_every_layer(api):
    layers = api.get("/api/map").json()
    assert all(layers[name] for name in ("stops", "zones", "segments", "lines"))
    assert {"arrivals", "alightings"} <= {row["task"] for row in api.get("/api/accuracy").json()}


def test_the_board_forgets_what_is_over(running):
    board = Board(Context())
    board.add("arrivals", running)
    board.add("arrivals", {"id": "broken", "issued_at": NOW})
    assert len(board.fleet.runs) == 1
    board.advance(NOW + 4 * 3600)
    assert (board.fleet.runs, board.city_map()["lines"]) == ({}, [])


def test_access(board, api, city_run, cli, monkeypatch):
    assert api.get("/api/status", headers={"host": "elsewhere.example"}).status_code == 403
    guarded = TestClient(create_app(board, TOKEN.encode()))
    for path in ("/", "/api/lines", "/gtfs-rt/trip-updates.pb", "/static/page.js"):
        assert guarded.get(path).status_code == guarded.get(path, auth=("", "guess")).status_code == 401
        assert guarded.get(path, headers={"authorization": f"Bearer {TOKEN}"}).status_code == 200
    monkeypatch.delenv("RIDECAST_SERVE_TOKEN", raising=False)
    status, _, error = cli("serve", city_run, "--host", "0.0.0.0")
    assert (status, "set RIDECAST_SERVE_TOKEN" in error) == (2, True)


def test_the_page_on_a_paced_replay(city_run):
    with serving(city_run, "--at", NOW, "--speed", 5) as server:
        origin = f"http://127.0.0.1:{server.port}/"
        with opened(origin) as page:
            page.wait_for_selector("#runs .scatterlayer path")
            assert page.locator(".bus").count() > 0
            assert "crowded" in page.inner_text("#counts") and page.is_visible("#load-key")
            assert page.locator("#map .point").count() > 0
            assert "arrivals" in page.inner_text("#accuracy")
            assert page.inner_text("#clock").startswith("2025-05-06 08:")
            shown = page.inner_text("#clock")
            page.locator("#clock").filter(has_not_text=shown).wait_for()
            page.fill("#filter", "no such route")
            assert page.inner_text("#lines") == "No route matches."
            page.set_viewport_size({"width": 390, "height": 800})
            page.wait_for_selector("#runs .main-svg:not([width^='5']):not([width^='6'])")
            assert page.evaluate("document.documentElement.scrollWidth") == 390
            assert all(url.startswith(origin) for url in page.requested)
            server.kill()
            page.get_by_text("Connection lost").wait_for()


def test_the_page_follows_a_folder_behind_a_token_and_names_stay_text(running, tmp_path):
    (tmp_path / "scores.jsonl").touch()
    record = running | {"route_id": NASTY, "stop_ids": [NASTY + stop for stop in running["stop_ids"]]}
    alert = {
        **record,
        "alert_id": "1",
        "kind": "bunching",
        "status": "open",
        "message": NASTY,
        "action": "Hold 60 s",
    }
    alert |= {"expected_at": NOW, "follower_trip_id": running["trip_id_performed"]}
    with serving(tmp_path, env=os.environ | {"RIDECAST_SERVE_TOKEN": TOKEN}) as server:
        credentials = {"username": "anyone", "password": TOKEN}
        with opened(f"http://127.0.0.1:{server.port}/", http_credentials=credentials) as page:
            page.get_by_text("Waiting for records").wait_for()
            (tmp_path / "arrivals.jsonl").write_text(json.dumps(record) + "\n")
            (tmp_path / "alerts.jsonl").write_text(json.dumps(alert) + "\n")
            page.wait_for_selector(".bus.bunching")
            page.wait_for_selector("#runs .ytick")
            assert (page.inner_text(".alert .action"), page.inner_text(".alert .message")) == (
                "Hold 60 s",
                NASTY,
            )
            # Nothing is known of loads here.
            assert "crowded" not in page.inner_text("header") + page.inner_text("#lines-panel")
            assert "no load data" in page.inner_text("#lines-panel h2")
            assert page.inner_text(".bus").strip() == ""
            assert page.inner_text(".line b") == NASTY
            assert page.locator("#runs .ytick").last.text_content().startswith("<img src=x")
            assert (page.locator("main img, main a").count(), page.title()) == (0, "Ridecast")
            with (tmp_path / "alerts.jsonl").open("a") as alerts:
                alerts.write(json.dumps(alert | {"id": "later", "status": "closed"}) + "\n")
            page.get_by_text("No open alerts").wait_for()


def test_serving_from_kafka(running, broker, broker_config):
    writer = KafkaWriter(broker)
    writer.write([(0, "arrivals", "key", orjson.dumps(running) + b"\n")])
    writer.close()
    with serving("--config", broker_config) as server:
        path = f"/api/stops/{running['stop_ids'][-1]}/arrivals"
        wait_until(lambda: running["trip_id_performed"] in fetch(server.port, path)[1], server)
